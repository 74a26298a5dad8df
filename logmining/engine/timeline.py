"""Transactions in chunks of time, with the counts of every item and pair over a moving window.

Chunks keep all their pairs, so no threshold ever sends us back to the transactions. Only a chunk
that has grown since the last reading is counted; the others come from the knowledge cache.
"""

from array import array
from collections.abc import Hashable, Sequence
from itertools import chain, compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from logmining.engine.apriori import Apriori, Constraints
from logmining.engine.baskets import Baskets, Vocabulary
from logmining.engine.cache import KnowledgeCache
from logmining.engine.chunk import Chunk
from logmining.engine.kernels import Flags, Ids, Longs, Table
from logmining.engine.report import Report
from logmining.engine.tables import run_starts, sort_keys
from logmining.engine.tally import Tally
from logmining.engine.thresholds import MAX_RESULTS
from logmining.engine.workers import Workers

_LENGTHS = (1, 2)


class Counts(NamedTuple):
    """Parallel arrays, with one row for each itemset that occurs."""

    members: Table  # indexes into `Totals.items`
    counts: Longs
    weights: NDArray[np.float64]  # the counts, faded
    spread: Longs  # how many groups hold it
    first_holder: Longs
    all_holders: Ids

    def holders(self, row: int) -> Ids:
        """The groups that hold an itemset, as indexes into `Totals.groups`."""
        return self.all_holders[self.first_holder[row] : self.first_holder[row] + self.spread[row]]


class Totals(NamedTuple):
    transactions: int
    weight: float
    items: list[Any]
    groups: list[Any]
    singles: Counts  # row i is item i
    pairs: Counts

    def directed(self, is_source: Flags, is_target: Flags) -> tuple[Longs, Ids, Ids]:
        """The pairs of a source and a target: their rows in `pairs`, their sources and their targets."""
        low, high = self.pairs.members.T
        forth = np.flatnonzero(is_source[low] & is_target[high])
        back = np.flatnonzero(is_source[high] & is_target[low])
        return np.r_[forth, back], np.r_[low[forth], high[back]], np.r_[high[forth], low[back]]


class _Frozen(NamedTuple):
    chunk: Chunk
    items: Ids  # the timeline's id of each of the chunk's items
    groups: Ids


class _Period:
    def __init__(self) -> None:
        self.items, self.lengths, self.groups = array("i"), array("i"), array("i")
        self.frozen: _Frozen | None = None

    def freeze(self) -> _Frozen:
        """Numbered by first appearance, so that the chunk's key does not depend on what came before it."""
        items, own_items = _by_first_appearance(self.items)
        groups, own_groups = _by_first_appearance(self.groups)
        rows = np.argsort(own_groups, kind="stable").astype(np.int32)
        return _Frozen(
            Chunk(Baskets.of(self.lengths, own_items), rows, np.bincount(own_groups)), items, groups
        )


class Timeline:
    def __init__(self, chunk_seconds: float, cache_dir: Path | None = None) -> None:
        self.report = Report()
        self._chunk_seconds = chunk_seconds
        self._cache = KnowledgeCache(folder=cache_dir)
        self._workers = Workers(threads=1)  # the other cores are serving
        self._periods: dict[int, _Period] = {}
        self._items, self._groups = Vocabulary(), Vocabulary()

    def append(self, ts: float, items: Sequence[Hashable], group: Hashable = None) -> None:
        self.extend(ts, (items,), group)

    def extend(self, ts: float, transactions: Sequence[Sequence[Hashable]], group: Hashable = None) -> None:
        """Append several transactions of one time and group."""
        if not transactions:
            return
        index = int(ts // self._chunk_seconds)
        period = self._periods.get(index)
        if period is None:
            period = self._periods[index] = _Period()
        elif period.frozen:
            self._thaw(period)
        period.items.fromlist([*map(self._items.number, chain.from_iterable(transactions))])
        period.lengths.fromlist([*map(len, transactions)])
        period.groups.fromlist([self._groups.number(group)] * len(transactions))

    def trim(self, since: float) -> None:
        """Forget the chunks that end at or before `since`, and the items and groups that only they held."""
        old = [index for index in self._periods if (index + 1) * self._chunk_seconds <= since]
        for index in old:
            self._thaw(self._periods.pop(index))
        if old:
            self._items = self._compact(self._items, "items")
            self._groups = self._compact(self._groups, "groups")

    def totals(self, half_life: float | None = None) -> Totals:
        """The sums over the window. A chunk's weight halves with each `half_life` behind the newest."""
        newest = max(self._periods, default=0)
        found: dict[int, list[tuple[Ids, Table, Ids, float]]] = {length: [] for length in _LENGTHS}
        transactions, weight = 0, 0.0
        for index, period in self._periods.items():
            fade = 0.5 ** ((newest - index) * self._chunk_seconds / half_life) if half_life else 1.0
            chunk, items, groups = period.frozen = period.frozen or period.freeze()
            transactions, weight = transactions + chunk.size, weight + fade * chunk.size
            tally = Tally(chunk, self._cache, self._workers, MAX_RESULTS)
            levels = Apriori(tally, np.ones_like(chunk.sizes), Constraints(max_length=2)).run()
            self.report.add(tally.finish())
            for length, level in enumerate(levels, 1):
                holders, members = groups.take(level.rows[:, 0]), items.take(level.rows[:, 1:])
                found[length].append((holders, members, level.counts, fade))
        singles, pairs = (_sum(found[length], length) for length in _LENGTHS)
        return Totals(
            transactions, weight, list(self._items.values), list(self._groups.values), singles, pairs
        )

    def close(self) -> None:
        self._cache.close()

    def _thaw(self, period: _Period) -> None:
        if period.frozen:
            for length in _LENGTHS:
                self._cache.discard((period.frozen.chunk.key, length))
            period.frozen = None

    def _compact(self, vocabulary: Vocabulary, field: str) -> Vocabulary:
        columns = [np.frombuffer(getattr(period, field), np.int32) for period in self._periods.values()]
        alive = np.zeros(len(vocabulary), np.bool_)
        for column in columns:
            alive[column] = True
        renumbered = (np.cumsum(alive) - 1).astype(np.int32)
        for period, column in zip(self._periods.values(), columns, strict=True):
            column[:] = renumbered[column]
            if period.frozen:
                ids = getattr(period.frozen, field)
                ids[:] = renumbered[ids]
        return Vocabulary(compress(vocabulary.values, alive.tolist()))


def _by_first_appearance(ids: "array[int]") -> tuple[Ids, Ids]:
    """The distinct ids in that order, and the place of each id among them."""
    distinct, first, inverse = np.unique(np.array(ids, np.int32), return_index=True, return_inverse=True)
    order = np.argsort(first)
    return distinct[order], np.argsort(order)[inverse].astype(np.int32)


def _sum(found: list[tuple[Ids, Table, Ids, float]], length: int) -> Counts:
    nothing = np.empty(0, np.int32)
    *arrays, fades = zip((nothing, nothing.reshape(0, length), nothing, 1.0), *found, strict=True)
    holders, members, counts = map(np.concatenate, arrays)
    weights = counts * np.repeat(fades, [len(part) for part in arrays[0]])
    columns = [members[:, 0]] if length == 1 else [np.minimum(*members.T), np.maximum(*members.T)]
    order = np.argsort(sort_keys([*columns, holders], len(holders)))
    itemsets, holders = sort_keys(columns, len(holders))[order], holders[order]
    starts = run_starts(itemsets)
    new_holder = np.diff(holders, prepend=-1) != 0
    new_holder[starts] = True
    spread = np.add.reduceat(new_holder, starts, dtype=np.int64)
    return Counts(
        members=np.column_stack([column[order[starts]] for column in columns]),
        counts=np.add.reduceat(counts[order], starts, dtype=np.int64),
        weights=np.add.reduceat(weights[order], starts),
        spread=spread,
        first_holder=np.cumsum(spread) - spread,
        all_holders=holders[new_holder],
    )
