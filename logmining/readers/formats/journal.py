"""forequery's own journal."""

from collections.abc import Iterator

from logmining.errors import InputError
from logmining.events import Event
from logmining.journal.lines import NewerJournalError, decode
from logmining.readers.source import Source


def recognises(source: Source) -> bool:
    return '"ts"' in source.text.head and '"query"' in source.text.head


def read(source: Source) -> Iterator[Event]:
    for line in source.text:
        try:
            yield decode(line)
        except NewerJournalError as error:
            raise InputError(f"{source.text.name}: {error}") from None
        except InputError as error:
            if line.strip():
                source.skip(source.text.line, str(error))
