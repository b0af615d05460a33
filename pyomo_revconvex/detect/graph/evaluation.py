"""Values of a graph's nodes at a point, computed on arrays."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.detect.graph.nodes import Call, Graph, Sum, bottom_up


class Sums:
    """Many sums over the nodes of a graph, evaluated together."""

    def __init__(self, sums: Sequence[Sum]) -> None:
        self.owners = np.repeat(np.arange(len(sums)), [len(total.terms) for total in sums])
        self.nodes = np.array([node for total in sums for node in total.terms], np.intp)
        self.weights = np.array([a for total in sums for a in total.terms.values()], float)
        self.constants = np.array([total.constant for total in sums], float)

    def terms(self, values: Floats) -> Floats:
        return self.weights * values[self.nodes]

    def __call__(self, values: Floats) -> Floats:
        return self.constants + np.bincount(self.owners, self.terms(values), len(self.constants))


def largest_by_owner(owners: Indices, values: Floats, count: int) -> Floats:
    largest = np.zeros(count)
    np.maximum.at(largest, owners, np.abs(values))
    return largest


class GraphEvaluator:
    """Computes every node and every defined variable, those of one depth and kind at once."""

    def __init__(self, graph: Graph, definitions: dict[int, Sum]) -> None:
        def children(node: int) -> Iterable[int]:
            below = definitions[node].terms if node >= 0 else graph.children(node)
            return [child for child in below if child < 0 or child in definitions]

        depths: dict[int, int] = {}
        batches: dict[tuple[int, Any, int], list[int]] = defaultdict(list)
        for node in bottom_up([*graph.nodes, *definitions], children):
            graph.clock.check()
            depths[node] = depth = 1 + max(map(depths.__getitem__, children(node)), default=0)
            content = graph.nodes.get(node)
            if isinstance(content, Call):
                batches[depth, content.function, len(content.args)].append(node)
            else:
                batches[depth, None, node >= 0].append(node)
        self._size = len(graph.lower) + len(graph.nodes)
        self._steps: list[tuple[Indices, Any, Any]] = []
        for key in sorted(batches, key=lambda key: key[0]):
            nodes, function = batches[key], key[1]
            if function is not None:
                args = np.array([list(graph.children(node)) for node in nodes]).T
                self._steps.append((np.array(nodes), function, args))
            else:
                sums = Sums([definitions.get(node) or graph.as_sum(node) for node in nodes])
                bounds = np.array(graph.box(nodes)).T if key[2] else None
                self._steps.append((np.array(nodes), sums, bounds))

    def __call__(self, x: Floats, given: Mapping[int, float] | None = None) -> Floats:
        """Return each node's value, unless it is `given`; NaN or infinite outside a domain."""
        values = np.empty(self._size)
        values[: len(x)] = x
        for nodes, operation, detail in self._steps:
            if not isinstance(operation, Sums):
                values[nodes] = operation.value(*values[detail])
            elif detail is None:
                values[nodes] = operation(values)
            else:
                values[nodes] = np.minimum(np.maximum(operation(values), detail[0]), detail[1])
            if given:
                values[list(given)] = list(given.values())
        return values
