"""Reading `Expr_if`: each comparison becomes a step, and each branch is gated by it."""

from __future__ import annotations

import math
from typing import Any

from pyomo.common.numeric_types import native_types, value
from pyomo.core.expr import (
    EqualityExpression,
    InequalityExpression,
    MaxExpression,
    MinExpression,
    RangedExpression,
    is_fixed,
    polynomial_degree,
    replace_expressions,
)
from pyomo.repn import generate_standard_repn

from pyomo_revconvex import tolerances
from pyomo_revconvex.detect.graph.nodes import Graph, Origin, Sum, bottom_up, combination
from pyomo_revconvex.detect.graph.refusals import refusal, refuse
from pyomo_revconvex.functions import Declared, Gated, Quotient, Step

_ONE = Sum({}, 1.0)
_MAY_LACK_A_VALUE = {"pow", "div", "sqrt", "log", "log10", "asin", "acos", "acosh", "atanh"}
# `smaller < larger` if it is strict, and otherwise `smaller <= larger`.
_Comparison = tuple[Any, Any, bool]


def arguments_of(choice: Any, component: Any) -> list[Any]:
    """Return both branches, and then both sides of each comparison."""
    comparisons = _comparisons(Origin(component, choice))
    chosen, otherwise = choice.args[1:]
    for smaller, larger, is_strict in comparisons:
        chosen = _kept_to(chosen, (smaller, larger, is_strict))
        if len(comparisons) == 1:
            otherwise = _kept_to(otherwise, (larger, smaller, not is_strict))
    return [chosen, otherwise, *(side for each in comparisons for side in each[:2])]


def chosen(graph: Graph, origin: Origin, args: list[Sum]) -> Sum:
    """Return the value of an `Expr_if`, given its arguments as `arguments_of` lists them."""
    first, second, *sides = args
    holds = _ONE
    for (smaller, larger, is_strict), low, high in zip(
        _comparisons(origin), sides[::2], sides[1::2], strict=True
    ):
        # A step is closed, so a strict comparison is the opposite of one.
        relation = InequalityExpression(
            (larger, smaller) if is_strict else (smaller, larger), False
        )
        graph.origin, sign = Origin(origin.component, relation), -1.0 if is_strict else 1.0
        step = Sum(
            {graph.call(Step(), graph.node(combination([(sign, high), (-sign, low)]))): sign},
            float(is_strict),
        )
        graph.origin = origin
        holds = _gated(graph, holds, step)
    _refuse_partial_branches(graph, [*first.terms, *second.terms])
    difference = combination([(1.0, first), (-1.0, second)])
    if all(map(graph.is_affine, difference.terms)):
        return combination([(1.0, second), (1.0, _gated(graph, holds, difference))])
    fails = combination([(-1.0, holds)], 1.0)
    return combination([(1.0, _gated(graph, holds, first)), (1.0, _gated(graph, fails, second))])


def _comparisons(origin: Origin) -> list[_Comparison]:
    condition = origin.expression.args[0]
    while condition.is_named_expression_type():
        condition = condition.args[0]
    if isinstance(condition, InequalityExpression):
        return [(*condition.args, condition.strict)]
    if isinstance(condition, RangedExpression):
        lower, body, upper = condition.args
        return [(lower, body, condition.strict[0]), (body, upper, condition.strict[1])]
    if isinstance(condition, EqualityExpression):
        first, second = condition.args
        return [(first, second, False), (second, first, False)]
    raise refusal(origin, "its condition is not a comparison", "write it as one, such as x >= 1")


def _gated(graph: Graph, gate: Sum, total: Sum) -> Sum:
    if not (gate.terms and total.terms):
        return total.times(gate.constant) if total.terms else gate.times(total.constant)
    return Sum({graph.call(Gated(), graph.node(gate), graph.node(total)): 1.0})


def _kept_to(branch: Any, comparison: _Comparison) -> Any:
    """Keep a variable on its side of the threshold, where the branch may need that for a value."""
    smaller, larger, is_strict = comparison
    if not _may_lack_a_value(branch) or polynomial_degree(excess := larger - smaller) != 1:
        return branch
    form = generate_standard_repn(excess, quadratic=False)
    if len(form.linear_vars) != 1:
        return branch
    (variable,), (slope,) = form.linear_vars, form.linear_coefs
    edge = float(-form.constant / slope)
    unit = min([1.0, *(abs(end - edge) for end in variable.bounds if end not in (None, edge))])
    edge += math.copysign(is_strict * tolerances.JUMP_MARGIN * max(abs(edge), unit), slope)
    kept = (MaxExpression if slope > 0 else MinExpression)((variable, edge))
    return replace_expressions(branch, {id(variable): kept})


def _may_lack_a_value(expression: Any) -> bool:
    pending, seen = [expression], set()
    for item in pending:
        if (
            item.__class__ not in native_types
            and item.is_expression_type()
            and id(item) not in seen
        ):
            seen.add(id(item))
            pending += item.args
            is_plain = item.is_numeric_type() and not item.is_named_expression_type()
            name = item.getname() if is_plain else None
            if name in _MAY_LACK_A_VALUE and not is_fixed(item):
                last = item.args[-1]
                is_harmless = is_fixed(last) and (name == "div" or value(last) in range(2, 9))
                if not is_harmless:
                    return True
    return False


def _refuse_partial_branches(graph: Graph, nodes: list[int]) -> None:
    """A function's domain binds everywhere, but that of a branch must not where it is not taken."""
    for node in bottom_up(nodes, graph.children):
        if call := graph.as_call(node):
            function, (low, high) = call.function, graph.range(call.args[-1])
            is_safe = function.domain[0] <= low and high <= function.domain[1]
            edges = [end for end in (low, high) if end in function.domain and abs(end) < math.inf]
            is_safe &= all(abs(function.value(edge)) < math.inf for edge in edges)
            is_safe &= not (function == Quotient() and low <= 0 <= high)
            if not is_safe or isinstance(function, Declared):
                refuse(
                    graph.origins[node],
                    "in a branch of Expr_if, it may have no value where the other branch is taken",
                    "keep its argument inside its domain, by bounds or by MaxExpression",
                )
