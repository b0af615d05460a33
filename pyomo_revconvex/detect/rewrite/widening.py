"""Widening a model's rows within the user's tolerance, to confirm that it is infeasible.

Rewriting derives bounds from rows and inverts functions, and the LPs can no longer tell by how much
the original rows may be violated. Widening those rows first covers every later step at once.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_revconvex.arrays import Floats, entry_rows
from pyomo_revconvex.detect.graph.evaluation import largest_by_owner
from pyomo_revconvex.detect.graph.jumps import jumps_in
from pyomo_revconvex.detect.graph.nodes import Row
from pyomo_revconvex.detect.graph.written import WrittenModel
from pyomo_revconvex.detect.rewrite.definitions import Definitions
from pyomo_revconvex.detect.rewrite.signs import implied_bounds


def widened(model: WrittenModel, definitions: Definitions, relative: float) -> Definitions:
    """Move each limit outward by `relative` times the least size that its row has there.

    Rows with integers or with variables under a jump stay: `x >= 420` rules out the side `x < 420`.
    """
    graph, linear = model.graph, definitions.linear
    lower, upper = np.array(graph.lower), np.array(graph.upper)
    lower, upper = implied_bounds(linear, lower, upper, model.integer)
    least = np.maximum(np.maximum(lower, -upper), 0.0)
    is_kept = model.integer.copy()
    is_kept[graph.variables_under(jumps_in(graph))] = True

    def widened_row(row: Row) -> Row:
        terms = row.body.terms
        if any(is_kept[node] for node in terms if node >= 0):
            return row
        size = max((abs(a) * least[node] for node, a in terms.items() if node >= 0), default=0.0)
        steps = _steps(np.array([row.lower, row.upper]) - row.body.constant, size, relative)
        return row._replace(lower=row.lower - steps.item(0), upper=row.upper + steps.item(1))

    matrix = linear.matrix
    terms = matrix.data * least[matrix.indices]
    sizes = largest_by_owner(entry_rows(matrix), terms, len(linear.lower))
    amounts = np.where(abs(matrix) @ is_kept.astype(float) == 0, relative, 0.0)
    return replace(
        definitions,
        linear=linear._replace(
            lower=linear.lower - _steps(linear.lower, sizes, amounts),
            upper=linear.upper + _steps(linear.upper, sizes, amounts),
        ),
        rows=[*map(widened_row, definitions.rows)],
    )


def _steps(limits: Floats, sizes: Floats | float, amounts: Floats | float) -> Floats:
    return amounts * np.maximum(np.where(np.isfinite(limits), np.abs(limits), 0.0), sizes)
