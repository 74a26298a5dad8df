"""A slot is a place in a query's text where a value stands, with all that is needed to write another there.

Each language has a `find_slots(text)` and a `write(slot, value)`. Whatever `write` returns is read by the
server as one value in that place; for a value that would be read otherwise, it returns None.
"""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

from clustering.languages.values import is_number, split_list


class Slot(NamedTuple):
    kind: str  # "number", "string", "member", "level" or "list"
    form: str = ""  # which of the language's notations: part of the template's identity
    spelling: str = ""  # the client's habits of escaping and spacing, which only some values reveal


# Where a slot starts and ends in the text, the slot, and its decoded value.
Found = tuple[int, int, Slot, str]

SIGNED = Slot("number")
UNSIGNED = Slot("number", "unsigned")

_LOOK_BACK = 24
_OPERAND_EXPECTED = re.compile(
    r"(?:[-+*/%(\[{,=<>&|^:]|\b(?:and|or|not|between|select|where|when|then|else|in|as|to|return|"
    r"eq|ne|lt|le|gt|ge|div|mod)\s)\s*+\Z",
    re.IGNORECASE,
)


def number_at(text: str, start: int, end: int) -> Found:
    """The slot for these digits. It takes in a minus that is a sign, and leaves out one that subtracts."""
    if text[start - 1 : start] != "-":
        return start, end, SIGNED, text[start:end]
    sign = start - 1
    if text[sign - 1 : sign] != "-" and _OPERAND_EXPECTED.search(text, max(0, sign - _LOOK_BACK), sign):
        return sign, end, SIGNED, text[sign:end]
    # A second minus would open a comment.
    return start, end, UNSIGNED, text[start:end]


def write_number(slot: Slot, value: str) -> str | None:
    return value if is_number(value) and not (slot.form == UNSIGNED.form and value[0] == "-") else None


def write_list(value: str, separator: str, write_item: Callable[[str], str | None]) -> str | None:
    return join_all(separator, map(write_item, split_list(value)))


def join_all(separator: str, parts: Iterable[str | None]) -> str | None:
    """The parts joined, unless one is missing."""
    written = []
    for part in parts:
        if part is None:
            return None
        written.append(part)
    return separator.join(written)


def agreed(readings: Iterable[list[Found]]) -> list[Found]:
    """The slots that every reading has. Elsewhere, a value that is safe in one reading may be code in another."""
    first, *others = list(readings) or [[]]
    for other in others:
        same = set(other)
        first = [found for found in first if found in same]
    return first
