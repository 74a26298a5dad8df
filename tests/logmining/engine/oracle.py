"""Mining by brute force, and data to try it on."""

from collections import Counter
from fractions import Fraction
from itertools import combinations
from math import ceil


def frequent(
    baskets, support, min_count=1, max_length=None, containing=None, within=None, without=(), taxonomy=()
):
    counts = Counter()
    for basket in baskets:
        items = set(basket).union(*(ancestors(item, taxonomy) for item in basket)) - set(without or ())
        items = items if within is None else items & set(within)
        for length in range(1, min(len(items), max_length or len(items)) + 1):
            counts.update(map(frozenset, combinations(items, length)))
    need = max(ceil(Fraction(str(support)) * len(baskets)), min_count)
    return {
        itemset: count
        for itemset, count in counts.items()
        if count >= need
        and (containing is None or itemset & set(containing))
        and not any(ancestors(item, taxonomy) & itemset for item in itemset)
    }


def ancestors(item, taxonomy):
    parents = {parent for child, parent in taxonomy if child == item}
    return parents.union(*(ancestors(parent, taxonomy) for parent in parents))


def random_baskets(draw, size, items=9, longest=6):
    weights = [1 / (2 + item) for item in range(items)]
    return [draw.choices(range(items), weights, k=draw.randint(0, longest)) for _ in range(size)]
