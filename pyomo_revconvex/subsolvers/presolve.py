"""Taking out of an LP the columns that only name a linear expression of others."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.problem import Problem

# A row that is this short may only pass a name on, as in `form == -y`.
_LONGEST_LINK = 8
# The part of its limit's size that one of the user's rows must keep.
_KEPT_SIZE = 0.5


class _Definition(NamedTuple):
    """`x[column] = weights . x[others] + constant`."""

    column: int
    others: Indices
    weights: Floats
    constant: float


class Presolve:
    """Those continuous ones of the given columns that are only in one equality are held at zero.

    Their bounds move to their rows, which are left out if the other bounds imply them. So the
    numbering of the columns stays, and `problem` is the same set in fewer dimensions.
    """

    def __init__(self, problem: Problem, columns: Indices) -> None:
        matrix = problem.matrix
        self._definitions: list[_Definition] = []
        data, lower, upper = matrix.data.copy(), problem.lower.copy(), problem.upper.copy()
        row_lower, row_upper = problem.row_lower.copy(), problem.row_upper.copy()
        is_kept = np.ones(len(row_lower), bool)
        pending = columns.tolist()
        in_terms = {column for term in problem.convex for column in (*term.args, term.result)}
        for column in pending:
            entries = ((matrix.indices == column) & (data != 0)).nonzero()[0]
            if len(entries) != 1 or problem.integer[column] or column in in_terms:
                continue
            row = int(matrix.indptr.searchsorted(entries[0], "right")) - 1
            span, pivot = slice(*matrix.indptr[row : row + 2]), float(data[entries[0]])
            limit = float(row_lower[row])
            if (
                limit != row_upper[row]
                or abs(pivot) < tolerances.SMALLEST_PIVOT * np.abs(data[span]).max()
            ):
                continue
            is_other = (data[span] != 0) & (matrix.indices[span] != column)
            others, values = matrix.indices[span][is_other], data[span][is_other]
            low, high = sorted((limit - pivot * lower[column], limit - pivot * upper[column]))
            ends = values * lower[others], values * upper[others]
            low = -math.inf if _stays_under(-np.minimum(*ends), -low) else low
            high = math.inf if _stays_under(np.maximum(*ends), high) else high
            # Tolerance and rounding are relative to a row's limit, so that must not cancel.
            kept = _KEPT_SIZE if row < problem.stated_row_count else tolerances.SMALLEST_PIVOT
            if min(abs(low), abs(high)) < kept * abs(limit):
                continue
            self._definitions.append(_Definition(column, others, -values / pivot, limit / pivot))
            row_lower[row], row_upper[row] = low, high
            data[entries[0]] = lower[column] = upper[column] = 0.0
            if math.isinf(row_lower[row]) and math.isinf(row_upper[row]):
                data[span], is_kept[row] = 0.0, False
                pending += others.tolist() if len(others) <= _LONGEST_LINK else []
        reduced = csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)
        reduced.eliminate_zeros()
        starts = np.append(reduced.indptr[:-1][is_kept], reduced.nnz)
        (cost,), (constant,) = self._substituted(problem.cost[None].copy())
        self.problem = replace(
            problem,
            cost=cost,
            offset=problem.offset + float(constant),
            matrix=csr_array((reduced.data, reduced.indices, starts), (len(starts) - 1, len(cost))),
            row_lower=row_lower[is_kept],
            row_upper=row_upper[is_kept],
            lower=lower,
            upper=upper,
            exact_rows=int(is_kept[problem.stated_row_count :].sum()),
            open_rows=problem.open_rows_among(np.flatnonzero(is_kept)),
        )
        self._columns = np.array([each.column for each in self._definitions], np.intp)
        self._weights, self._shifts = self.expressions(self._columns)

    def expressions(self, columns: Indices) -> tuple[Floats, Floats]:
        """Return the weights on the remaining columns, and the constants, that give these."""
        weights = np.zeros((len(columns), len(self.problem.cost)))
        weights[np.arange(len(columns)), columns] = 1.0
        return self._substituted(weights)

    def complete(self, x: Floats) -> None:
        """Give the eliminated columns their values."""
        x[self._columns] = self._weights.dot(x) + self._shifts

    def _substituted(self, costs: Floats) -> tuple[Floats, Floats]:
        """Turn each row into an equal cost on the remaining columns; return the constants too."""
        constants = np.zeros(len(costs))
        for column, others, weights, shift in self._definitions:
            for row in costs[:, column].nonzero()[0].tolist():
                factor, costs[row, column] = costs[row, column], 0.0
                costs[row, others] += factor * weights
                constants[row] += factor * shift
        return costs, constants


def _stays_under(terms: Floats, limit: float) -> bool:
    total = float(terms.sum())
    return limit == math.inf or total - tolerances.ROUNDING * float(np.abs(terms).sum()) <= limit
