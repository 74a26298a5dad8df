"""The table of log formats."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from logmining.events import Event
from logmining.readers.formats import journal
from logmining.readers.source import Entry, Source


class Format(NamedTuple):
    description: str
    recognises: Callable[[Source], bool]  # looks only at the head of the text
    read: Callable[[Source], Iterator[Entry | Event]]


# The first that recognises a file reads it, so the more general ones come last.
FORMATS = {
    "journal": Format("forequery's journal", journal.recognises, journal.read),
}
