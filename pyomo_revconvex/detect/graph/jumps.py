"""Rewriting a jump of `Expr_if`, `floor` or `ceil`: its range, and the end of its open side."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.detect.graph.nodes import Call, Graph, Sum
from pyomo_revconvex.functions import Floor, Interval, Jump, WrittenJump
from pyomo_revconvex.functions.intervals import magnitude

_LARGEST_DENOMINATOR = 100_000


def jumps_in(graph: Graph) -> dict[int, Call]:
    return {node: call for node, call in graph.calls() if isinstance(call.function, Jump)}


def jump_margin(graph: Graph, function: Jump, argument: Sum) -> float:
    """Return how far from a jump to place a point, relative to its threshold or unit."""
    unit = min(
        max(map(abs, argument.terms.values()), default=1.0), magnitude(graph.range_of(argument))
    )
    unit = 1.0 if isinstance(function, Floor) else unit
    return tolerances.JUMP_MARGIN * max(abs(argument.constant), unit)


def applied(graph: Graph, function: Jump, argument: Sum, written: WrittenJump) -> Sum:
    """Return the jump with its margin, or its value if the argument cannot pass one."""
    (low, high), rounding = _range_as_written(graph, function, argument, written)
    if low == high:
        return Sum({}, low)
    distance = margin = 0.0
    if len(written.continuous):
        margin = jump_margin(graph, function, argument)
    elif _is_sum_of_integers(graph, argument) and written.agrees_with_fractions(
        graph.lower, graph.upper
    ):
        distance = _nearest_below(argument, is_periodic=isinstance(function, Floor))
    # With neither, both values are allowed at a jump until the search has fixed its integers.
    jump = replace(function, distance=distance, margin=margin, rounding=rounding, written=written)
    graph.restrict(node := graph.call(jump, graph.node(argument)), (low, high))
    return Sum({node: 1.0})


def _is_sum_of_integers(graph: Graph, argument: Sum) -> bool:
    """Return whether a sum that has no continuous variable has only variables and jumps."""
    calls = (graph.as_call(node) for node in argument.terms if node < 0)
    return bool(argument.terms) and all(call and isinstance(call.function, Jump) for call in calls)


def _range_as_written(
    graph: Graph, function: Jump, argument: Sum, written: WrittenJump
) -> tuple[Interval, float]:
    """Return the jump's range, and the rounding of its argument if that is what widens it."""
    ends = graph.range_of(argument)
    own, (least, most) = function.range([ends]), written.range(graph.lower, graph.upper)
    roundings = [
        tolerances.CANCELLED * (written.threshold + abs(argument.constant) + abs(end))
        for end in np.nan_to_num(ends, posinf=0.0, neginf=0.0).tolist()
    ]
    low, high = function.value(np.add(ends, [-roundings[0], roundings[1]])).tolist()
    low, high = max(low, least), min(high, most)
    rounding = max(roundings[0] if low < own[0] else 0.0, roundings[1] if high > own[1] else 0.0)
    return (min(low, high), high), rounding


def _nearest_below(argument: Sum, *, is_periodic: bool) -> float:
    """Return how near a sum of integers can come to a jump from below; 0 if that is not known."""
    numbers = [argument.constant, *argument.terms.values(), *([1.0] if is_periodic else [])]
    fractions = [Fraction(number).limit_denominator(_LARGEST_DENOMINATOR) for number in numbers]
    if not all(map(_is_same, fractions, numbers)):
        return 0.0
    shift, *steps = fractions
    common = math.lcm(*(step.denominator for step in steps))
    step = Fraction(math.gcd(*(int(step * common) for step in steps)), common)
    return float(step - shift % step) * (1 - tolerances.JUMP_MARGIN)


def _is_same(fraction: Fraction, number: float) -> bool:
    return math.isclose(fraction, number, rel_tol=tolerances.LAST_DIGITS)
