"""Reading `Expr_if`: each comparison becomes a 0-1 step, which multiplies its branch."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from pyomo.core.expr import (
    EqualityExpression,
    InequalityExpression,
    ProductExpression,
    RangedExpression,
)

from pyomo_revconvex.detect.graph.nodes import Graph, Origin, Sum, combination
from pyomo_revconvex.detect.graph.refusals import bad_data, refusal, shortened
from pyomo_revconvex.detect.read.branches import Comparison, branch_under, refuse_partial
from pyomo_revconvex.detect.read.pyomo_values import is_spelt_alike
from pyomo_revconvex.functions import Gated, Jump, Step

_ONE = Sum({}, 1.0)


class Gate(ProductExpression):  # type: ignore[misc]
    """A product whose first factor is 0 or 1. It is read as one `Gated`."""

    __slots__ = ()


def arguments_of(choice: Any, component: Any) -> list[Any]:
    """Return both branches, both sides of each comparison, and the risks of the branches."""
    comparisons = _comparisons(Origin(component, choice))
    opposites = [(larger, smaller, not strict) for smaller, larger, strict in comparisons]
    chosen = branch_under(choice.args[1], comparisons)
    otherwise = branch_under(choice.args[2], opposites if len(opposites) == 1 else [])
    sides = [side for each in comparisons for side in each[:2]]
    return [chosen.exact, otherwise.exact, *sides, *chosen.risks, *otherwise.risks]


def chosen(graph: Graph, origin: Origin, args: list[Sum]) -> Sum:
    """Return the value of an `Expr_if`, given its arguments as `arguments_of` lists them."""
    comparisons, (first, second, *rest) = _comparisons(origin), args
    sides, risks = rest[: 2 * len(comparisons)], rest[2 * len(comparisons) :]
    if not all(math.isfinite(sum(each.terms.values()) + each.constant) for each in (first, second)):
        raise bad_data(
            origin.component, f"a branch of {shortened(origin.expression)} is not finite"
        )
    holds = _ONE
    for (smaller, larger, is_strict), low, high in zip(
        comparisons, sides[::2], sides[1::2], strict=True
    ):
        # A step is closed, so a strict comparison is the opposite of one.
        relation = InequalityExpression(
            (larger, smaller) if is_strict else (smaller, larger), False
        )
        graph.origin, sign = Origin(origin.component, relation), -1.0 if is_strict else 1.0
        excess = combination([(sign, high), (-sign, low)])
        step = combination([(sign, _step(graph, excess))], float(is_strict))
        graph.origin = origin
        holds = gated(graph, holds, step)
    refuse_partial(graph, [node for risk in risks for node in risk.terms])
    fails = combination([(-1.0, holds)], 1.0)
    # A large penalty must not be added and then taken off again, at the cost of all other digits.
    if abs(first.constant) < abs(second.constant):
        first, second, holds, fails = second, first, fails, holds
    difference = combination([(1.0, first), (-1.0, second)])
    if all(map(graph.is_affine, difference.terms)):
        return combination([(1.0, second), (1.0, gated(graph, holds, difference))])
    return combination([(1.0, gated(graph, holds, first)), (1.0, gated(graph, fails, second))])


def _comparisons(origin: Origin) -> list[Comparison]:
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


def jump_of(graph: Graph, function: Jump, argument: Sum) -> Sum:
    """Return a jump for the graph's origin. Other spellings round differently, and stay apart."""
    while True:
        node = graph.call(function, graph.node(argument))
        if is_spelt_alike(graph.origins[node].expression, graph.origin.expression):
            return Sum({node: 1.0})
        function = replace(function, spelling=function.spelling + 1)


def _step(graph: Graph, excess: Sum) -> Sum:
    """Return the step at `excess >= 0`; a constant if the threshold is infinite."""
    if math.isnan(excess.constant) or not math.isfinite(sum(excess.terms.values())):
        origin = graph.origin
        raise bad_data(origin.component, f"{shortened(origin.expression)} holds NaN or infinity")
    if math.isinf(excess.constant) or not any(excess.terms.values()):
        return Sum({}, float(excess.constant >= 0))
    return jump_of(graph, Step(), excess)


def gated(graph: Graph, switch: Sum, total: Sum) -> Sum:
    if not (switch.terms and total.terms):
        if switch.terms and switch.constant and total.constant:
            switch = Sum({graph.node(switch): 1.0})
        return total.times(switch.constant) if total.terms else switch.times(total.constant)
    return Sum({graph.call(Gated(), graph.node(switch), graph.node(total)): 1.0})
