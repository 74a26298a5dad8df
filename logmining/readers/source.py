"""What a reader works with: one file's text, the user's options, and a way to fill what the file omits."""

from collections.abc import Iterator
from dataclasses import dataclass

from cachetools import LRUCache

from logmining.events import ANONYMOUS, LAST_TS, MAX_AMOUNT, Event, Outcome, Pairs, Query
from logmining.readers.notes import DEFAULT_BYTES, DEFAULT_DURATION_MS, Gap, Notes
from logmining.readers.options import ReadOptions
from logmining.readers.text import TextFile

FIRST_DAY = 946_684_800.0  # 2000-01-01, where a log without dates begins
REMEMBERED_QUERIES = 100_000


@dataclass(slots=True)
class Entry:
    """A request as far as a log tells of it. None is what it does not tell."""

    line: int
    language: str
    text: str
    ts: float | None = None
    ts_is_end: bool = False
    user: str | None = None
    duration_ms: float | None = None
    bytes: int | None = None
    outcome: Outcome = Outcome.UNKNOWN
    client: str = ""
    session: str = ""
    params: Pairs = ()
    context: Pairs = ()
    gaps: tuple[Gap, ...] = ()


class Source:
    def __init__(self, text: TextFile, options: ReadOptions, notes: Notes) -> None:
        self.text = text
        self.options = options
        self.skip = text.skip
        self._gaps = notes.gaps
        self._last_ts = FIRST_DAY - 1
        self._durations: LRUCache[int, float] = LRUCache(REMEMBERED_QUERIES)
        self._sizes: LRUCache[int, int] = LRUCache(REMEMBERED_QUERIES)

    def events(self, found: Iterator[Entry | Event]) -> Iterator[Event]:
        for entry in found:
            if isinstance(entry, Event):
                self._last_ts = entry.ts
                yield entry
            elif not 0 <= (entry.ts or 0) <= LAST_TS:
                self.skip(entry.line, "the time is out of range")
            elif not (0 <= (entry.duration_ms or 0) <= MAX_AMOUNT and 0 <= (entry.bytes or 0) <= MAX_AMOUNT):
                self.skip(entry.line, "the duration or size is out of range")
            else:
                yield self._complete(entry)

    def _complete(self, entry: Entry) -> Event:
        gaps, key = self._gaps, hash(entry.text)
        for gap in entry.gaps:
            gaps[gap] += 1
        if entry.user is None:
            gaps[Gap.USER] += 1
        if (duration := entry.duration_ms) is None:
            gaps[Gap.DURATION] += 1
            duration = self._durations.get(key, DEFAULT_DURATION_MS)
        else:
            self._durations[key] = duration
        if (size := entry.bytes) is None:
            gaps[Gap.SIZE] += 1
            size = self._sizes.get(key, DEFAULT_BYTES)
        else:
            self._sizes[key] = size
        if (ts := entry.ts) is None:
            gaps[Gap.TIME] += 1
            ts = self._last_ts + 1
        elif entry.ts_is_end and entry.duration_ms:
            ts = max(0.0, round(ts - entry.duration_ms / 1000, 6))
        self._last_ts = ts
        query = Query(entry.language, entry.text, entry.params, entry.context)
        user = entry.user or ANONYMOUS
        return Event(ts, user, query, duration, size, entry.outcome, "", entry.client, entry.session)
