"""The worked examples and the accuracy study of Chen, Bhowmick and Chia.

The figures are not in the text, so the ten queries are rebuilt from what it says of them.
"""

import random
from collections import Counter
from itertools import chain, combinations

import pytest

from clustering.grouping import group_trees, initialise, inter, make_disjoint, merge
from clustering.subtrees import frequent_subtrees
from clustering.trees.forms import tree_of
from clustering.trees.paths import describe, grow
from logmining.events import Query
from tests.clustering.generated import cluster_trees, generate, inters, mean_intra, random_tree

TEXTS = {
    1: "book/title",
    2: "book/author",
    3: "book/section",
    4: "book/price",
    5: "book/title",
    6: "book/section/figure",
    7: "book/title",
    8: "book/author[fn][affiliation]/ln",
    9: "book[author/ln][year]/title",
    10: "book/author",
}
T = {number: tree_of(Query("xquery", text)) for number, text in TEXTS.items()}
REQUESTS = Counter(T.values())
MIN_COUNT, XI = 2, 0.6


def initial():
    return {describe(g.label): g for g in initialise(REQUESTS, frequent_subtrees(REQUESTS, MIN_COUNT), XI)}


def disjoint():
    return {describe(group.label): group for group in make_disjoint(initial().values())}


def test_example_3_1_four_subtrees_are_frequent():
    assert sorted(initial()) == ["book/author", "book/author/ln", "book/section", "book/title"]


def test_a_tree_joins_each_maximal_subtree_that_it_holds():
    def labels(number):
        return sorted(label for label, group in initial().items() if T[number] in group.members)

    assert labels(8) == ["book/author/ln"]
    assert labels(9) == ["book/author/ln", "book/title"]
    assert labels(4) == []


def test_example_3_2_the_least_intra_keeps_a_tree():
    assert initial()["book/title"].intra() == 0.75
    assert initial()["book/author/ln"].intra() == pytest.approx(2 / 3)
    assert [label for label, group in disjoint().items() if T[9] in group.members] == ["book/author/ln"]


def test_example_3_3_close_clusters_merge_under_the_longer_label():
    author, last_name = (disjoint()[label].frequent_edges() for label in ("book/author", "book/author/ln"))
    assert inter(author, last_name) == 1
    assert inter(last_name, author) == 0  # the paper prints 0.5, which its formula does not give
    merged = {describe(group.label): group.requests for group in merge(disjoint().values())}
    assert merged == {"book/title": 3, "book/author/ln": 4, "book/section": 2}


def test_our_further_steps_leave_the_example_as_it_is():
    groups = group_trees(REQUESTS, frequent_subtrees(REQUESTS, MIN_COUNT), MIN_COUNT, XI)
    assert [describe(group.label) for group in groups] == ["book/author/ln", "book/title", "book/section"]
    assert [group.requests for group in groups] == [4, 3, 2]


@pytest.mark.parametrize("count", [1000, 4000])
def test_accuracy_on_generated_trees(count):
    planted = generate(random.Random(count), count)
    groups = cluster_trees([tree for _, tree in planted])
    homes = {tree: number for number, group in enumerate(groups) for tree in group.members}
    assert (
        len(groups) == len({(pattern, homes[tree]) for pattern, tree in planted if pattern is not None}) == 8
    )
    assert mean_intra(groups) <= 0.05
    assert max(inters(groups)) <= 0.13


@pytest.mark.parametrize("seed", range(5))
def test_subtrees_are_the_closed_frequent_ones_by_brute_force(seed):
    chance = random.Random(seed)
    requests = {
        grow(("r", chance.choice("ab"), chance.choice("xyz")) for _ in range(3)): chance.randint(1, 3)
        for _ in range(9)
    }
    some = chain.from_iterable(combinations(requests, size) for size in range(1, len(requests) + 1))
    common = {frozenset.intersection(*trees) for trees in some if sum(map(requests.get, trees)) >= 4}
    assert set(frequent_subtrees(requests, 4)) == common - {frozenset()}


def test_wide_queries_neither_explode_nor_hide_a_small_topic():
    chance = random.Random(1)
    wide = {grow(("t", "columns", f"c{n}") for n in chance.sample(range(120), 60)): 1 for _ in range(300)}
    small = random_tree(chance)
    subtrees = frequent_subtrees(wide | {small: 5}, 4)
    assert small in subtrees
    assert all(any(subtree <= tree for subtree in subtrees) for tree in wide)
