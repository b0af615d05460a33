"""How near to a jump of `Expr_if`, `floor` or `ceil` a point is placed on its open side."""

from __future__ import annotations

import math
from collections.abc import Set
from dataclasses import replace
from fractions import Fraction

from pyomo_revconvex import tolerances
from pyomo_revconvex.detect.graph.nodes import Call, Graph, Sum
from pyomo_revconvex.functions import Floor, Jump
from pyomo_revconvex.functions.intervals import magnitude

_LARGEST_DENOMINATOR = 100_000


def jumps_in(graph: Graph) -> dict[int, Call]:
    calls = ((node, each) for node, each in graph.nodes.items() if isinstance(each, Call))
    return {node: call for node, call in calls if isinstance(call.function, Jump)}


def jump_margin(graph: Graph, function: Jump, argument: Sum) -> float:
    """Return a small share of the threshold, or of the argument's unit if that is larger."""
    unit = min(
        max(map(abs, argument.terms.values()), default=1.0), magnitude(graph.range_of(argument))
    )
    unit = 1.0 if isinstance(function, Floor) else unit
    return tolerances.JUMP_MARGIN * max(abs(argument.constant), unit)


def applied(graph: Graph, function: Jump, argument: Sum, integers: Set[int]) -> Sum:
    """Return the jump with its margin, or its value if the argument cannot pass one."""
    low, high = function.range([graph.range_of(argument)])
    if low == high:
        return Sum({}, low)
    is_whole, is_periodic = argument.terms.keys() <= integers, isinstance(function, Floor)
    distance = _nearest_below(argument, is_periodic=is_periodic) if is_whole else 0.0
    margin = 0.0 if distance else jump_margin(graph, function, argument)
    jump = replace(function, distance=distance, margin=margin)
    return Sum({graph.call(jump, graph.node(argument)): 1.0})


def _nearest_below(argument: Sum, *, is_periodic: bool) -> float:
    """Return how near a sum of integers can come to a jump from below; 0 if that is not known."""
    numbers = [argument.constant, *argument.terms.values(), *[1.0] * is_periodic]
    fractions = [Fraction(number).limit_denominator(_LARGEST_DENOMINATOR) for number in numbers]
    if not all(map(_is_same, fractions, numbers)):
        return 0.0
    shift, *steps = fractions
    common = math.lcm(*(step.denominator for step in steps))
    step = Fraction(math.gcd(*(int(step * common) for step in steps)), common)
    return float(step - shift % step) * (1 - tolerances.JUMP_MARGIN)


def _is_same(fraction: Fraction, number: float) -> bool:
    return math.isclose(fraction, number, rel_tol=tolerances.LAST_DIGITS)
