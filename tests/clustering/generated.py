"""Query trees as in section 5.1 of Chen, Bhowmick and Chia, which gives the parameters but not the details.

Here a query is one of the patterns and some of that pattern's optional leaves. An outlier is a random
subtree of the same schema.
"""

from collections import Counter
from itertools import permutations
from statistics import mean

from clustering.grouping import group_trees, inter
from clustering.subtrees import frequent_subtrees
from clustering.trees.paths import grow

PATTERNS, OVERLAP, OUTLIERS, DEPTH, FANOUT = 8, 0.5, 0.05, 4, 4
MINSUP, CLUSTER_SUPPORT = 0.05, 0.25
OPTIONAL_LEAVES, SCHEMA_FANOUT = 4, 6


def random_tree(chance, leaves=FANOUT):
    return grow(
        ("root", *(f"e{chance.randrange(SCHEMA_FANOUT)}" for _ in range(DEPTH))) for _ in range(leaves)
    )


def generate(chance, count):
    """A list of (the number of a pattern or None, tree)."""
    patterns = []
    while len(patterns) < PATTERNS:
        tree = random_tree(chance)
        if all(len(tree & other) <= OVERLAP * min(len(tree), len(other)) for other in patterns):
            patterns.append(tree)
    optional = [
        [(*chance.choice(sorted(pattern))[:-1], f"o{leaf}") for leaf in range(OPTIONAL_LEAVES)]
        for pattern in patterns
    ]
    trees = []
    for _ in range(count):
        if chance.random() < OUTLIERS:
            trees.append((None, random_tree(chance)))
        else:
            number = chance.randrange(PATTERNS)
            trees.append(
                (number, patterns[number].union(x for x in optional[number] if chance.random() < 0.5))
            )
    return trees


def cluster_trees(trees):
    requests, least = Counter(trees), round(MINSUP * len(trees))
    return group_trees(requests, frequent_subtrees(requests, least), least, CLUSTER_SUPPORT)


def mean_intra(groups):
    return mean(group.intra() for group in groups)


def inters(groups):
    return [inter(*pair) for pair in permutations([group.frequent_edges() for group in groups], 2)]
