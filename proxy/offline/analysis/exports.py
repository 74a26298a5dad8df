"""The chain for other programs: GraphML for Gephi, yEd and networkx, and DOT for Graphviz."""

import io
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import networkx as nx

from proxy.pages.formats import legible, shortened

DOT_LABEL = 60  # characters; the tooltip has more
DOT_TOOLTIP = 1000

_DOT_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;", "\n": " ", "\t": " "})


def as_graphml(chain: Mapping[str, Any]) -> bytes:
    route = chain["main_route"]
    on_route, steps = set(route), set(pairwise(route))
    graph: nx.DiGraph[str] = nx.DiGraph(level=chain["level"])
    for state in chain["states"]:
        known = {key: value for key, value in state.items() if key != "id" and value is not None}
        known |= {"label": _no_formula(legible(state["label"])), "main_route": state["id"] in on_route}
        graph.add_node(state["id"], **known)
    for edge in chain["edges"]:
        step = edge["source"], edge["target"]
        graph.add_edge(*step, count=edge["count"], probability=edge["probability"], main_route=step in steps)
    file = io.BytesIO()
    nx.write_graphml(graph, file, named_key_ids=True)
    return file.getvalue()


def as_dot(chain: Mapping[str, Any]) -> bytes:
    steps = set(pairwise(chain["main_route"]))
    lines = ["digraph chain {", "  rankdir=LR;", "  node [shape=box, style=rounded];"]
    for state in chain["states"]:
        label, tooltip = (_quoted(shortened(state["label"], most)) for most in (DOT_LABEL, DOT_TOOLTIP))
        lines.append(f'  "{state["id"]}" [label={label}, tooltip={tooltip}];')
    for edge in chain["edges"]:
        source, target = edge["source"], edge["target"]
        style = ", penwidth=3" if (source, target) in steps else ""
        lines.append(f'  "{source}" -> "{target}" [label="{edge["probability"]:.2f}"{style}];')
    return "\n".join([*lines, "}", ""]).encode()


def _quoted(text: str) -> str:
    """Graphviz reads backslash escapes and character entities inside quotes."""
    return f'"{legible(text).translate(_DOT_ESCAPES)}"'


def _no_formula(text: str) -> str:
    """Graph tools copy their node tables into spreadsheets."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
