"""forequery's own journal. A line that another program wrote more loosely is read as a table's row."""

from collections.abc import Iterator

from logmining.errors import InputError
from logmining.events import Event
from logmining.journal.lines import NewerJournalError, decode
from logmining.readers.formats.columns import Columns
from logmining.readers.records import flatten, object_lines, object_of
from logmining.readers.source import Entry, Source

_KEYS = ["ts", "user", "language", "query", "durationms", "bytes", "session", "client", "outcome"]


def find(source: Source) -> int | None:
    text, layout = source.text, source.records.named
    if not layout or text.is_parquet or source.options.columns:
        return None
    is_one_a_line = any(
        '"ts"' in line and line.lstrip()[:1] == "{" for line in text.first_lines(layout.line + 1)
    )
    keys = set(layout.keys)
    return layout.line if is_one_a_line and (keys >= set(_KEYS[:6]) or keys >= {"ts", "v"}) else None


def read(source: Source) -> Iterator[Event | Entry]:
    columns = Columns(source, _KEYS, lambda: (flatten(row) for _, row in object_lines(source.ahead().text)))
    text = source.text
    for line in text:
        try:
            yield decode(line)
        except NewerJournalError as error:
            raise InputError(f"{text.name}:{text.line}: {error}") from None
        except InputError:
            fields = object_of(text, line)
            if fields is not None and (entry := columns.entry(text.line, flatten(fields))):
                yield entry
