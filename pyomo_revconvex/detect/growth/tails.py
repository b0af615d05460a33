"""Bounds on how fast the nodes of a graph grow, given those of its variables."""

from __future__ import annotations

from collections.abc import Iterable

from pyomo_revconvex.detect.graph.nodes import Call, Graph, Sum
from pyomo_revconvex.functions.tails import Tail


def fill_tails(graph: Graph, nodes: Iterable[int], tails: dict[int, Tail]) -> None:
    """Add the tails of the nodes that have none yet; children come before their parents."""
    for node in nodes:
        if node not in tails:
            content = graph.nodes[node]
            if isinstance(content, Call):
                tails[node] = content.function.tail([tails[arg] for arg in content.args])
            else:
                tails[node] = tail_of(content, tails).safe()


def tail_of(total: Sum, tails: dict[int, Tail]) -> Tail:
    return Tail.of_sum(total.constant, [(a, tails[node]) for node, a in total.terms.items()])
