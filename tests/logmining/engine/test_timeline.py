import random
from collections import Counter
from itertools import combinations

import numpy as np
import pytest

from logmining.engine.timeline import Timeline


def read(totals):
    """{itemset: (count, weight)}"""
    return {
        frozenset(totals.items[member] for member in members): (count, pytest.approx(weight))
        for counts in (totals.singles, totals.pairs)
        for members, count, weight in zip(*counts, strict=True)
    }


def expect(transactions, half_life):
    newest = max((ts // 10 for ts, _ in transactions), default=0)
    counts, weights = Counter(), Counter()
    for ts, items in transactions:
        for itemset in map(frozenset, [*combinations(items, 1), *combinations(items, 2)]):
            counts[itemset] += 1
            weights[itemset] += 0.5 ** ((newest - ts // 10) * 10 / half_life)
    return {itemset: (counts[itemset], weights[itemset]) for itemset in counts}


@pytest.mark.parametrize("longest", [2, 4])
@pytest.mark.parametrize("seed", range(3))
def test_totals_equal_a_plain_count_as_the_window_moves(seed, longest):
    draw, timeline, kept = random.Random(seed), Timeline(10), []
    for now in range(300):
        items = [("q", now // 20 + step) for step in draw.sample(range(6), draw.randint(0, longest))]
        kept.append((now - draw.randrange(15), items))
        timeline.append(*kept[-1])
        if draw.random() < 0.1:
            timeline.trim(now - 70)
            kept = [entry for entry in kept if entry[0] // 10 * 10 + 10 > now - 70]
            totals = timeline.totals(half_life=25)
            assert read(totals) == expect(kept, 25)
            assert totals.singles.members.ravel().tolist() == list(range(len(totals.items)))


def test_an_empty_timeline_has_empty_totals():
    assert read(Timeline(10).totals()) == {}


def test_a_round_counts_only_the_chunks_that_grew():
    timeline = Timeline(10)
    for ts in range(50):
        timeline.append(ts, [ts % 7, -1 - ts // 10 % (1 + ts % 10)])
    timeline.totals()
    before = timeline.report.rows_counted
    timeline.totals(half_life=5)
    assert timeline.report.rows_counted == before
    timeline.append(50, ["a", "b"])
    timeline.trim(10)
    timeline.totals()
    assert timeline.report.rows_counted == before + 1


def test_a_restart_with_a_shorter_past_counts_nothing(tmp_path):
    draw = random.Random(1)
    transactions = [(ts, draw.sample(range(30), 3)) for ts in range(60)]
    for start in (0, 20):
        timeline = Timeline(10, tmp_path)
        for transaction in transactions[start:]:
            timeline.append(*transaction)
        assert read(timeline.totals(half_life=25)) == expect(transactions[start:], 25)
        timeline.close()
    assert (timeline.report.chunks_cached, timeline.report.rows_counted) == (4, 0)


def test_pairs_are_directed_from_sources_to_targets():
    timeline = Timeline(10)
    for before, after in ["ab", "ab", "cb", "bc"]:
        timeline.append(0, [("from", before), ("to", after)])
    totals = timeline.totals()
    is_source = np.array([side == "from" for side, _ in totals.items])
    moves = {
        totals.items[source][1] + totals.items[target][1]: totals.pairs.counts[row]
        for row, source, target in zip(*totals.directed(is_source, ~is_source), strict=True)
    }
    assert moves == {"ab": 2, "cb": 1, "bc": 1}


def test_many_distinct_items_need_no_triangle():
    timeline = Timeline(10)
    for number in range(50_000):
        timeline.append(0, [number, number + 1])
    totals = timeline.totals()
    assert len(totals.pairs.counts) == totals.pairs.counts.sum() == 50_000
