"""The proxy's own log: JSON Lines, one request a line, in numbered segments."""

from logmining.journal.lines import decode, encode
from logmining.journal.tail import JournalTail
from logmining.journal.writer import JournalWriter

__all__ = ["JournalTail", "JournalWriter", "decode", "encode"]
