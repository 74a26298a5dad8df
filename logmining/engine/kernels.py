"""The inner loops, compiled by numba. They check no bounds, so these invariants matter:

- Basket `r` is `items[offsets[r]:offsets[r + 1]]`: distinct ids below `width`, in any order.
- Group `g` is the baskets from `bounds[g]` up to `bounds[g + 1]`.
- A table has one itemset a row: its group, then its items ascending. Rows are sorted and distinct.

Indexes are cast to unsigned in the hottest loops, which spares numba's test for negative ones.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

Ids = NDArray[np.int32]
Table = NDArray[np.int32]
Longs = NDArray[np.int64]
Flags = NDArray[np.bool_]
_Function = TypeVar("_Function", bound=Callable[..., Any])

_index: Any = np.uint64
_BLOCK_BYTES = 1 << 20  # the bitsets of one block of baskets should stay in the processor's cache
_MIN_WORDS, _MAX_WORDS = 16, 256


def _kernel(function: _Function) -> _Function:
    try:
        return cast(_Function, numba.njit(cache=True, nogil=True)(function))
    except RuntimeError:  # neither the package nor the home folder is writable: compile at each start
        return cast(_Function, numba.njit(nogil=True)(function))


def _type_popcount(context: Any, word: Any) -> Any:
    return numba.int64(word), lambda _, builder, __, arguments: builder.ctpop(arguments[0])


_popcount: Any = intrinsic(_type_popcount)


@_kernel
def drop_repeats(offsets: Longs, items: Ids, width: int) -> int:
    """Keep each item once a basket, in place. Returns how many entries are left."""
    last_seen = np.zeros(width, np.int64)
    kept = start = 0
    for row in range(1, len(offsets)):
        for entry in range(start, offsets[row]):
            item = _index(items[_index(entry)])
            items[_index(kept)] = item
            kept += last_seen[item] != row
            last_seen[item] = row
        start = offsets[row]
        offsets[row] = kept
    return kept


@_kernel
def gather(offsets: Longs, items: Ids, rows: Ids, out: Ids) -> None:
    at = 0
    for row in rows:
        for entry in range(offsets[row], offsets[row + 1]):
            out[_index(at)] = items[_index(entry)]
            at += 1


@_kernel
def count_items(offsets: Longs, items: Ids, bounds: Longs, width: int, keys: Longs, counts: Ids) -> int:
    """Write `group << 32 | item` and its count for what occurs, unsorted. Returns how many."""
    tally = np.zeros(width, np.int32)
    found = 0
    for group in range(len(bounds) - 1):
        first = found
        for entry in range(offsets[bounds[group]], offsets[bounds[group + 1]]):
            item = items[_index(entry)]
            if tally[_index(item)] == 0:
                keys[found] = item
                found += 1
            tally[_index(item)] += 1
        for place in range(first, found):
            counts[place] = tally[keys[place]]
            tally[keys[place]] = 0
            keys[place] |= group << 32
    return found


@_kernel
def count_pairs(
    offsets: Longs,
    items: Ids,
    bounds: Longs,
    width: int,
    singles: Table,
    fresh: Flags,
    bases: Longs,
    triangle: Ids,
    cells: Longs,
) -> int:
    """Find the pairs of `singles` of which at least one is `fresh`. Rows a < b have cell `bases[a] + b`.

    Each occurrence adds one to `triangle` or, if that is empty, is listed in `cells`.
    """
    dense = len(triangle) > 0
    rank = np.zeros(width, np.int32)  # an item's row in `singles`, plus one
    held = np.zeros(width + 1, np.int32)
    listed = stop = 0
    while stop < len(singles):
        start, group = stop, singles[stop, 0]
        all_fresh = True
        while stop < len(singles) and singles[stop, 0] == group:
            rank[singles[stop, 1]] = stop + 1
            all_fresh &= fresh[stop]
            stop += 1
        for row in range(bounds[group], bounds[group + 1]):
            size = 0
            for entry in range(offsets[row], offsets[row + 1]):
                ranked = rank[_index(items[_index(entry)])]
                held[_index(size)] = ranked - 1
                size += ranked > 0
            leaders = size
            if not all_fresh:
                leaders = 0
                for i in range(size):
                    if fresh[held[i]]:
                        held[leaders], held[i] = held[i], held[leaders]
                        leaders += 1
            for i in range(leaders):
                a = held[_index(i)]
                for j in range(i + 1, size):
                    b = held[_index(j)]
                    cell = bases[_index(min(a, b))] + max(a, b)
                    if dense:
                        triangle[_index(cell)] += 1
                    else:
                        cells[_index(listed)] = cell
                        listed += 1
        for single in range(start, stop):
            rank[singles[single, 1]] = 0
    return listed


@_kernel
def name_pairs(singles: Table, bases: Longs, cells: Longs, out: Table) -> None:
    """The table of these ascending cells."""
    a = 0
    for row in range(len(cells)):
        while a + 1 < len(singles) and cells[row] >= bases[a + 1] + a + 2:
            a += 1
        out[row, 0] = singles[a, 0]
        out[row, 1] = singles[a, 1]
        out[row, 2] = singles[cells[row] - bases[a], 1]


@_kernel
def count_itemsets(offsets: Longs, items: Ids, bounds: Longs, width: int, table: Table) -> Ids:
    """Count itemsets of three items or more, on bitsets that are built a block of baskets at a time.

    Neighbouring rows share a prefix, so the intersection of each prefix is kept, as its nonzero words.
    """
    length = table.shape[1] - 1
    counts = np.zeros(len(table), np.int32)
    slot = np.zeros(width, np.int32)  # the bitset of each item; 0 swallows those that no row holds
    used = np.zeros(width + 1, np.int32)
    places = np.zeros((length, _MAX_WORDS + 1), np.uint32)
    words = np.zeros((length, _MAX_WORDS + 1), np.uint64)
    filled = np.zeros(length, np.int64)
    stop = 0
    while stop < len(table):
        start, group = stop, table[stop, 0]
        slots = 1
        while stop < len(table) and table[stop, 0] == group:
            for column in range(1, length + 1):
                item = table[stop, column]
                if slot[_index(item)] == 0:
                    slot[item], used[slots] = slots, item
                    slots += 1
            stop += 1
        low, high = bounds[group], bounds[group + 1]
        span = min(max(_BLOCK_BYTES // 8 // slots, _MIN_WORDS), _MAX_WORDS, (high - low + 63) // 64)
        span |= 1  # an odd stride spreads the bitsets over the cache's sets
        bits = np.empty((slots, span), np.uint64)
        for block in range(low, high, 64 * span):
            bits[:] = 0
            for row in range(min(64 * span, high - block)):
                word, bit = _index(row >> 6), _index(1) << _index(row & 63)
                for entry in range(offsets[block + row], offsets[block + row + 1]):
                    bits[_index(slot[_index(items[_index(entry)])]), word] |= bit
            for row in range(start, stop):
                shared = 0
                while (
                    row > start
                    and shared < length - 1
                    and table[row, shared + 1] == table[row - 1, shared + 1]
                ):
                    shared += 1
                for depth in range(max(shared, 1), length - 1):
                    other, kept = _index(slot[table[row, depth + 1]]), _index(0)
                    if depth == 1:
                        first = _index(slot[table[row, 1]])
                        for i in range(span):
                            both = bits[first, i] & bits[other, i]
                            places[1, kept], words[1, kept] = i, both
                            kept += _index(both != 0)
                    else:
                        for i in range(filled[depth - 1]):
                            place = places[depth - 1, i]
                            both = words[depth - 1, i] & bits[other, place]
                            places[depth, kept], words[depth, kept] = place, both
                            kept += _index(both != 0)
                    filled[depth] = kept
                other, depth, total = _index(slot[table[row, length]]), length - 2, 0
                if filled[depth] == span:
                    for i in range(span):
                        total += _popcount(words[depth, i] & bits[other, i])
                else:
                    for i in range(filled[depth]):
                        total += _popcount(words[depth, i] & bits[other, places[depth, i]])
                counts[row] += total
        for i in range(1, slots):
            slot[used[i]] = 0
    return counts


@_kernel
def _scramble(value: int) -> Any:
    mixed = _index(value + 1) * _index(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> _index(30))) * _index(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> _index(27))) * _index(0x94D049BB133111EB)
    return mixed ^ (mixed >> _index(31))


@_kernel
def join(table: Table, most: int) -> tuple[Table, bool]:
    """Apriori's candidates: the itemsets one longer whose subsets are all in `table`; and whether they fit.

    An itemset's hash is the sum of its items', so a subset's is one subtraction away. A collision
    can only let a needless candidate through.
    """
    rows, columns = table.shape
    size = 16
    while size < 4 * rows:
        size *= 2
    mask = _index(size - 1)
    known, hashes = np.zeros(size, np.uint64), np.zeros(rows, np.uint64)
    for row in range(rows):
        total = _scramble(-2 - table[row, 0])
        for column in range(1, columns):
            total += _scramble(table[row, column])
        hashes[row] = total
        at = total & mask
        while known[at] != 0:
            at = (at + _index(1)) & mask
        known[at] = total

    lefts, rights = [0][:0], [0][:0]
    stop = 0
    for row in range(rows):
        if row == stop:
            same = True
            while same:
                stop += 1
                same = stop < rows
                for column in range(columns - 1):
                    same = same and table[stop, column] == table[row, column]
        for sibling in range(row + 1, stop):
            total = hashes[row] + _scramble(table[sibling, columns - 1])
            for column in range(1, columns - 1):
                subset = total - _scramble(table[row, column])
                at = subset & mask
                while known[at] != subset and known[at] != 0:
                    at = (at + _index(1)) & mask
                if known[at] != subset:
                    break
            else:
                lefts.append(row)
                rights.append(sibling)
        if len(lefts) > most:
            return np.empty((0, columns + 1), np.int32), False

    out = np.empty((len(lefts), columns + 1), np.int32)
    for row in range(len(lefts)):
        left = lefts[row]
        for column in range(columns):
            out[row, column] = table[left, column]
        out[row, columns] = table[rights[row], columns - 1]
    return out, True


@_kernel
def locate(table: Table, wanted: Table) -> Longs:
    """The row of each wanted itemset, or `~row` of where it would go. Fastest when they ascend."""
    found = np.zeros(len(wanted), np.int64)
    probe = 0
    for row in range(len(wanted)):
        low, high, step, hit = 0, len(table), 1, False
        while low < high:
            if not low <= probe < high:
                probe, step = (low + high) // 2, 0
            order = 0
            for column in range(table.shape[1]):
                order = table[probe, column] - wanted[row, column]
                if order != 0:
                    break
            if order == 0:
                low, hit = probe, True
                break
            if order < 0:
                low, probe = probe + 1, probe + step
            else:
                high, probe = probe, probe - step
            step *= 2
        found[row] = low if hit else ~low
        probe = low + hit
    return found


@_kernel
def merge(rows: Table, counts: Ids, more_rows: Table, more_counts: Ids) -> tuple[Table, Ids]:
    """The union of two tables, with their counts."""
    places = locate(rows, more_rows)
    size = len(rows)
    for place in places:
        size += place < 0
    out_rows, out_counts = np.empty((size, rows.shape[1]), np.int32), np.zeros(size, np.int32)
    old = new = 0
    for out in range(size):
        while new < len(places) and places[new] >= 0:
            new += 1
        if new < len(places) and ~places[new] == old:
            for column in range(rows.shape[1]):
                out_rows[out, column] = more_rows[new, column]
            out_counts[out] = more_counts[new]
            new += 1
        else:
            for column in range(rows.shape[1]):
                out_rows[out, column] = rows[old, column]
            out_counts[out] = counts[old]
            old += 1
    return out_rows, out_counts


@_kernel
def find_groups(table: Table, bounds: Longs) -> None:
    """Write the row at which each group begins, and the end of the last."""
    low = 0
    for group in range(len(bounds)):
        high = len(table)
        while low < high:
            middle = (low + high) // 2
            if table[middle, 0] < group:
                low = middle + 1
            else:
                high = middle
        bounds[group] = low
