"""The Markov chain of Marques and Belo: sessions run from START through queries to END."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import TypeVar

START, END = "(start)", "(end)"

State = Hashable
S = TypeVar("S", bound=State)


class Chain:
    """Built from how often each state followed another. Edges carry `count` and `probability`."""

    def __init__(self, counts: Mapping[tuple[State, State], float]) -> None:
        import networkx as nx  # a learning round needs no graph, and this takes a quarter of a second

        leaving: dict[State, float] = {}
        for (state, _), count in counts.items():
            leaving[state] = leaving.get(state, 0) + count
        self.graph: nx.DiGraph[State] = nx.DiGraph()
        self.graph.add_nodes_from((START, END))
        self.graph.add_edges_from(
            (state, following, {"count": count, "probability": count / leaving[state]})
            for (state, following), count in counts.items()
            if count > 0
        )

    @property
    def states(self) -> set[State]:
        """The queries in it: the views to materialise."""
        return set(self.graph) - {START, END}

    def pruned(self, minconf: float) -> "Chain":
        """Without the edges below `minconf`, and then without what START no longer reaches.

        The probabilities stay those of the whole chain.
        """
        import networkx as nx

        confident = nx.subgraph_view(
            self.graph, filter_edge=lambda a, b: self.graph[a][b]["probability"] >= minconf
        )
        chain = Chain({})
        chain.graph.add_edges_from(confident.edges([START, *nx.descendants(confident, START)], data=True))
        return chain

    def main_route(self) -> list[State]:
        edges = self.graph.edges(data=True)
        return main_route({(state, to): edge["count"] for state, to, edge in edges}, START)


def main_route(counts: Mapping[tuple[S, S], float], start: S) -> list[S]:
    """The queries met by always taking the likeliest edge that does not lead back, from `start` to END."""
    edges: defaultdict[S, dict[S, float]] = defaultdict(dict)
    for (state, following), count in counts.items():
        edges[state][following] = count
    route: dict[S, None] = {}
    state = start
    while onward := {to: count for to, count in edges[state].items() if to not in route}:
        state = max(onward, key=lambda to: (onward[to], to != END))
        if state == END:
            break
        route[state] = None
    return list(route)
