"""The directions in which a singular quadratic is flat, once it has been written as squares.

Rounding tilts those directions by the graph's `blur`. A linear term that is level along the true
ones then seems to fall for ever along the tilted ones.
"""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.detect.graph import forms, quadratics
from pyomo_revconvex.detect.graph.nodes import Graph, Sum, combination, connected
from pyomo_revconvex.functions import Quadratic

# A dense fit on more variables takes longer than the solve.
_MOST_VARIABLES = 1500


def levelled(graph: Graph, total: Sum) -> Sum:
    """Absorb linear terms into the squares of unbounded variables, if only rounding is left."""
    for squares, variables in _blocks(graph, total) if graph.blur else ():
        linear = Sum({v: total.terms[v] for v in variables if v in total.terms})
        is_open = np.isinf(graph.box(variables)).any()
        if not (is_open and linear.terms and len(squares) < len(variables) <= _MOST_VARIABLES):
            continue
        bases = [graph.as_sum(next(iter(graph.children(node)))) for node in squares]
        weights = np.array([total.terms[node] for node in squares])
        matrix = forms.coefficients([*bases, linear])
        matrix[:-1] *= (roots := np.sqrt(np.abs(weights)))[:, None]
        matrix /= np.linalg.norm(matrix[:-1], axis=0)
        fitted = np.linalg.lstsq(matrix[:-1].T, matrix[-1], rcond=None)[0]
        rest = np.linalg.norm(matrix[-1] - fitted @ matrix[:-1])
        shifts = fitted * roots / (2 * weights)
        removed = float(weights @ shifts**2)
        is_blur = rest <= graph.blur * np.linalg.norm(matrix[-1])
        is_harmless = rest**2 <= tolerances.HIDDEN_GAIN * tolerances.LAST_BIT * (fitted @ fitted)
        if not (is_blur and is_harmless) or quadratics.swamps(graph, removed, linear):
            continue
        parts = [(-1.0, linear), (-1.0, Sum({node: total.terms[node] for node in squares}))]
        for base, weight, shift in zip(bases, weights.tolist(), shifts.tolist(), strict=True):
            parts.append((weight, quadratics.square(graph, Sum(base.terms, base.constant + shift))))
            removed += 2 * weight * shift * base.constant
        total = combination([(1.0, total), *parts], -removed)
    return total


def only_seems_flat(graph: Graph, total: Sum, direction: Floats) -> bool:
    """Return whether a written sum bends along a direction, by less than rewriting can resolve.

    That still ends a ray, so the bend is added up in exact arithmetic.
    """
    pairs = [entry[:3] for entry in quadratics.entries_of(graph, total)]
    for node, weight in total.terms.items():
        if (call := graph.as_call(node)) and isinstance(function := call.function, Quadratic):
            first, second = np.array(call.args)[[function.first, function.second]].tolist()
            pairs += zip(first, second, (weight * function.weights).tolist(), strict=True)
    rates, sizes = {}, {}
    for node in {node for pair in pairs for node in pair[:2]}:
        terms = [Fraction(a) * Fraction(direction[v]) for v, a in graph.as_sum(node).terms.items()]
        rates[node], sizes[node] = sum(terms), float(sum(map(abs, terms)))
    pairs = [pair for pair in pairs if sizes[pair[0]] and sizes[pair[1]]]
    bend = abs(float(sum(Fraction(weight) * rates[a] * rates[b] for a, b, weight in pairs)))
    size = sum(abs(weight) * sizes[a] * sizes[b] for a, b, weight in pairs)
    return bool(tolerances.FLAT_CURVATURE * size < bend <= tolerances.ROUNDING * len(sizes) * size)


def has_blurred_slope(graph: Graph, total: Sum, direction: Floats) -> bool:
    """Return whether a sum's linear slope along a direction is only the rounding of factoring."""
    under = {v for _, variables in _blocks(graph, total) for v in variables}
    slopes = {v: a * direction.item(v) for v, a in total.terms.items() if v >= 0}
    own = [slope for variable, slope in slopes.items() if variable in under]
    blur = graph.blur * sum(map(abs, own))
    return 0 < abs(sum(own)) <= blur or 0 < abs(sum(slopes.values())) <= blur


def _blocks(graph: Graph, total: Sum) -> Iterator[tuple[list[int], list[int]]]:
    """Yield the squares that share variables, with those variables."""
    entries = [e for e in quadratics.entries_of(graph, total) if e.first == e.second]
    entries = [entry for entry in entries if graph.as_sum(entry.first).terms]
    for block in connected(entries, (graph.as_sum(entry.first).terms for entry in entries)):
        variables = graph.variables_under(entry.first for entry in block)
        yield [entry.node for entry in block], variables
