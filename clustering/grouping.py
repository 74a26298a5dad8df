"""The clustering of Chen, Bhowmick and Chia: initialise, make disjoint by Intra, merge by Inter.

Equal trees are handled once, weighted by their requests. The result does not depend on their order.
"""

import heapq
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from itertools import combinations

from clustering.trees.paths import Path, Tree

_MAX_CHOICES = 8  # initial clusters that one tree joins: those with the largest labels
_CORE_SUPPORT = 0.95
_FEW = 3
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

    def emptied(self) -> "Group":
        group = Group(self.label, self._cluster_support)
        group.stem = self.stem
        return group

    def frequent_edges(self) -> Tree:
        return self._edges(self._cluster_support)

    def core_edges(self) -> Tree:
        return self._edges(_CORE_SUPPORT)

    def intra(self) -> float:
        """Dissimilarity inside the cluster: the share of its edges that are infrequent."""
        return 1 - len(self.frequent_edges()) / len(self._holders)

    def _edges(self, support: float) -> Tree:
        return Tree(edge for edge, count in self._holders.items() if count / self.requests >= support)


def inter(edges: Tree, others: Tree) -> float:
    """Similarity of one cluster to another by their frequent edges, from -1 to 1."""
    return (2 * len(edges & others) - len(edges)) / len(edges) if edges else -1.0


def are_close(edges: Tree, others: Tree) -> bool:
    """Whether Inter is negative in neither direction and positive in one."""
    twice_shared = 2 * len(edges & others)
    return twice_shared >= max(len(edges), len(others)) and twice_shared > min(len(edges), len(others))


def likeness(edges: Tree, others: Tree) -> float:
    return len(edges & others) / len(edges | others)


def group_trees(
    requests: Mapping[Tree, int], subtrees: list[Tree], min_requests: int, cluster_support: float
) -> list[Group]:
    """The clusters, largest first. A tree that is in none is an outlier."""
    groups = merge(make_disjoint(initialise(requests, subtrees, cluster_support)))
    # The paper ends here.
    groups = join_bare(merge(settle(groups, min_requests)))
    return sorted(settle(groups, min_requests), key=lambda group: -group.requests)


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


def make_disjoint(groups: Iterable[Group]) -> list[Group]:
    """Keeps each tree only in the cluster with the least Intra."""
    placed: set[Tree] = set()
    disjoint = []
    for group in sorted(groups, key=Group.intra):
        kept = group.emptied()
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
    for tree, requests in smaller.members.items():
        larger.add(tree, requests)
    larger.label, larger.stem = label, group.stem & other.stem
    return larger


def join_bare(groups: list[Group]) -> list[Group]:
    """Joins a topic's barest queries to those that add optional parts, which Inter finds too different.

    Where more than two clusters have the same core, it is a trunk that topics share.
    """
    by_core: dict[Tree, list[Group]] = {}
    for group in groups:
        by_core.setdefault(group.core_edges(), []).append(group)
    joined = []
    for core, alike in by_core.items():
        edges = [group.frequent_edges() for group in alike]
        is_one_topic = len(alike) == 2 and core in edges
        joined += [_joined(alike[0], edges[0], alike[1], edges[1])] if is_one_topic else alike
    return joined


def settle(groups: list[Group], min_requests: int) -> list[Group]:
    """Moves each tree to the cluster that it is most like, and dissolves the clusters that are too small.

    Intra alone would not do: it lets rare edges scare a tree away from its own topic. A tree that loses its
    cluster and is like no other is set aside.
    """
    kept = sorted((group for group in groups if group.requests >= min_requests), key=lambda g: -g.requests)
    edges = {group: group.frequent_edges() for group in kept}
    settled = {group: group.emptied() for group in kept}
    for group in groups:
        for tree, requests in group.members.items():
            choices = [other for other in kept if other is group or _may_join(tree, edges[other])]
            if choices:
                settled[max(choices, key=lambda other: likeness(tree, edges[other]))].add(tree, requests)
    return [group for group in settled.values() if group.members]


def _may_join(tree: Tree, edges: Tree) -> bool:
    """Whether they share three quarters of the smaller one, or half of it and all but a few edges."""
    shared, size = len(tree & edges), min(len(tree), len(edges))
    return shared >= _MIN_SHARED and size - shared <= max(size / 4, min(size / 2, _FEW))
