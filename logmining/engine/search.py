"""One query's way through its chunks: the limit on results, the progress, and the report."""

import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from logmining.engine.apriori import Apriori, Constraints, Found
from logmining.engine.bucket import Bucket
from logmining.engine.cache import KnowledgeCache
from logmining.engine.cube import Piece
from logmining.engine.estmerge import EstMerge
from logmining.engine.itemsets import Mined
from logmining.engine.kernels import Longs
from logmining.engine.report import Report
from logmining.engine.tally import Tally
from logmining.engine.thresholds import CANDIDATES_PER_RESULT, NEVER, Threshold, TooManyResults
from logmining.engine.workers import Workers

_AHEAD_SUPPORT = Fraction(1, 2)
_AHEAD_LIMIT = 200_000  # candidates of one length
_SHARE_PER_LEVEL = 0.3  # of what is left of a chunk: the number of levels is not known beforehand


class Means(NamedTuple):
    """What a miner works with, whatever the query."""

    cache: KnowledgeCache
    workers: Workers
    limit: int
    sample: float | None
    progress: Callable[[float], None] | None


class Search:
    def __init__(self, means: Means, threshold: Threshold, constraints: Constraints) -> None:
        self.report = Report()
        self._means, self._threshold, self._constraints = means, threshold, constraints
        self._lock = threading.Lock()
        self._at_most = 0  # itemsets found, taking each level in `_unmeasured` for all its rows
        self._unmeasured: list[tuple[Bucket, Longs]] = []
        self._rows = self._rows_done = 0

    def run(self, pieces: Sequence[Piece]) -> list[Mined]:
        self._rows = sum(piece.chunk.size for piece in pieces)
        return self._means.workers.each(self._mine, pieces)

    def _mine(self, piece: Piece) -> Mined:
        chunk, means = piece.chunk, self._means
        need = np.where(piece.wanted, self._threshold.counts(chunk.sizes), NEVER)
        tally = Tally(chunk, means.cache, means.workers, means.limit)
        try:
            levels = self._search(tally, need)
        except BaseException:
            tally.release()
            raise
        report = tally.finish()
        with self._lock:
            self.report += report
            self._rows_done += chunk.size
        self._show(0)
        return Mined(piece, need, levels)

    def _search(self, tally: Tally, need: Longs) -> list[Bucket]:
        cached = tally.guaranteed_levels(need, self._constraints.max_length)
        if cached is not None and not (self._constraints.restricts_items or tally.chunk.lineage):
            tally.report.levels_guaranteed += len(cached)
            self._found(cached, need)
            return cached
        if cached is not None or len(need) == 1 or not self._means.cache.looks_ahead:
            return self._apriori(tally, need, self._found)
        # Fetching many groups' baskets costs more than counting them. So while they are at hand, mine the
        # groups beyond the query's border too, and to a lower support, unless that turns out to be much work.
        lower = self._threshold._replace(support=self._threshold.support * _AHEAD_SUPPORT)
        tally.limit = _AHEAD_LIMIT // CANDIDATES_PER_RESULT
        with suppress(TooManyResults):
            self._apriori(tally, lower.counts(tally.chunk.sizes), lambda levels, need: None)
        tally.limit = self._means.limit
        report = tally.report
        truly_cached = report.levels_guaranteed, report.candidates_cached
        levels = self._apriori(tally, need, self._found)
        report.levels_guaranteed, report.candidates_cached = truly_cached
        tally.forget_rare_items()
        return levels

    def _apriori(self, tally: Tally, need: Longs, found: Found) -> list[Bucket]:
        sample = self._means.sample
        # EstMerge runs only on request: finding a candidate's parents costs more than counting it.
        if tally.chunk.lineage and sample:
            return EstMerge(tally, need, self._constraints, found, sample).run()
        return Apriori(tally, need, self._constraints, found).run()

    def _found(self, levels: list[Bucket], need: Longs) -> None:
        with self._lock:
            for level in levels:
                self._at_most += len(level.rows)
                self._unmeasured.append((level, need))
            while self._at_most > self._means.limit:
                if not self._unmeasured:
                    raise TooManyResults.of_itemsets(self._means.limit)
                bucket, its_need = self._unmeasured.pop()
                self._at_most -= len(bucket.rows) - bucket.how_many(its_need)
        if self._means.progress and levels:
            length = levels[-1].rows.shape[1] - 1
            self._show(levels[-1].sizes.sum() * (1 - (1 - _SHARE_PER_LEVEL) ** length))

    def _show(self, rows_in_hand: float) -> None:
        if self._means.progress:
            self._means.progress(float(self._rows_done + rows_in_hand) / max(self._rows, 1))


def count_in_groups(means: Means, piece: Piece, itemsets: Sequence[Sequence[int]], report: Report) -> Longs:
    """The count of each itemset (a row) in each wanted group (a column), frequent or not."""
    tally = Tally(piece.chunk, means.cache, means.workers, means.limit)
    own = {item: number for number, item in enumerate(piece.chunk.items.tolist())}
    by_length = defaultdict(list)
    for place, itemset in enumerate(itemsets):
        if all(item in own for item in itemset):
            by_length[len(itemset)].append((sorted(own[item] for item in itemset), place))
    groups = np.flatnonzero(piece.wanted)
    counts = np.zeros((len(itemsets), len(groups)), np.int64)
    for entries in by_length.values():
        rows, places = zip(*sorted(entries), strict=True)
        table = np.column_stack([np.repeat(groups, len(rows)), np.tile(rows, (len(groups), 1))])
        counts[list(places)] = tally.learn(table.astype(np.int32)).reshape(len(groups), -1).T
    # The query that found these itemsets has reported the chunk.
    report += replace(tally.finish(), chunks_cached=0, chunks_counted=0, rows_counted=0)
    return counts
