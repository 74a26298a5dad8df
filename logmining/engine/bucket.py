"""What is known of one chunk's itemsets of one length. A bucket never changes, so results can view it.

- Every count in it is exact.
- An itemset that is missing from group `g` has a count below `floor[g]`: the guaranteed support.
  Rows below the floor are spare: candidates that proved infrequent, kept to spare a recount.
- For pairs: two items that are both in `paired` were counted together, so a missing pair has count 0.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from logmining.engine import kernels
from logmining.engine.kernels import Ids, Longs, Table
from logmining.engine.tables import Counted
from logmining.engine.thresholds import NEVER
from replacement.itemsets.policy import Tier

UNKNOWN = -1
_OVERHEAD = 256  # bytes charged for a bucket's key and bookkeeping
# Replacement drops rows a tier at a time. A tier spans a twelfth of a doubling of support.
_TIERS_PER_DOUBLING = 12
_TIERS = 32 * _TIERS_PER_DOUBLING


@dataclass(frozen=True, eq=False)
class Bucket:
    rows: Table
    counts: Ids
    sizes: Longs  # the baskets in each group
    floor: Longs
    paired: Longs = field(default_factory=lambda: np.empty(0, np.int64))  # ascending `group << 32 | item`

    @classmethod
    def empty(cls, length: int, sizes: Longs) -> "Bucket":
        return cls(np.empty((0, length + 1), np.int32), np.empty(0, np.int32), sizes, sizes * 0 + NEVER)

    @property
    def nbytes(self) -> int:
        return _OVERHEAD + sum(
            a.nbytes for a in (self.rows, self.counts, self.sizes, self.floor, self.paired)
        )

    def guarantees(self, need: Longs) -> bool:
        """Whether every itemset that reaches its group's needed count is here."""
        return not np.count_nonzero(need < self.floor)

    def reaches(self, need: Longs) -> bool:
        return bool(np.count_nonzero(self._greatest >= need))

    def frequent(self, need: Longs) -> Counted:
        return Counted(self.rows, self.counts).where(self.counts >= self._per_row(need))

    def how_many(self, need: Longs) -> int:
        return int(np.count_nonzero(self.counts >= self._per_row(need)))

    def of_group(self, group: int) -> Counted:
        low, high = self._bounds[group : group + 2]
        return Counted(self.rows[low:high], self.counts[low:high])

    def look_up(self, table: Table) -> Ids:
        """The count of each row, or UNKNOWN."""
        if not len(self.rows):
            return np.full(len(table), UNKNOWN, np.int32)
        places = kernels.locate(self.rows, table)
        return np.where(places >= 0, self.counts.take(places, mode="clip"), np.int32(UNKNOWN))

    def plus(self, more: Counted) -> "Bucket":
        if not len(self.rows):
            return replace(self, rows=more.rows, counts=more.counts)
        rows, counts = kernels.merge(self.rows, self.counts, *more)
        return replace(self, rows=rows, counts=counts)

    def only(self, keep: Any) -> "Bucket":
        """Without the other rows, and with a guarantee that still holds."""
        floor = self.floor.copy()
        lost = Counted(self.rows, self.counts).where(~keep & (self.counts >= self._per_row(floor)))
        np.maximum.at(floor, lost.rows[:, 0], lost.counts.astype(np.int64) + 1)
        return Bucket(*Counted(self.rows, self.counts).where(keep), self.sizes, floor)

    def tiers(self) -> list[Tier]:
        """Strongest first. The first stands for the bucket itself, which is worth keeping even when empty."""
        row_bytes = 4 * (self.rows.shape[1] + 1)
        census = np.bincount(self._ranks())
        tiers = [Tier(1.0, self.nbytes - row_bytes * len(self.rows), 1, bool(self.floor.min() < NEVER))]
        for rank in np.flatnonzero(census)[::-1].tolist():
            support = 2.0 ** ((rank % _TIERS - _TIERS) / _TIERS_PER_DOUBLING)
            tiers.append(Tier(support, row_bytes * int(census[rank]), int(census[rank]), rank >= _TIERS))
        return tiers

    def strongest(self, tiers: int) -> "Bucket":
        """With only so many of its tiers."""
        ranks = self._ranks()
        weakest = [2 * _TIERS, *np.flatnonzero(np.bincount(ranks))[::-1].tolist()][tiers - 1]
        return self.only(ranks >= weakest)

    def _ranks(self) -> Longs:
        # Groups differ in size, so rows compare by relative support, not by count.
        supports = np.maximum(self.counts / self._per_row(self.sizes), 2.0**-32).astype(np.float32)
        ranks = (np.log2(supports) * _TIERS_PER_DOUBLING + (_TIERS - 0.5)).astype(np.int64).clip(0)
        ranked: Longs = ranks + _TIERS * (self.counts >= self._per_row(self.floor))
        return ranked

    def _per_row(self, per_group: Longs) -> Any:
        return int(per_group[0]) if len(per_group) == 1 else np.repeat(per_group, np.diff(self._bounds))

    @cached_property
    def _bounds(self) -> Longs:
        bounds = np.zeros(len(self.sizes) + 1, np.int64)
        kernels.find_groups(self.rows, bounds)
        return bounds

    @cached_property
    def _greatest(self) -> Longs:
        greatest = np.zeros(len(self.sizes), np.int64)
        filled = np.flatnonzero(np.diff(self._bounds))
        greatest[filled] = np.maximum.reduceat(self.counts, self._bounds[filled])
        return greatest
