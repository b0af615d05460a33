"""From nodes of a graph back to Pyomo expressions, without recursion."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Sequence
from typing import Any

import pyomo.core
from pyomo.core import Expr_if, quicksum, sqrt
from pyomo.core.expr import MaxExpression

from pyomo_revconvex.detect.graph.nodes import Call, Graph, Sum, bottom_up
from pyomo_revconvex.functions import ELEMENTARY, Declared

_OPERATIONS = {
    **{name: getattr(pyomo.core, name) for name in ("exp", "log", "sqrt", "floor", *ELEMENTARY)},
    "abs": abs,
    "if": Expr_if,
    "max": lambda *args: MaxExpression(args),
    "product": operator.mul,
    "quotient": operator.truediv,
    "sum": quicksum,
}
_WITHOUT_ABS = _OPERATIONS | {"abs": lambda y: sqrt(y**2)}


class ExpressionWriter:
    """Writes in the user's variables, except for the nodes that are given a stand-in."""

    def __init__(self, graph: Graph, variables: Sequence[Any], *, may_use_abs: bool = True) -> None:
        self._graph, self._variables = graph, variables
        self._operations = _OPERATIONS if may_use_abs else _WITHOUT_ABS
        # What a function is called on in place of a node.
        self.stand_ins: dict[int, Any] = {}
        # Sums that are written as other, equal sums, whose terms take their stand-ins.
        self.regrouped: dict[int, Sum] = {}
        self._written: dict[int, Any] = {}

    def sum(self, total: Sum) -> Any:
        return self._added(total, [*map(self.node, total.terms)])

    def node(self, node: int) -> Any:
        if node >= 0:
            return self._variables[node]
        if node not in self._written:
            for current in bottom_up([node], self._unwritten_children):
                self._written[current] = self._write(current)
        return self._written[node]

    def _unwritten_children(self, node: int) -> Iterable[int]:
        content = self.regrouped.get(node) or self._graph.nodes[node]
        if isinstance(content, Call) or node in self.regrouped:
            children = content.args if isinstance(content, Call) else content.terms
            needed = [child for child in children if child not in self.stand_ins]
        else:
            needed = list(content.terms)
        return [child for child in needed if child < 0 and child not in self._written]

    def _argument(self, node: int) -> Any:
        return self.stand_ins[node] if node in self.stand_ins else self.node(node)

    def _write(self, node: int) -> Any:
        if total := self.regrouped.get(node):
            return self._added(total, [*map(self._argument, total.terms)])
        content = self._graph.nodes[node]
        if isinstance(content, Sum):
            return self.sum(content)
        args = [*map(self._argument, content.args)]
        if isinstance(content.function, Declared):
            return self._graph.origins[node].expression._fcn(*args)
        return content.function.write(self._operations, *args)

    @staticmethod
    def _added(total: Sum, parts: list[Any]) -> Any:
        pairs = zip(total.terms.values(), parts, strict=True)
        return quicksum(float(weight) * part for weight, part in pairs) + float(total.constant)
