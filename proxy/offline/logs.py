"""Logs as the commands use them: writes known for what they are, and secrets masked."""

from functools import lru_cache

from clustering.languages.effects import Effect, effect_of
from clustering.languages.secrets import mask_query
from logmining.events import Event, Outcome, Query
from logmining.readers.log import Log, Paths, Progress, open_logs
from logmining.readers.options import ReadOptions

REMEMBERED_QUERIES = 8192
MAX_REMEMBERED_WEIGHT = 4000

_OUTCOMES = {
    Effect.READ: Outcome.UNKNOWN,
    Effect.VOLATILE: Outcome.BYPASS,
    Effect.SESSION: Outcome.BYPASS,
    Effect.WRITE: Outcome.WRITE,
}


def load_logs(
    paths: Paths, options: ReadOptions | None = None, progress: Progress = lambda share: None
) -> Log:
    return open_logs(paths, options, progress, resolve)


def resolve(event: Event) -> Event:
    """The event as the proxy would have logged it. A plain read keeps the outcome UNKNOWN."""
    judge = _remembered if event.weight <= MAX_REMEMBERED_WEIGHT else _judge
    query, outcome = judge(event.query, event.outcome)
    if outcome is event.outcome and query == event.query:
        return event
    return event._replace(query=query, outcome=outcome)


def _judge(query: Query, outcome: Outcome) -> tuple[Query, Outcome]:
    if outcome is Outcome.UNKNOWN:
        outcome = _OUTCOMES[effect_of(query.language, query.text, [value for _, value in query.params])]
    masked = mask_query(query)
    if masked != query and outcome not in (Outcome.WRITE, Outcome.ERROR):
        outcome = Outcome.BYPASS
    return masked, outcome


_remembered = lru_cache(REMEMBERED_QUERIES)(_judge)


def notes_as_json(log: Log) -> dict[str, object]:
    """Keys to merge into a command's JSON result."""
    notes = log.notes
    return {
        "files": [file._asdict() for file in notes.files],
        "ignored_files": notes.ignored_files,
        "skipped_lines": notes.skipped_lines,
        "skipped": [line._asdict() for line in notes.skipped],
        "assumptions": [assumption._asdict() for assumption in notes.assumptions],
    }
