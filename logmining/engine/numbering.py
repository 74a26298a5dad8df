"""Gives the distinct items of Python lists their numbers.

This is most of a first query's time. A dict costs 60 ns an entry, so small integers and strings,
which is what items nearly always are, are copied out in bulk and numbered without one.
"""

from array import array
from collections import defaultdict, deque
from collections.abc import Collection, Sequence
from contextlib import suppress
from itertools import chain, count
from typing import Any

import numpy as np

from logmining.engine.kernels import Ids, Longs, kernel, unsigned

_SPARSEST = 4  # integers index a table, if that is at most so many times as long as the entries
_END = "\0"

Numbered = tuple[list[Any], Ids]


def number_entries(rows: Sequence[Collection[Any]], entries: int) -> Numbered:
    """The distinct items, and each entry's place among them."""
    first = next(chain.from_iterable(rows), None)
    with suppress(TypeError, OverflowError):  # not all are like the first
        if type(first) is int:
            return _number_integers(rows)
        if type(first) is str:
            return _number_strings(rows, entries)
    numbers: dict[Any, int] = defaultdict(count().__next__)
    codes = np.fromiter(map(numbers.__getitem__, chain.from_iterable(rows)), np.int32, entries)
    return list(numbers), codes


def _number_integers(rows: Sequence[Any]) -> Numbered:
    copied = array("I")
    try:
        deque(map(copied.fromlist, rows), 0)
    except TypeError:
        copied = array("I", chain.from_iterable(rows))
    values = np.frombuffer(copied, np.uint32)
    if values.max() > _SPARSEST * len(values):
        distinct, codes = np.unique(values, return_inverse=True)
        return distinct.tolist(), codes.astype(np.int32)
    return list(range(values.max() + 1)), values.view(np.int32)


def _number_strings(rows: Sequence[Any], entries: int) -> Numbered:
    text = (_END.join(map(_END.join, filter(None, rows))) + _END).encode(errors="surrogatepass")
    letters = np.frombuffer(text, np.uint8)
    ends = np.flatnonzero(letters == 0)
    if len(ends) != entries:
        raise TypeError("an item holds the separator")
    codes, starts = np.empty(entries, np.int32), np.empty(entries, np.int64)
    slots = 1 << 16
    while (distinct := _number_words(letters, ends, np.zeros(slots, np.int32), codes, starts)) < 0:
        slots *= 8
    spans = (text[start : text.index(0, start)] for start in starts[:distinct].tolist())
    return [span.decode(errors="surrogatepass") for span in spans], codes


@kernel
def _number_words(letters: Any, ends: Longs, slots: Ids, codes: Ids, starts: Longs) -> int:
    """Fill `codes`, and `starts` with where each distinct word first began. -1 if `slots` are too few."""
    distinct = start = 0
    for word in range(len(ends)):
        length, mixed = ends[word] - start, 0
        for at in range(start, ends[word]):
            mixed = (mixed + letters[unsigned(at)]) * 0x9E3779B97F4A7C1
        slot = mixed >> 32
        while True:
            slot = (slot + 1) & (len(slots) - 1)
            if slots[unsigned(slot)] == 0:
                starts[distinct] = start
                distinct += 1
                slots[slot] = distinct
                if 2 * distinct > len(slots):
                    return -1
            other, same = starts[unsigned(slots[unsigned(slot)] - 1)], 0
            while same <= length and letters[unsigned(other + same)] == letters[unsigned(start + same)]:
                same += 1
            if same > length:
                break
        codes[word] = slots[unsigned(slot)] - 1
        start = ends[word] + 1
    return distinct
