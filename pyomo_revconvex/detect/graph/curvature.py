"""Proving curvature by the composition rule of disciplined convex programming.

`sign * f(u)` is convex if `sign * f` is convex, and each argument is convex where that function
rises, concave where it falls, and affine where it may do either.
"""

from __future__ import annotations

from pyomo_revconvex.detect.graph.nodes import Graph, Sum, bottom_up
from pyomo_revconvex.functions import Shape


class Curvature:
    """Applies the rule to a graph, once its ranges are final."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._shapes: dict[int, Shape] = {}
        self._convex_signs: dict[int, set[int]] = {}

    def shape(self, node: int) -> Shape:
        """Return the shape of a node's own operation on the ranges of its children."""
        if node not in self._shapes:
            content = self.graph.nodes[node]
            if isinstance(content, Sum):
                slopes = tuple([1 if a > 0 else -1 for a in content.terms.values()])
                self._shapes[node] = Shape(slopes, convex=True, concave=True)
            else:
                self._shapes[node] = content.function.shape(self.graph.box(content.args))
        return self._shapes[node]

    def pushes(self, node: int, sign: int) -> list[tuple[int, int]]:
        """Return the (child, sign) pairs that are pushed down when `sign * node` is."""
        return [
            (child, child_sign)
            for child, slope in zip(self.graph.children(node), self.shape(node).slopes, strict=True)
            if child < 0 and not self.graph.is_affine(child)
            for child_sign in ((sign * slope,) if slope else (1, -1))
        ]

    def is_convex(self, node: int, sign: int) -> bool:
        """Return whether `sign * node` is proved convex."""
        if self.graph.is_affine(node):
            return True
        known = self._convex_signs
        if node not in known:
            for current in bottom_up([node], self._open_children):
                self.graph.clock.check()
                known[current] = {
                    side
                    for side in (1, -1)
                    if self.shape(current).is_convex(side)
                    and all(push in known[child] for child, push in self.pushes(current, side))
                }
        return sign in known[node]

    def split(self, total: Sum) -> tuple[Sum, Sum]:
        """Return the convex terms of a sum with its constant, and the other terms."""
        others = {
            node: a
            for node, a in total.terms.items()
            if node < 0 and not self.is_convex(node, 1 if a > 0 else -1)
        }
        convex = dict(total.terms)
        for node in others:
            del convex[node]
        return Sum(convex, total.constant), Sum(others)

    def _open_children(self, node: int) -> list[int]:
        return [
            child
            for child in self.graph.children(node)
            if child < 0 and not self.graph.is_affine(child) and child not in self._convex_signs
        ]
