"""The numbers on which the MIP solver of HiGHS can be believed.

Its verdict comes with no duals to check. On small fixed-charge models with known optima it gave
false optima, and crashed, beyond the limits here; a tighter tolerance or no presolve did not help.
"""

from __future__ import annotations

import numpy as np

from pyomo_revconvex.problem import Problem
from pyomo_revconvex.subproblems.scaling import column_scales

_LARGEST_BIG_M = 1e9
# With an entry this large, a continuous column's useful values are near that solver's tolerance,
# unless the rest of the row is within the next factor of it.
_LARGE_ENTRY = 1e5
_LARGEST_SPREAD = 1e4


def suits_mip_solver(problem: Problem) -> bool:
    matrix = problem.matrix
    reach = np.maximum(np.abs(problem.lower), np.abs(problem.upper))
    scales = np.where(problem.integer, 1.0, column_scales(reach, problem.variable_count))
    sizes, is_integer = (
        np.abs(matrix.data) * scales[matrix.indices],
        problem.integer[matrix.indices],
    )
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    largest = np.zeros((2, matrix.shape[0]))
    np.maximum.at(largest, (is_integer.astype(np.intp), rows), sizes)
    continuous, integer = largest
    limits = np.abs([problem.row_lower, problem.row_upper])
    smallest = limits.min(axis=0, where=limits > 0, initial=np.inf)
    np.minimum.at(smallest, rows, np.where(sizes > 0, sizes, np.inf))
    has_huge_m = (continuous > 0) & (integer > _LARGEST_BIG_M * continuous)
    has_tiny_unit = (continuous >= _LARGE_ENTRY) & (continuous >= _LARGEST_SPREAD * smallest)
    return not (has_huge_m | has_tiny_unit).any()
