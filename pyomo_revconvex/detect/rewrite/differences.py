"""Rows that hold because a monotone function keeps the order of its arguments.

`F(u) - F(v) >= 0` says no more than `u >= v` if F rises. In a longer sum, each term that is
subtracted is set off against terms of the same function at arguments that are no smaller. What is
left of those is bounded from below, and so is the linear part.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import NamedTuple

from pyomo_revconvex import tolerances
from pyomo_revconvex.core.context import Context
from pyomo_revconvex.detect.graph.nodes import Graph, Row, Sum
from pyomo_revconvex.detect.rewrite.normal_form import NormalForm
from pyomo_revconvex.detect.rewrite.orders import Argument, Orders
from pyomo_revconvex.functions import Curve, Interval, Log, Power, Univariate, intervals

# Comparing more pairs of terms would take longer than the row that it might spare.
_MOST_PAIRS = 10_000


class _Term(NamedTuple):
    """`weight * slope * function(argument)`, of which `slope * function` rises."""

    weight: float
    slope: int
    function: Univariate
    argument: Argument

    def values(self, arguments: Interval) -> Interval:
        return intervals.scale(self.function.range([arguments]), self.slope)


class _Side(NamedTuple):
    """`linear + all terms >= 0`. The terms of a group have one function and one slope."""

    groups: list[list[_Term]]
    linear: Sum
    # The size of the numbers that went into the constant.
    size: float


def without_implied_rows(form: NormalForm, context: Context) -> NormalForm:
    """Drop the sides of rows that the order of their arguments implies, or state that order.

    The same object comes back if nothing changes.
    """
    sides = {
        (number, sign): side
        for number, row in enumerate(form.rows)
        if row.lower < row.upper
        for sign, side in _sides(form, row)
        if side and _is_promising(form, row, side)
    }
    orders, rows, added = _orders(form, list(sides.values()), context), list(form.rows), []
    # What the short rows say of the order serves the long ones.
    for (number, sign), side in sorted(sides.items(), key=lambda s: len(rows[s[0][0]].body.terms)):
        row = rows[number]
        if not _is_implied(side, orders):
            if not (pair := _equivalent_order(side, orders)):
                continue
            orders.record(*pair)
            added.append(Row(orders.difference(*pair), 0.0, math.inf, row.component))
        rows[number] = row._replace(lower=-math.inf) if sign > 0 else row._replace(upper=math.inf)
    if all(new is old for new, old in zip(rows, form.rows, strict=True)):
        return form
    rows = [row for row in rows if math.isfinite(row.lower) or math.isfinite(row.upper)]
    return replace(form, rows=rows + added)


def are_implied(form: NormalForm, context: Context) -> bool:
    """Return whether all of `form.rows` follow from the linear rows and the ranges of forms."""
    found = [side for row in form.rows for _, side in _sides(form, row)]
    sides = [side for side in found if side]
    orders = _orders(form, sides, context)
    sides.sort(key=lambda side: sum(map(len, side.groups)))
    return len(sides) == len(found) and all(_is_implied(side, orders) for side in sides)


def _sides(form: NormalForm, row: Row) -> Iterator[tuple[int, _Side | None]]:
    """Yield the finite sides with the sign of the body; None for one with other functions."""
    for sign, limit in ((1, row.lower), (-1, row.upper)):
        if math.isfinite(limit):
            form.graph.clock.check()
            excess = Sum(row.body.terms, row.body.constant - limit)
            yield sign, _as_side(form.graph, excess.times(sign))


def _as_side(graph: Graph, total: Sum) -> _Side | None:
    groups: dict[Hashable, list[_Term]] = defaultdict(list)
    constant, size = total.constant, abs(total.constant)
    for node, weight in total.terms.items():
        if node >= 0:
            continue
        function, args = graph.as_call(node) or (None, ())
        if not (isinstance(function, Univariate) and graph.is_affine(args[0])):
            return None
        if not (slope := function.shape(graph.box(args)).slopes[0]):
            return None
        # Rewriting has taken a factor of its own out of each argument of a power or a logarithm.
        unit = _unit(graph.as_sum(args[0])) if isinstance(function, Power | Log) else 1.0
        if isinstance(function, Log):
            constant += weight * math.log(unit)
            size += abs(weight * math.log(unit))
        factor = float(function.value(unit)) if isinstance(function, Power) else 1.0
        if not 0 < abs(weight * factor) < math.inf:
            return None
        term = _Term(weight * factor * slope, slope, function, Argument(args[0], unit))
        groups[function.program if isinstance(function, Curve) else function, slope].append(term)
    linear = Sum({node: a for node, a in total.terms.items() if node >= 0}, constant)
    return _Side(list(groups.values()), linear, size)


def _unit(argument: Sum) -> float:
    """Return the size of the part that the partial sums of one series have in common."""
    return abs(argument.constant or argument.terms[min(argument.terms)]) if argument.terms else 1.0


def _is_promising(form: NormalForm, row: Row, side: _Side) -> bool:
    """Return whether a side is worth LPs: it has a difference, or is a total of costs."""
    if any(term.weight < 0 for group in side.groups for term in group):
        return all(map(_is_covered, side.groups))
    return bool(side.groups) and all(n >= 0 or n in form.objective.terms for n in row.body.terms)


def _is_covered(group: list[_Term]) -> bool:
    weights = [term.weight for term in group]
    return sum(weights) >= -tolerances.ROUNDING * max(map(abs, weights))


def _orders(form: NormalForm, sides: list[_Side], context: Context) -> Orders:
    nodes = [term.argument.node for side in sides for group in side.groups for term in group]
    nodes += [node for side in sides for node in side.linear.terms]
    return Orders(form.graph, form.linear, form.graph.variables_under(nodes), context)


def _is_implied(side: _Side, orders: Orders) -> bool:
    least, size = 0.0, side.size
    for group in side.groups:
        for term in _left_over(group, orders):
            low, high = orders.range(term.argument)
            if term.weight > 0:
                low = min(max(low, orders.least(term.argument)), high)
            value = term.weight * term.values((low, high))[term.weight < 0]
            least, size = least + value, size + abs(value)
    return math.isfinite(size) and orders.reaches(side.linear, -least - tolerances.ROUNDING * size)


def _left_over(group: list[_Term], orders: Orders) -> list[_Term]:
    """Return terms that add up to no more than the group, with its rising differences taken out."""
    left = [term.weight for term in group]
    added, subtracted = ([n for n, a in enumerate(left) if sign * a > 0] for sign in (1, -1))
    if len(added) * len(subtracted) > _MOST_PAIRS:
        return group
    above = {j: [i for i in added if _tops(group[i], group[j], orders)] for j in subtracted}
    # The term with the least choice chooses first.
    for j in sorted(subtracted, key=lambda j: len(above[j])):
        for i in above[j]:
            amount = min(left[i], -left[j])
            left[i], left[j] = left[i] - amount, left[j] + amount
    return [
        term._replace(weight=weight)
        for term, weight in zip(group, left, strict=True)
        if abs(weight) > tolerances.ROUNDING * abs(term.weight)
    ]


def _tops(upper: _Term, lower: _Term, orders: Orders) -> bool:
    """Return whether one term's rising function is proved to be at least another's."""
    if _are_on_one_stretch(upper, lower, orders):
        return orders.is_above(upper.argument, lower.argument)
    first, second = (term.values(orders.range(term.argument)) for term in (upper, lower))
    return first[0] >= second[1]


def _are_on_one_stretch(first: _Term, second: _Term, orders: Orders) -> bool:
    """Return whether their ranges meet: the function is monotone on each, and so then on both."""
    low, high = intervals.intersect(orders.range(first.argument), orders.range(second.argument))
    return low <= high


def _equivalent_order(side: _Side, orders: Orders) -> tuple[Argument, Argument] | None:
    """Return (u, v) if the side is `F(u) >= F(v)`, and F rises strictly."""
    if side.linear != Sum({}) or [len(group) for group in side.groups] != [2]:
        return None
    lower, upper = sorted(side.groups[0], key=lambda term: term.weight)
    # Where a curve levels off, the last digit of a weight is worth a long step of its argument.
    elasticity = abs(upper.function.exponent) if isinstance(upper.function, Power) else 0.0
    if abs(upper.weight + lower.weight) > tolerances.CANCELLED * elasticity * upper.weight:
        return None
    for term in (upper, lower):
        low, high = orders.range(term.argument)
        least, most = term.values((low, high))
        # The order would let both arguments rest on a pole.
        if math.isinf(least) > math.isinf(low) or math.isinf(most) > math.isinf(high):
            return None
        # A curve that is flat on a stretch is flat everywhere, as `sin(u)**2 + cos(u)**2` is.
        if most - least <= tolerances.SAMPLE_NOISE * min(abs(least), abs(most)):
            return None
    return (upper.argument, lower.argument) if _are_on_one_stretch(upper, lower, orders) else None
