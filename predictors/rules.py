"""Positive and negative rules between clusters: algorithm 1 of Chen, Bhowmick and Chia.

A transaction is two consecutive queries of a session. The engine counts them by form; here those counts
are summed by cluster, so new clusters never need a recount.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

MINSUP = 0.005
MINCONF = 0.4
MIN_INTEREST = 1.1

# Lets 7 of 100 reach a threshold of 0.07, which floats alone would not.
_ROUNDING = 1e-9


class Rule(NamedTuple):
    """After `antecedent` comes `consequent`, or for a negative rule, anything else."""

    antecedent: int
    consequent: int
    support: float
    confidence: float
    interest: float


class Rules:
    def __init__(self, positive: Iterable[Rule] = (), negative: Iterable[Rule] = ()) -> None:
        self.positive = list(positive)
        self.negative = list(negative)
        self._by_antecedent: dict[int | None, dict[int, float]] = {}
        for sign, rules in ((1, self.positive), (-1, self.negative)):
            for rule in rules:
                self._by_antecedent.setdefault(rule.antecedent, {})[rule.consequent] = sign * rule.confidence

    def starting_at(self, cluster: int | None) -> Mapping[int, float]:
        """The confidence of each rule from this cluster, by consequent; below zero for a negative rule."""
        return self._by_antecedent.get(cluster, {})

    def to_json(self) -> dict[str, Any]:
        return {
            "positive": [rule._asdict() for rule in self.positive],
            "negative": [rule._asdict() for rule in self.negative],
        }

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Rules":
        return cls((Rule(**rule) for rule in data["positive"]), (Rule(**rule) for rule in data["negative"]))


def mine_rules(
    pairs: Mapping[tuple[str, str], float],
    clusters: Mapping[str, int],
    minsup: float = MINSUP,
    minconf: float = MINCONF,
    min_interest: float = MIN_INTEREST,
) -> Rules:
    """Rules from the counts of (form, next form). A form without a cluster counts in the totals only."""
    together: dict[tuple[int | None, int | None], float] = defaultdict(float)
    for (form, next_form), count in pairs.items():
        together[clusters.get(form), clusters.get(next_form)] += count
    before: dict[int | None, float] = defaultdict(float)
    after: dict[int | None, float] = defaultdict(float)
    for (first, second), count in together.items():
        before[first] += count
        after[second] += count
    total = sum(together.values())

    def is_frequent(count: float) -> bool:
        return count > 1 and count / total >= minsup - _ROUNDING  # once is chance, however short the log

    def frequent(counts: Mapping[int | None, float]) -> list[int]:
        return sorted(
            cluster for cluster, count in counts.items() if cluster is not None and is_frequent(count)
        )

    positive: list[Rule] = []
    negative: list[Rule] = []
    consequents = frequent(after)
    for first in frequent(before):
        for second in consequents:
            count, expected, found = together.get((first, second), 0.0), after[second] / total, positive
            if not is_frequent(count):
                count, expected, found = before[first] - count, 1 - expected, negative
            if not is_frequent(count):
                continue
            confidence = count / before[first]
            if confidence >= minconf - _ROUNDING and confidence / expected >= min_interest - _ROUNDING:
                found.append(Rule(first, second, count / total, confidence, confidence / expected))
    return Rules(positive, negative)
