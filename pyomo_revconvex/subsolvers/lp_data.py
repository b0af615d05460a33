"""An LP in the caller's own units. Proofs are about this, whatever HiGHS makes of its copy."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.arrays import Floats, Indices, entry_rows
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.reach import limit_sizes
from pyomo_revconvex.tighten.rows import RowPropagator


class LpData:
    """`min cost . x` with `row_lower <= A x <= row_upper` and `lower <= x <= upper`.

    The entries of A are stored row by row; some may be zero. The problem's rows come first, and
    no later bounds are wider than the problem's.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, matrix = problem, problem.matrix
        self.cost = np.zeros(len(problem.lower))
        self.lower, self.upper = problem.lower.copy(), problem.upper.copy()
        self.integer = problem.integer
        self.row_lower, self.row_upper = problem.row_lower.copy(), problem.row_upper.copy()
        self.open_rows = dict(problem.open_rows)
        self.starts: Indices = matrix.indptr.astype(np.intp)
        self.rows: Indices = entry_rows(matrix)
        self.columns: Indices = matrix.indices.astype(np.intp)
        self.values: Floats = matrix.data.astype(float)

    def add_column(self, lower: float, upper: float) -> None:
        self.cost, self.integer = np.append(self.cost, 0.0), np.append(self.integer, False)
        self.lower, self.upper = np.append(self.lower, lower), np.append(self.upper, upper)

    def add_rows(
        self, starts: Indices, columns: Indices, values: Floats, lower: Floats, upper: Floats
    ) -> Indices:
        numbers = np.arange(len(self.row_lower), len(self.row_lower) + len(lower))
        self.starts = np.concatenate([self.starts, starts[1:] + len(self.values)])
        self.rows = np.concatenate([self.rows, numbers.repeat(starts[1:] - starts[:-1])])
        self.columns = np.concatenate([self.columns, columns])
        self.values = np.concatenate([self.values, values])
        self.row_lower = np.concatenate([self.row_lower, lower])
        self.row_upper = np.concatenate([self.row_upper, upper])
        return numbers

    def set_entries(
        self, row: int, columns: Sequence[int] | Indices, values: Sequence[float] | Floats
    ) -> None:
        """Overwrite the first entries of a row that has room for them."""
        start = self.starts.item(row)
        places = slice(start, start + len(columns))
        self.columns[places], self.values[places] = columns, values

    def delete_rows(self, rows: Indices) -> None:
        is_kept = np.ones(len(self.row_lower), bool)
        is_kept[rows] = False
        lengths, entries = np.diff(self.starts)[is_kept], is_kept[self.rows]
        self.starts = np.append(0, lengths.cumsum())
        self.rows = np.arange(len(lengths)).repeat(lengths)
        self.columns, self.values = self.columns[entries], self.values[entries]
        self.row_lower, self.row_upper = self.row_lower[is_kept], self.row_upper[is_kept]

    def without(self, rows: Indices) -> LpData:
        """Return LP data with the other rows, which shares the cost and the bounds of this one."""
        data = copy(self)
        if len(rows):
            data.delete_rows(rows)
        return data

    def matrix(self) -> csr_array:
        shape = len(self.row_lower), len(self.lower)
        matrix = csr_array((self.values, self.columns, self.starts), shape=shape, copy=True)
        matrix.eliminate_zeros()
        return matrix

    def by_row(self, terms: Floats) -> Floats:
        """Add up, for each row, a number for each of its entries."""
        return np.bincount(self.rows, terms, len(self.row_lower)).astype(float, copy=False)

    def largest_by_row(self, terms: Floats) -> Floats:
        largest = np.zeros(len(self.row_lower))
        np.fmax.at(largest, self.rows, np.abs(terms))
        return largest

    def terms_at(self, x: Floats) -> Floats:
        terms: Floats = self.values * x[self.columns]
        return terms

    def limit_sizes(self) -> Floats:
        return limit_sizes(self.row_lower, self.row_upper)

    def row_sizes(self, x: Floats, limits: Floats) -> Floats:
        """Return the sizes that the user's tolerance is relative to, at x; 0 for rows of our own.

        As for a returned point, that is the largest of the row's continuous terms, the limit
        that the integers leave them, and a floor of at most 1. So a big-M does not loosen its row.
        """
        reach, is_continuous = np.ones(len(x)), ~self.integer
        np.minimum(self.problem.reach, 1.0, out=reach[: len(self.problem.lower)])
        floors = self.largest_by_row(self.terms_at(reach * is_continuous))
        floors = np.minimum(np.where(floors > 0, floors, self.largest_by_row(self.values)), 1.0)
        terms = self.largest_by_row(self.terms_at(x * is_continuous))
        sizes: Floats = np.max([floors, terms, np.abs(limits)], axis=0)
        sizes[self.problem.stated_row_count :] = 0.0
        return sizes

    def closed_bounds(self) -> tuple[Floats, Floats]:
        """Return the bounds, with those that the problem's rows imply in place of missing ones.

        Only rows that never change count, so that a proof stays valid for other limits and boxes.
        """
        lower, upper = self.lower.copy(), self.upper.copy()
        if np.isfinite(upper - lower).all():
            return lower, upper
        for ends, implied in zip((lower, upper), self._implied_bounds, strict=True):
            np.copyto(ends[: len(implied)], implied, where=np.isinf(ends[: len(implied)]))
        return lower, upper

    def tightest_bounds(self) -> tuple[Floats, Floats]:
        """Return the bounds, or those that the rows imply where these are tighter."""
        count = len(self._implied_bounds[0])
        lower, upper = self.lower.copy(), self.upper.copy()
        np.maximum(lower[:count], self._implied_bounds[0], out=lower[:count])
        np.minimum(upper[:count], self._implied_bounds[1], out=upper[:count])
        return lower, upper

    @cached_property
    def results_only(self) -> Indices:
        """The columns that are values of its terms, and arguments of none."""
        results = [term.result for term in (*self.problem.convex, *self.problem.nonconvex)]
        return np.setdiff1d(np.array(results, np.intp), self.problem.arguments)

    @cached_property
    def steepest_entries(self) -> Floats:
        """The largest entry of each of the problem's columns, in the problem's rows."""
        matrix, steepest = self.problem.matrix, np.zeros(len(self.problem.lower))
        np.maximum.at(steepest, matrix.indices, np.abs(matrix.data))
        return steepest

    @cached_property
    def _implied_bounds(self) -> tuple[Floats, Floats]:
        problem = self.problem
        rows = RowPropagator(problem.matrix, problem.row_lower, problem.row_upper)
        box, none = (problem.lower, problem.upper), np.zeros(len(problem.lower), bool)
        return rows.propagated(*box, none, tolerances.ROUNDING, parameters.FBBT_LEAST_STEP) or box
