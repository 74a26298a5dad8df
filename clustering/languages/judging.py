"""What the languages' rules of effect share."""

from collections.abc import Mapping
from enum import IntEnum
from typing import TypeVar

T = TypeVar("T")


class Effect(IntEnum):
    """What running a text may do. The worse effect is the greater, so `max` combines them."""

    READ = 1  # the same data gives the same answer
    VOLATILE = 2  # harmless, but not cacheable
    SESSION = 3  # changes only its own session
    WRITE = 4  # may change data, or we cannot tell


def names(text: str) -> frozenset[str]:
    return frozenset(text.split())


def table_of(names_by_value: Mapping[T, str]) -> dict[str, T]:
    """From `{1: "a b"}` to `{"a": 1, "b": 1}`, in that order."""
    return {name: value for value, text in names_by_value.items() for name in text.split()}


def table(**names_by_effect: str) -> dict[str, Effect]:
    """From `WRITE="insert delete"` to an effect for each of those names."""
    return table_of({Effect[effect]: text for effect, text in names_by_effect.items()})


def any_of(text: str) -> str:
    """A pattern for any of these words."""
    return f"(?:{'|'.join(text.split())})"
