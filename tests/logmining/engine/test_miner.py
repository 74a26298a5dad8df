"""The Python face of the engine, against mlxtend."""

import doctest
import gzip
import random
import subprocess
import sys
from datetime import date, timedelta
from fractions import Fraction
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from mlxtend.frequent_patterns import apriori, association_rules
from mlxtend.preprocessing import TransactionEncoder

import logmining.engine.miner
from logmining import Miner
from logmining.engine.thresholds import TooManyResults
from logmining.errors import InputError
from tests.logmining.engine.oracle import frequent, frequent_in_many, random_baskets


def one_hot(baskets):
    encoder = TransactionEncoder().fit(baskets)
    return pd.DataFrame(encoder.transform(baskets), columns=encoder.columns_)


def counts_of(frame, size):
    return {
        items: round(support * size) for support, items in zip(frame.support, frame.itemsets, strict=True)
    }


def named(baskets):
    return [[f"item {item}" for item in basket] for basket in baskets]


def test_the_example_in_the_docstring():
    assert doctest.testmod(logmining.engine.miner) == (0, 2)


def test_importing_the_package_does_not_load_numba():
    check = "import logmining.events, proxy.commands.mine, sys; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


@pytest.mark.parametrize("seed", range(3))
def test_frames_equal_mlxtends(seed):
    frame = one_hot(named(random_baskets(random.Random(seed), 128)))
    theirs = apriori(frame, 1 / 32, use_colnames=True)
    ours = Miner(frame).itemsets(1 / 32).to_frame()
    assert list(ours.columns) == list(theirs.columns)
    assert counts_of(ours, 128) == counts_of(theirs, 128)

    def ordered(rules):
        keys = [
            (sorted(left), sorted(right))
            for left, right in zip(rules.antecedents, rules.consequents, strict=True)
        ]
        return rules.iloc[sorted(range(len(keys)), key=keys.__getitem__)].reset_index(drop=True)

    rules = Miner(frame).rules(1 / 32, 0.25)
    expected = association_rules(theirs, 128, min_threshold=0.25)
    pd.testing.assert_frame_equal(ordered(rules.to_frame()), ordered(expected))
    for rule, row in zip(rules, rules.to_frame().itertuples(), strict=True):
        assert rule[3:] == pytest.approx((row.support, row.confidence, row.lift))


def test_no_result_gives_empty_frames_with_their_columns():
    miner = Miner([["a"], ["b"]])
    assert list(miner.itemsets(1).to_frame().columns) == ["support", "itemsets"]
    assert miner.rules(1, 0.5).to_frame().empty
    assert "lift" in miner.rules(0.5, 0.5).to_frame().columns


@pytest.mark.parametrize("seed", range(3))
def test_rules_with_a_required_item_equal_brute_force(seed):
    baskets = random_baskets(random.Random(seed), 90, longest=8)
    counts = frequent(baskets, 0.03)
    expected = {
        (left, itemset - left)
        for itemset in counts
        for length in range(1, len(itemset))
        for left in map(frozenset, combinations(itemset, length))
        if 4 in itemset and Fraction(counts[itemset], counts[left]) >= Fraction(3, 10)
    }
    found = [rule[:2] for rule in Miner(baskets).rules(0.03, 0.3, containing=[4])]
    assert set(found) == expected
    assert len(found) == len(expected) > 0


SPELLINGS = {
    "tuples": lambda baskets: tuple(map(tuple, baskets)),
    "sets": lambda baskets: list(map(set, baskets)),
    "generators": lambda baskets: (iter(basket) for basket in baskets),
    "arrays": lambda baskets: [np.array(basket, int) for basket in baskets],
    "series": pd.Series,
    "ones and zeros": lambda baskets: one_hot(baskets).astype(int),
    "sparse frame": lambda baskets: one_hot(baskets).astype(pd.SparseDtype(bool, False)),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_baskets_may_come_in_any_container(spelling):
    baskets = random_baskets(random.Random(1), 60)
    assert Miner(SPELLINGS[spelling](baskets)).itemsets(0.05) == frequent(baskets, 0.05)


@pytest.mark.parametrize(
    "names",
    [
        [5, -1, 2**70, 3, 0],
        [7, 4_000_000_000, 1, 9, 2],
        [1, 1.5, "1", None, (1, 2)],
        ["", "é", "a", "aa", "\ud800"],
        ["a", "a\0", "\0", "b", "c"],
        ["a", 1, b"a", "b", "c"],
    ],
)
def test_items_may_be_any_hashable(names):
    baskets = [
        names[:1],
        *([names[item] for item in basket] for basket in random_baskets(random.Random(2), 60, 5)),
    ]
    assert Miner(baskets).itemsets(0.02) == frequent(baskets, 0.02)


def test_many_distinct_strings():
    baskets = [[f"w{number}", f"w{number + 1}"] for number in range(40_000)]
    assert len(Miner(baskets).itemsets(1e-9, min_count=2)) == 39_999


@pytest.mark.parametrize("support", [0.07, "7%", " 7 % ", "0.07", "0,07", Fraction(7, 100), np.float32(0.07)])
def test_thresholds_are_exact(support):
    baskets = [["seven"]] * 7 + [["six"]] * 6 + [[]] * 87
    assert Miner(baskets).itemsets(support) == {frozenset(["seven"]): 7}


def test_a_confidence_at_the_threshold_holds():
    rules = Miner([["a", "b"]] * 3 + [["a"]] * 7 + [["b"]] * 20).rules(0.1, 0.3)
    assert rules.to_frame().confidence.tolist() == pytest.approx([0.3])


def test_a_result_is_a_mapping_that_an_append_leaves_alone():
    miner = Miner([["a", "b"], ["a"], ["c"]])
    found = miner.itemsets(0.3)
    miner.append([["a", "d"]])
    assert found[frozenset("ab")] == 1
    assert [key in found for key in ({"a"}, {"d"}, {"a", "c"}, set(), 3, {"z"})] == [True] + [False] * 5
    assert (len(found), found.transactions, miner.itemsets(0.3).transactions) == (4, 3, 4)


def test_dimensions_may_be_a_frame_with_dates_and_gaps():
    days = pd.to_datetime(["2024-01-01", "2024-01-02", "2024-01-02", None])
    miner = Miner(
        [["a"], ["b"], ["b"], ["c"]], dimensions=pd.DataFrame({"day": days, "shop": ["x", None, "x", "x"]})
    )
    assert miner.counts("shop") == {("x",): 3, (None,): 1}
    assert list(miner.grouped("day", 1)[None]) == [{"c"}]
    assert list(miner.itemsets(1, where={"day": slice(days[1], None)})) == [{"b"}]
    assert miner.counts(where={"day": lambda day: day.day == 1}) == {(): 1}


@pytest.mark.parametrize(
    ("mistake", "named_in_message"),
    [
        (lambda: Miner([[1]]).itemsets(0), "support 0 is out of range"),
        (lambda: Miner([[1]]).itemsets(5), "support 5 is out of range"),
        (lambda: Miner([[1]]).itemsets("nan"), "support 'nan' is not a number"),
        (lambda: Miner([[1]]).rules(0.1, "101%"), "confidence 101%"),
        (lambda: Miner([[1]]).itemsets(0.1, max_length=0), "maximum length"),
        (lambda: Miner([[1]], dimensions={"state": ["CA"]}).grouped("stat", 1), "did you mean 'state'"),
        (lambda: Miner([[1]], dimensions={"state": []}), "0 values for 1 baskets"),
        (lambda: Miner([[1]], dimensions={"a": [1]}).append([[2]]), "same dimensions"),
        (lambda: Miner([[1]], taxonomy={"a": "b", "b": "c", "c": "a"}), "cycle: . -> . -> . -> ."),
        (lambda: Miner([[1]], policy="lru"), "unknown cache policy"),
        (lambda: Miner([[1]], weights=[0.5]), "whole numbers"),
        (lambda: Miner([[1]] * 4, weights=[2**62] * 4), "more than 2,147,483,647 baskets"),
        (lambda: Miner([[1]], taxonomy=["ab"]), "pairs, not of 'ab'"),
        (lambda: Miner([[1]]).itemsets(1, where="a = 1"), "where maps dimensions"),
        (lambda: Miner(np.array([[True, False]])), "make it a DataFrame"),
        (lambda: Miner({(1, 2): ["a"]}), "not a mapping"),
        (lambda: Miner(["a b"]), "not a string"),
        (lambda: Miner([[[1]]]), "hashable"),
        (lambda: Miner(pd.DataFrame({"tea": [1], "price": [3]})), "'price' is not one-hot"),
        (lambda: Miner(pd.DataFrame({"tea": [True, None]})), "'tea' is not one-hot"),
    ],
)
def test_a_mistake_is_named(mistake, named_in_message):
    with pytest.raises(InputError, match=named_in_message):
        mistake()


@pytest.mark.parametrize(
    "taxonomy",
    [
        [("tea", "drink"), ("tea", "hot"), ("hot", None)],
        {"tea": ["drink", "hot"], "hot": None},
        pd.DataFrame({"parent": ["drink", "hot", np.nan], "child": ["tea", "tea", "hot"]}),
    ],
)
def test_a_taxonomy_may_be_pairs_a_mapping_or_a_frame(taxonomy):
    found = Miner([["tea"]], taxonomy=taxonomy).itemsets(1)
    assert set(found) == set(map(frozenset, [["tea"], ["drink"], ["hot"], ["drink", "hot"]]))


def test_one_item_needs_no_list():
    assert list(Miner([[1, "tea"]]).itemsets(1, containing=1, without="tea")) == [{1}]


def test_an_explosion_is_refused_whatever_the_cache_holds():
    miner = Miner([list(range(10))] * 3, limit=1023)
    assert len(miner.itemsets(1)) == 1023
    with pytest.raises(TooManyResults, match=r"too many rules.*--max-length"):
        miner.rules(1, 1)
    for width in (11, 200, 20_000):
        with pytest.raises(TooManyResults, match=r"1,023.*--min-count"):
            Miner([list(range(width))] * 3, limit=1023).itemsets(1)


def test_an_explosive_group_that_was_not_asked_for_does_no_harm():
    baskets = [["a", "b"]] * 50 + [list(range(60))]
    miner = Miner(baskets, dimensions={"shop": [0] * 50 + [1]}, chunk_widths={"shop": 2}, limit=10)
    assert len(miner.grouped("shop", 0.5, where={"shop": 0})[0]) == 3


@pytest.mark.parametrize("seed", range(6))
def test_closed_and_maximal_equal_their_definitions(seed):
    draw = random.Random(seed)
    baskets = [basket + [20] * (seed % 2) for basket in random_baskets(draw, 25)]
    weights = [draw.randrange(6) for _ in baskets]
    counts = frequent([b for b, weight in zip(baskets, weights, strict=True) for _ in range(weight)], 0.08)
    miner = Miner(baskets, weights=weights)
    assert miner.itemsets(0.08) == counts
    assert miner.closed(0.08) == {
        s: n for s, n in counts.items() if not any(s < t and counts[t] == n for t in counts)
    }
    assert miner.maximal(0.08) == {s: n for s, n in counts.items() if not any(s < t for t in counts)}


def test_closed_itemsets_of_wide_baskets():
    baskets = [[*range(80), 100 + number % 3] for number in range(300)]
    assert sorted(Miner(baskets).closed(0.1).values()) == [100, 100, 100, 300]
    with pytest.raises(TooManyResults):
        Miner([set(range(40)) - {number} for number in range(40)], limit=100).closed(0.1)


def test_trends_are_told_from_noise_and_from_one_odd_day():
    draw, baskets, days = random.Random(5), [], []
    for day in range(20):
        shares = {
            "up": 0.02 + day / 60,
            "down": 0.4 - day / 50,
            "flat": 0.2,
            "odd": 0.7 if day == 19 else 0.2,
        }
        for _ in range(200):
            baskets.append([name + side for name in shares if draw.random() < shares[name] for side in "12"])
            days.append(date(2024, 1, 1) + timedelta(2 * day))
    trends = Miner(baskets, dimensions={"day": days}).trends("day", 0.1, 0.95, max_length=2)
    rules = {min(rule.antecedents): rule for rule in trends.rules}
    verdicts = {name: rules[f"{name}1"].trend for name in shares}
    assert verdicts == {"up": "rising", "down": "falling", "flat": "steady", "odd": "steady"}
    assert rules["up1"].slope == pytest.approx(1 / 120, rel=0.2)
    assert rules["up1"].periods_held < 20
    assert rules["up1"].supports == [
        sum("up1" in b for b in baskets[at : at + 200]) / 200 for at in range(0, 4000, 200)
    ]


def public(shared, name):
    with gzip.open(shared / "baskets" / f"{name}.dat.gz", "rt") as file:
        return [line.split() for line in file]


@pytest.mark.parametrize(("name", "support"), [("chess", 0.85), ("mushroom", 0.35)])
def test_the_dense_public_baskets_equal_mlxtends(shared, name, support):
    baskets = public(shared, name)
    expected = apriori(one_hot(baskets), support, use_colnames=True)
    assert Miner(baskets).itemsets(support) == counts_of(expected, len(baskets))


@pytest.mark.parametrize(("name", "support"), [("T10I4D100K", 0.0075), ("retail", 0.004)])
def test_the_sparse_public_baskets_are_exact(shared, name, support):
    """mlxtend takes ten seconds on these; the benchmark compares with it."""
    baskets = public(shared, name)
    assert Miner(baskets).itemsets(support) == frequent_in_many(baskets, support)
