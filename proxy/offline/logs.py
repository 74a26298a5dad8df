"""Logs as the commands use them: writes known for what they are, and secrets masked."""

from cachetools import LRUCache, cached

from clustering.languages.effects import Effect, effect_of, mask_secrets
from clustering.languages.secrets import MASK
from logmining.events import Event, Outcome
from logmining.readers.log import Log, Paths, Progress, open_logs
from logmining.readers.options import ReadOptions

REMEMBERED_BYTES = 32_000_000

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
    query = event.query
    text, judged = _judge(query.language, query.text, not event.outcome)
    outcome = event.outcome or judged
    params = query.params and tuple((name, _mask_value(name, value)) for name, value in query.params)
    if text == query.text and params == query.params:
        return event if outcome is event.outcome else event._replace(outcome=outcome)
    if outcome not in (Outcome.WRITE, Outcome.ERROR):
        outcome = Outcome.BYPASS
    return event._replace(query=query._replace(text=text, params=params), outcome=outcome)


@cached(LRUCache(REMEMBERED_BYTES, getsizeof=lambda judged: 300 + 2 * len(judged[0])))
def _judge(language: str, text: str, is_open: bool) -> tuple[str, Outcome]:
    return mask_secrets(language, text), _OUTCOMES[effect_of(language, text)] if is_open else Outcome.UNKNOWN


def _mask_value(name: str, value: str) -> str:
    """A bound parameter is a secret if its name would make it one in a URL."""
    probe = f"?{name}=0"
    return value if _judge("url", probe, False)[0] == probe else MASK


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
