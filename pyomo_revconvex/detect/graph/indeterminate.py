"""Quotients such as `(a - b) / log(a / b)`, which are only rounding where both sides vanish."""

from __future__ import annotations

from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.detect.graph.nodes import Graph, Sum
from pyomo_revconvex.functions import Log, Product, Quotient

# Sums and products are looked into this deep.
_DEPTH = 4


class Indeterminates:
    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._quotients = [
            (node, call.args)
            for node, call in graph.calls()
            if call.function == Quotient() and any(self._has_log(arg, _DEPTH) for arg in call.args)
        ]

    def at(self, values: Floats, rel_tol: float) -> list[int]:
        """Return the quotients whose two sides are both zero to this relative tolerance."""
        return [
            node
            for node, args in self._quotients
            if all(abs(values[arg]) < rel_tol * self._size(arg, values, _DEPTH) for arg in args)
        ]

    def _has_log(self, node: int, depth: int) -> bool:
        call = self._graph.as_call(node)
        if call and call.function != Product():
            return call.function == Log()
        return depth > 0 and any(self._has_log(n, depth - 1) for n in self._graph.children(node))

    def _size(self, node: int, values: Floats, depth: int) -> float:
        """Return the magnitude that the node's rounding error is relative to."""
        content, own = self._graph.nodes.get(node) if depth else None, abs(values.item(node))
        if isinstance(content, Sum):
            terms = content.terms.items()
            return abs(content.constant) + sum(
                abs(a) * self._size(n, values, depth - 1) for n, a in terms
            )
        if content and content.function == Product():
            pairs = content.args, content.args[::-1]
            return max(abs(values.item(a)) * self._size(b, values, depth - 1) for a, b in pairs)
        return max(own, 1.0) if content and content.function == Log() else own
