"""Recognising the logarithmic mean `(a - b) / log(a / b)`, whose divisor may pass through zero."""

from __future__ import annotations

import math

from pyomo_revconvex import tolerances
from pyomo_revconvex.detect.graph.nodes import Graph, Sum, combination
from pyomo_revconvex.detect.rewrite.monomials import Factors
from pyomo_revconvex.functions import Log, LogMean, Perspective

# The exponential of a larger constant would overflow.
_LARGEST_SHIFT = 300


def with_log_means(graph: Graph, factors: Factors) -> Factors:
    """Replace each difference that is divided by the logarithm of its ratio, or the reverse."""
    if min(factors.exponents.values(), default=0.0) >= 0:
        return factors
    for node, exponent in list(factors.exponents.items()):
        if node >= 0 or exponent % 1 or not (found := _as_log_of_ratio(graph, graph.as_sum(node))):
            continue
        weight, first, second = found
        difference = combination([(1.0, first), (-1.0, second)])
        for other in [other for other, power in factors.exponents.items() if power == -exponent]:
            if scale := _multiple(graph.as_sum(other), difference, second.constant):
                if second.terms:
                    mean = graph.call(Perspective(LogMean()), graph.node(first), graph.node(second))
                else:
                    mean = graph.call(LogMean(), graph.node(first.times(1 / second.constant)))
                    scale *= second.constant
                ratio = Factors(scale / weight, {mean: 1.0, other: -1.0, node: 1.0})
                factors = factors.times(ratio.power(-exponent))
                break
    return factors


def _as_log_of_ratio(graph: Graph, total: Sum) -> tuple[float, Sum, Sum] | None:
    """Return (weight, a, b), if the sum is `weight * log(a / b)`."""
    calls, weights = [*map(graph.as_call, total.terms)], [*total.terms.values()]
    args = [graph.as_sum(call.args[0]) for call in calls if call and call.function == Log()]
    if len(args) < len(calls) or not (len(args) == 1 or weights[1:] == [-weights[0]]):
        return None
    if abs(shift := -total.constant / weights[0]) > _LARGEST_SHIFT:
        return None
    return weights[0], args[0], (args[1] if len(args) > 1 else Sum({}, 1.0)).times(math.exp(shift))


def _multiple(total: Sum, unit: Sum, constant: float) -> float:
    """Return what the unit must be multiplied by to give the sum, or 0 if nothing does."""
    if not unit.terms:
        return 0.0
    node = max(unit.terms, key=lambda node: abs(unit.terms[node]))
    scale = total.terms.get(node, 0.0) / unit.terms[node]
    rest = combination([(1.0, total), (-scale, unit)])
    noise = tolerances.ROUNDING * abs(scale)
    is_parallel = all(abs(a) <= noise * abs(unit.terms[node]) for a in rest.terms.values())
    return scale * (
        is_parallel and abs(rest.constant) <= noise * (abs(constant) + abs(unit.constant))
    )
