"""The clustering of Chen, Bhowmick and Chia: initialise, make disjoint by Intra, merge by Inter.

Equal trees are handled once, weighted by their requests. The result does not depend on their order.
"""

import heapq
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from itertools import combinations

from clustering.trees.paths import Path, Tree

_MAX_CHOICES = 8  # initial clusters that one tree joins: those with the largest labels
_MIN_SHARED = 2  # edges; one alone is usually the trunk of the whole document


class Group:
    """A cluster in the making, with the merged tree of its members."""

    def __init__(self, label: Tree, cluster_support: float) -> None:
        self.label = label
        self.stem = label  # what the labels that were merged into this one share
        self.members: dict[Tree, int] = {}
        self.requests = 0
        self._cluster_support = cluster_support
        self._holders: Counter[Path] = Counter()

    def add(self, tree: Tree, requests: int) -> None:
        self.members[tree] = requests
        self.requests += requests
        for edge in tree:
            self._holders[edge] += requests

    def absorb(self, other: "Group") -> None:
        for tree, requests in other.members.items():
            self.add(tree, requests)

    def frequent_edges(self) -> Tree:
        return Tree(e for e, count in self._holders.items() if count / self.requests >= self._cluster_support)

    def intra(self) -> float:
        """Dissimilarity inside the cluster: the share of its edges that are infrequent."""
        return 1 - len(self.frequent_edges()) / len(self._holders)


def inter(edges: Tree, others: Tree) -> float:
    """Similarity of one cluster to another by their frequent edges, from -1 to 1."""
    return (2 * len(edges & others) - len(edges)) / len(edges) if edges else -1.0


def are_close(edges: Tree, others: Tree) -> bool:
    """Whether Inter is negative in neither direction and positive in one."""
    twice_shared = 2 * len(edges & others)
    return twice_shared >= max(len(edges), len(others)) and twice_shared > min(len(edges), len(others))


def likeness(edges: Tree, others: Tree) -> float:
    return len(edges & others) / len(edges | others)


def initialise(requests: Mapping[Tree, int], subtrees: list[Tree], cluster_support: float) -> list[Group]:
    """Puts each tree in the cluster of each maximal subtree that it holds. `subtrees` is largest first."""
    frequent = Tree().union(*subtrees)
    labels: dict[Tree, list[Tree]] = {}
    groups = {subtree: Group(subtree, cluster_support) for subtree in subtrees}
    for tree, count in requests.items():
        part = tree & frequent
        if part not in labels:
            labels[part] = [part] if part in groups else _maximal_in(part, subtrees)
        for label in labels[part]:
            groups[label].add(tree, count)
    return [group for group in groups.values() if group.members]


def _maximal_in(tree: Tree, subtrees: list[Tree]) -> list[Tree]:
    found: list[Tree] = []
    for subtree in filter(tree.issuperset, subtrees):
        if not any(subtree < larger for larger in found):
            found.append(subtree)
            if len(found) == _MAX_CHOICES:
                break
    return found


def make_disjoint(groups: Iterable[Group], cluster_support: float) -> list[Group]:
    """Keeps each tree only in the cluster with the least Intra."""
    placed: set[Tree] = set()
    disjoint = []
    for group in sorted(groups, key=Group.intra):
        kept = Group(group.label, cluster_support)
        for tree in group.members.keys() - placed:
            kept.add(tree, group.members[tree])
        placed.update(kept.members)
        if kept.members:
            disjoint.append(kept)
    return disjoint


def merge(groups: Iterable[Group]) -> list[Group]:
    """Merges close clusters, the closest first, until none are close."""
    alive = {number: (group, group.frequent_edges()) for number, group in enumerate(groups)}
    newest = len(alive)

    def close(pairs: Iterable[tuple[int, int]]) -> Iterator[tuple[float, int, int]]:
        for first, second in pairs:
            edges, others = alive[first][1], alive[second][1]
            if are_close(edges, others):
                yield -inter(edges, others) - inter(others, edges), first, second

    queue = sorted(close(combinations(alive, 2)))
    while queue:
        _, first, second = heapq.heappop(queue)
        if first in alive and second in alive:
            group = _joined(*alive.pop(first), *alive.pop(second))
            others = list(alive)
            newest += 1
            alive[newest] = group, group.frequent_edges()
            for pair in close((other, newest) for other in others):
                heapq.heappush(queue, pair)
    return [group for group, _ in alive.values()]


def _joined(group: Group, edges: Tree, other: Group, others: Tree) -> Group:
    label = other.label if inter(edges, others) > inter(others, edges) else group.label
    smaller, larger = sorted((group, other), key=lambda group: len(group.members))
    larger.absorb(smaller)
    larger.label, larger.stem = label, group.stem & other.stem
    return larger


def dissolve(groups: list[Group], min_requests: int) -> list[Group]:
    """Drops the clusters that are left too small. Each joins the one most like it, or is set aside."""
    kept = {group: group.frequent_edges() for group in groups if group.requests >= min_requests}
    for group in groups:
        if group not in kept:
            edges = group.frequent_edges()
            alike = [other for other in kept if len(edges & kept[other]) >= _MIN_SHARED]
            if alike:
                max(alike, key=lambda other: likeness(edges, kept[other])).absorb(group)
    return list(kept)
