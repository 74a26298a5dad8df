"""Counts of what followed what, kept by the engine in chunks of time."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from logmining.engine.timeline import Timeline

# An itemset has no order, so the item that came second is marked.
_SECOND = "\0"


class Counted(NamedTuple):
    """Parallel arrays with a row for each pair, and `visits` with one for each item."""

    items: list[str]
    first: NDArray[np.int32]
    second: NDArray[np.int32]
    counts: NDArray[np.int64]
    weights: NDArray[np.float64]
    visits: NDArray[np.float64]

    def strongest(self, repeated: int, single: int) -> NDArray[np.int64]:
        """The rows of that many pairs that were seen again, and of that many of the newest others."""
        is_repeated = self.counts > 1
        again, once = np.flatnonzero(is_repeated), np.flatnonzero(~is_repeated)
        age = -np.maximum(self.first[once], self.second[once])  # items are numbered as they appear
        return np.r_[
            again[np.argsort(-self.weights[again], kind="stable")[:repeated]],
            once[np.lexsort((age, -self.weights[once]))[:single]],
        ]

    def commonest(self, limit: int) -> dict[str, float]:
        """The items that came second most often, with how often."""
        arrivals = np.bincount(self.second, self.weights, len(self.items))
        top = np.argsort(-arrivals, kind="stable")[:limit].tolist()
        return {self.items[item][1:]: float(arrivals[item]) for item in top if arrivals[item]}

    def pairs(self, rows: NDArray[np.int64] | slice = slice(None)) -> Iterator[tuple[str, str, float, float]]:
        """The first item, the second, their weight, and the visits of the first."""
        first, items = self.first[rows], self.items
        columns = first.tolist(), self.second[rows].tolist(), self.weights[rows].tolist()
        for a, b, weight, visits in zip(*columns, self.visits[first].tolist(), strict=True):
            yield items[a], items[b][1:], weight, visits


class Transitions:
    def __init__(self, chunk_seconds: float, cache_dir: Path | None) -> None:
        self.timeline = Timeline(chunk_seconds, cache_dir)

    def visit(self, ts: float, first: str) -> None:
        self.timeline.append(ts, (first,))

    def add(self, ts: float, first: str, second: str) -> None:
        self.timeline.append(ts, (first, _SECOND + second))

    def count(self, half_life: float | None = None) -> Counted:
        totals = self.timeline.totals(half_life)
        is_second = np.array([item[0] == _SECOND for item in totals.items], np.bool_)
        rows, first, second = totals.directed(~is_second, is_second)
        weights = totals.pairs.weights[rows]
        visits = totals.singles.weights - np.bincount(first, weights, len(totals.items))
        return Counted(totals.items, first, second, totals.pairs.counts[rows], weights, visits)
