"""From nodes of a graph back to Pyomo expressions, without recursion."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import pyomo.core
from pyomo.core import Expr_if, exp, floor, log, quicksum, sqrt
from pyomo.core.expr import MaxExpression

from pyomo_revconvex import functions
from pyomo_revconvex.detect.graph.nodes import Call, Graph, Sum, bottom_up


class ExpressionWriter:
    """Writes in the user's variables, except for the nodes that are given a stand-in."""

    def __init__(self, graph: Graph, variables: Sequence[Any], *, may_use_abs: bool = True) -> None:
        self._graph, self._variables, self._may_use_abs = graph, variables, may_use_abs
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
        return self._applied(node, content.function, [*map(self._argument, content.args)])

    @staticmethod
    def _added(total: Sum, parts: list[Any]) -> Any:
        return _weighted(total.constant, [*zip(total.terms.values(), parts, strict=True)])

    def _applied(self, node: int, function: functions.Function, args: list[Any]) -> Any:
        y = args[0]
        match function:
            case functions.Power(exponent):
                return _power(y, exponent)
            case functions.Exp():
                return exp(y)
            case functions.Log():
                return log(y)
            case functions.Elementary(name):
                return getattr(pyomo.core, name)(y)
            case functions.Curve(program):
                return functions.run_program(program, y, partial(self._applied, node), _weighted)[
                    -1
                ]
            case functions.LogMean():
                return (y - 1) / log(y)
            case functions.Perspective(curve):
                return args[1] * self._applied(node, curve, [y / args[1]])
            case functions.Step():
                return Expr_if(y >= 0, 1, 0)
            case functions.Floor():
                return floor(y)
            case functions.Abs():
                return abs(y) if self._may_use_abs else sqrt(y**2)
            case functions.Polynomial(coefficients):
                return quicksum(float(a) * y**degree for degree, a in enumerate(coefficients) if a)
            case functions.Product() | functions.Gated():
                return y * args[1]
            case functions.Quotient():
                return y / args[1]
            case functions.Monomial(exponents):
                return math.prod(map(_power, args, exponents))
            case functions.Norm():
                return sqrt(quicksum(arg**2 for arg in args))
            case functions.Maximum():
                return MaxExpression(tuple(args))
            case functions.Declared():
                return self._graph.origins[node].expression._fcn(*args)
        raise NotImplementedError(f"{function} cannot be written as a Pyomo expression.")


def _weighted(constant: float, parts: list[tuple[float, Any]]) -> Any:
    return quicksum(float(weight) * part for weight, part in parts) + float(constant)


def _power(base: Any, exponent: float) -> Any:
    if exponent == 0.5:
        return sqrt(base)
    return base ** (int(exponent) if exponent % 1 == 0 else float(exponent))
