"""Rows in which a big-M swallows the digits of a constant, as in `x <= 1e10 * (n - 3) + 0.1`.

Multiplied out, the constant is `0.1 - 3e10`, which keeps five digits of the 0.1. So the count
`n - 3` is given a node of its own, which is zero exactly where the 0.1 matters.
"""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Any

from pyomo_revconvex import tolerances
from pyomo_revconvex.detect.graph.nodes import Graph, Origin, Row, Sum
from pyomo_revconvex.detect.read.pyomo_values import pyomo_value

# The constant of a shifted big-M is at most this multiple of the big-M.
_MOST_STEPS = 10_000


def with_count(
    row: Row, expression: Any, graph: Graph, integer: list[bool], numbers: dict[int, int]
) -> Row:
    """Return the row with its large integer terms and their constant as a count, if needed."""
    body, limit = row.body, min(row.lower, row.upper, key=abs)
    if abs(body.constant) < tolerances.HARMLESS_CONSTANT:
        return row
    large = {
        node: a
        for node, a in body.terms.items()
        if node >= 0 and integer[node] and abs(a) >= tolerances.HARMLESS_CONSTANT / _MOST_STEPS
    }
    if not large:
        return row
    first = min(large, key=lambda node: abs(large[node]))
    big_m = large[first]
    steps = round(-body.constant / big_m)
    # Where the count is zero and the other terms are left out, the user's own arithmetic is exact.
    point = defaultdict(float, {first: float(steps)})
    calls = {id(graph.origins[node].expression): 0.0 for node in body.terms if node < 0}
    rest = pyomo_value(expression, numbers, point, calls)
    multiplied_out = body.constant - limit * math.isfinite(limit) + big_m * steps
    error = abs(multiplied_out - (rest - limit * math.isfinite(limit)))
    size = max(abs(rest), abs(limit) * math.isfinite(limit))
    if not tolerances.LEAST_LOST_SHARE * size < error <= tolerances.CANCELLED * abs(body.constant):
        return row
    count = {node: a / big_m for node, a in large.items() if (a / big_m).is_integer()}
    graph.origin = Origin(row.component, expression)
    terms = {node: a for node, a in body.terms.items() if node not in count}
    terms[graph.node(Sum(count, -float(steps)))] = big_m
    return row._replace(body=Sum(terms, rest))
