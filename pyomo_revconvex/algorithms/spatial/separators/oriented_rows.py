"""Rows on *oriented* columns `z = (x, -x)`, in which every weight is positive."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array, hstack, vstack

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Floats, Indices, entry_rows
from pyomo_revconvex.problem import Problem


def oriented_bounds(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    return np.concatenate([lower, -upper]), np.concatenate([upper, -lower])


class OrientedRows:
    """The rows as `matrix @ z <= limits`. Each entry bounds its *target* from below by a sum.

    The target is the opposite of the entry's column, and the sum is the rest of its row.
    """

    def __init__(self, problem: Problem) -> None:
        self.least, self.most = oriented_bounds(problem.lower, problem.upper)
        limits = np.concatenate([problem.row_upper, -problem.row_lower])
        sides = np.flatnonzero(np.isfinite(limits))
        signed = vstack([problem.matrix, -problem.matrix], format="csr")[sides]
        self.matrix = matrix = csr_array(hstack([signed.maximum(0), (-signed).maximum(0)]))
        matrix.eliminate_zeros()
        self._limits, self._rows = limits[sides], entry_rows(matrix)
        self.targets = (matrix.indices + len(problem.cost)) % len(self.least)
        # For each entry: the number of its summands, and the row of the problem that it is from.
        self.lengths = np.diff(matrix.indptr)[self._rows] - 1
        self.sources = sides[self._rows] % max(len(problem.row_upper), 1)

    def over_summands(self, values: Floats) -> Floats:
        """Return, for each entry, the total of a number that is given for each entry of its row."""
        totals: Floats = np.bincount(self._rows, values)[self._rows] - values
        return totals

    def sums_at(self, z: Floats) -> Floats:
        """Return the sum of each entry at z, or minus infinity if a summand is infinite there."""
        terms = self.matrix.data * z[self.matrix.indices]
        is_open = np.isinf(terms)
        terms[is_open] = 0.0
        sums = (self.over_summands(terms) - self._limits[self._rows]) / self.matrix.data
        return np.where(self.over_summands(1.0 * is_open) > 0, -np.inf, sums)

    def solved_for(self, entries: Indices) -> tuple[Floats, csr_array]:
        """Return the constant and the weights of the sum of each of these entries."""
        rows, pivots = self._rows[entries], self.matrix.data[entries]
        summands = self.matrix[rows]
        owners = entry_rows(summands)
        is_other = summands.indices != self.matrix.indices[entries][owners]
        summands.data = summands.data / pivots[owners] * is_other
        summands.eliminate_zeros()
        constants = -self._limits[rows] / pivots
        return constants - tolerances.ROUNDING * np.abs(constants), summands
