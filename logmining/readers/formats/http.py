"""What the method and status of a logged HTTP exchange say about it."""

from logmining.events import Outcome
from logmining.readers.source import Entry

_SAFE_METHODS = ("HEAD", "OPTIONS", "TRACE")
_REUSABLE_STATUSES = ("200", "203", "204", "300", "301", "304", "308")


def judge_exchange(entry: Entry, method: str, status: str) -> None:
    if method.upper() != "GET":
        entry.outcome = Outcome.BYPASS if method.upper() in _SAFE_METHODS else Outcome.WRITE
        entry.context += (("method", method.upper()),)
    judge_status(entry, status)


def judge_status(entry: Entry, status: str) -> None:
    if len(status) != 3 or not status.isdecimal():
        return
    if status >= "400":
        entry.outcome = Outcome.ERROR
    elif status == "304":
        entry.bytes = None  # the client had the answer, so the log does not show its size
    elif status not in _REUSABLE_STATUSES and not entry.outcome:
        entry.outcome = Outcome.BYPASS
