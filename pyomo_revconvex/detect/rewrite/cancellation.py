"""Completing those squares of an objective that cancel its constant, as in `x*x - 80*x + 1600`.

Expanded, its optimum of zero is a difference of large numbers, which no LP can resolve.
"""

from __future__ import annotations

from fractions import Fraction

from pyomo_revconvex import tolerances
from pyomo_revconvex.detect.graph import quadratics
from pyomo_revconvex.detect.graph.nodes import Graph, Sum, combination
from pyomo_revconvex.functions import SQUARE


def without_cancellation(graph: Graph, objective: Sum) -> quadratics.Split:
    """Return the objective in a form with smaller terms near its optimum, if there is one."""
    unchanged = quadratics.Split(objective, 0.0)
    if objective.constant < tolerances.HARMLESS_OBJECTIVE_CONSTANT:
        return unchanged
    squared = {}
    for node, weight in objective.terms.items():
        call = graph.as_call(node) if node < 0 else None
        if call and call.function == SQUARE and weight > 0 and graph.is_affine(call.args[0]):
            squared[node] = call.args[0]
    if not squared:
        return unchanged
    if min(squared.values()) >= 0:
        completed = quadratics.Split(_by_variable(graph, objective, squared), 0.0)
    else:
        part = {node: a for node, a in objective.terms.items() if node >= 0 or node in squared}
        others = Sum({node: a for node, a in objective.terms.items() if node not in part})
        squares = quadratics.complete_squares(graph, Sum(part, objective.constant))
        completed = quadratics.Split(
            combination([(1.0, squares), (1.0, others)]),
            tolerances.LAST_DIGITS * objective.constant,
        )
    is_smaller = abs(completed.total.constant) < tolerances.MUCH_SMALLER * objective.constant
    return completed if is_smaller else unchanged


def _by_variable(graph: Graph, objective: Sum, squared: dict[int, int]) -> Sum:
    """Complete the squares of single variables, in exact arithmetic."""
    terms, constant = dict(objective.terms), Fraction(objective.constant)
    for node, variable in squared.items():
        weight, slope = terms[node], terms.get(variable, 0.0)
        shift = slope / (2 * weight)
        if 0 < weight * shift * shift <= 2 * objective.constant:
            del terms[node]
            shifted = graph.call(SQUARE, graph.node(Sum({variable: 1.0}, shift)))
            terms[shifted] = weight
            terms[variable] = float(Fraction(slope) - 2 * Fraction(weight) * Fraction(shift))
            constant -= Fraction(weight) * Fraction(shift) ** 2
    return Sum({node: a for node, a in terms.items() if a}, float(constant))
