"""Rows with one function and a constant limit, replaced by equivalent rows that are easier."""

from __future__ import annotations

import math

from pyomo_revconvex import tolerances
from pyomo_revconvex.detect.graph import quadratics
from pyomo_revconvex.detect.graph.nodes import Call, Row, Sum, combination
from pyomo_revconvex.detect.rewrite import monomials
from pyomo_revconvex.detect.rewrite.rewriting import Rewriter, norm
from pyomo_revconvex.functions import Log, Monomial, Norm, Quotient, Univariate
from pyomo_revconvex.functions.intervals import intersect

# Completing more squares takes longer than the row that it might spare.
_MOST_COMPLETED = 100


def simplified(rewriter: Rewriter, row: Row) -> list[Row]:
    """Return rows that say the same, without the sides that always hold."""
    graph = rewriter.graph
    # The terms of an expanded square do not reach their extremes together.
    completed = quadratics.complete_squares(graph, row.body, _MOST_COMPLETED)
    low, high = intersect(graph.range_of(row.body), graph.range_of(completed))
    limits = {1: row.upper if high - tolerances.ROUNDING * abs(row.upper) > row.upper else math.inf}
    limits[-1] = row.lower if low + tolerances.ROUNDING * abs(row.lower) < row.lower else -math.inf
    rows = []
    for side, limit in limits.items():
        if math.isinf(limit):
            continue
        excess = first = combination([(side, row.body)], -side * limit)
        while easier := _unwrapped(rewriter, excess) or _cone(rewriter, excess):
            excess = easier
        if excess is not first:
            most = rewriter.rounding_in(excess) - excess.constant
            rows.append(Row(Sum(excess.terms), -math.inf, most, row.component))
            limits[side] = side * math.inf
    if math.isfinite(limits[1]) or math.isfinite(limits[-1]):
        rows.append(Row(row.body, limits[-1], limits[1], row.component))
    return rows


def _unwrapped(rewriter: Rewriter, excess: Sum) -> Sum | None:
    """Return an equivalent of `excess <= 0` without its outermost function."""
    graph = rewriter.graph
    only = excess.only_term()
    call = graph.as_call(only[0]) if only else None
    if not (only and call):
        return None
    graph.origin = graph.origins[only[0]]
    # The row is `sign * call <= sign * limit`.
    sign, limit = (1 if only[1] > 0 else -1), -excess.constant / only[1]
    function, args = call.function, [graph.as_sum(arg) for arg in call.args]
    if isinstance(function, Univariate):
        return _inverted(rewriter, call, sign, limit)
    if isinstance(function, Norm) and limit > 0:
        squares = [(sign, quadratics.square(graph, arg)) for arg in args]
        return combination(squares, -sign * limit**2)
    if isinstance(function, Quotient):
        multiplied_out = combination([(sign, args[0]), (-sign * limit, args[1])])
        return rewriter.regrouped(multiplied_out, 1, exact=True).total
    if function.exponents:
        return _in_logarithms(rewriter, call, only[0], excess)
    return None


def _inverted(rewriter: Rewriter, call: Call, sign: int, limit: float) -> Sum | None:
    box = rewriter.graph.box(call.args)
    direction = sign * call.function.shape(box).slopes[0]
    allowed = (-math.inf, limit) if sign > 0 else (limit, math.inf)
    low, high = call.function.narrow(box, allowed)[0]
    if low > high:
        # The edge is beyond the box, perhaps only by rounding.
        low, high = call.function.narrow(call.function.widen(box), allowed)[0]
    edge = high if direction > 0 else low
    if not direction or low > high or not math.isfinite(edge):
        return None
    return combination([(direction, rewriter.graph.as_sum(call.args[0]))], -direction * edge)


def _in_logarithms(rewriter: Rewriter, call: Call, node: int, excess: Sum) -> Sum | None:
    """Return a limit on a product of nonnegative factors as a limit on a sum of logarithms."""
    graph, weight = rewriter.graph, excess.terms[node]
    if call.function.shape(graph.box(call.args)).is_convex(1 if weight > 0 else -1):
        return None
    (flip, exponents), unknown = monomials.oriented(
        graph, rewriter.signs, monomials.factors_of(graph, node)
    )
    # A factor that is held at zero has no logarithm.
    if unknown or not exponents or min(high for _, high in graph.box(exponents)) <= 0:
        return None
    sign, limit = (1 if weight * flip > 0 else -1), -excess.constant / (weight * flip)
    becomes_convex = all(sign * exponent < 0 for exponent in exponents.values())
    # For two factors the envelope of the product is tighter than two secants.
    has_secants = isinstance(call.function, Monomial) and min(graph.box(exponents))[0] > 0
    if limit <= 0 or not (becomes_convex or has_secants):
        return None
    logs = {graph.call(Log(), factor): sign * exponent for factor, exponent in exponents.items()}
    return Sum(logs, -sign * math.log(limit))


def _cone(rewriter: Rewriter, excess: Sum) -> Sum | None:
    """Return `squares + c <= t**2`, with t of known sign, as a norm that is at most |t|."""
    graph = rewriter.graph
    weights = quadratics.squares_in(graph, excess) if excess.constant >= 0 else None
    negative = [node for node, weight in (weights or {}).items() if weight < 0]
    if not weights or len(negative) != 1 or len(weights) < 2:
        return None
    sign = rewriter.signs.of(negative[0])
    if not sign:
        return None
    radius = -sign * math.sqrt(-weights.pop(negative[0]))
    length = Sum({norm(graph, weights, excess.constant): 1.0})
    return combination([(1.0, length), (radius, graph.as_sum(negative[0]))])
