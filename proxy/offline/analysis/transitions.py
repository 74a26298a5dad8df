"""How often one state follows another, period by period. The engine counts; this only sums its counts."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from logmining.engine.timeline import Timeline

# States are numbers. OTHER stands for all that a bounded table had no room for.
START, END, OTHER, FIRST_FREE = range(4)
BATCH = 200_000  # transitions that wait in memory to be counted

Longs = NDArray[np.int64]


class Pairs(NamedTuple):
    """Parallel arrays, with one row for each pair of states that occurs."""

    sources: Longs
    targets: Longs
    counts: Longs

    def rolled_up(self, parents: Longs) -> "Pairs":
        """The counts between coarser states. `parents` has the coarser state of each state."""
        return summed([Pairs(parents[self.sources], parents[self.targets], self.counts)])

    def rows(self) -> Iterable[tuple[int, int, int]]:
        return zip(self.sources.tolist(), self.targets.tolist(), self.counts.tolist(), strict=True)


NO_PAIRS = Pairs(*np.empty((3, 0), np.int64))


def summed(parts: Iterable[Pairs]) -> Pairs:
    sources, targets, counts = map(np.concatenate, zip(NO_PAIRS, *parts, strict=True))
    keys, rows = np.unique(sources << 32 | targets, return_inverse=True)
    return Pairs(keys >> 32, keys & 0xFFFF_FFFF, np.bincount(rows, counts).astype(np.int64))


class Transitions:
    def __init__(self) -> None:
        self.periods: list[Pairs] = []
        self._counted = NO_PAIRS
        self._batch = Timeline(chunk_seconds=1)
        self._waiting = 0

    def add(self, source: int, target: int) -> None:
        # A transaction has no order, so an item's lowest bit tells its side.
        self._batch.append(0, (2 * source, 2 * target + 1))
        self._waiting += 1
        if self._waiting == BATCH:
            self._count()

    def end_period(self) -> None:
        if self._waiting:
            self._count()
        self.periods.append(self._counted)
        self._counted = NO_PAIRS

    def _count(self) -> None:
        totals = self._batch.totals()
        self._batch.close()
        self._batch, self._waiting = Timeline(chunk_seconds=1), 0
        states, sides = np.divmod(np.array(totals.items, np.int64), 2)
        rows, sources, targets = totals.directed(sides == 0, sides == 1)
        found = Pairs(states[sources], states[targets], totals.pairs.counts[rows])
        self._counted = summed([self._counted, found])
