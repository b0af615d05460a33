"""Substituting out of an LP or MILP the columns that one row merely defines, and the way back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Flags, Floats, Indices
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.subsolvers.lp_data import LpData

# Definitions are followed through this many levels, as from a total to the cost of each plant.
_DEEPEST_DEFINITION = 8
# A row that is this short may only pass a name on, as in `form == -y`.
_LONGEST_LINK = 8
# The part of its limit's size that one of the user's rows must keep.
_KEPT_SIZE = 0.5


class Substitution(NamedTuple):
    """`x[columns] = weights @ x + shifts`, by these rows."""

    rows: Indices
    columns: Indices
    weights: csr_array
    shifts: Floats


class Presolve:
    """Holds each defined column at zero, so that rows and columns keep their numbers in `data`.

    A column is defined if it is continuous, not `kept`, in no convex term, and in a single row. If
    the cost will not change, the candidates are the columns with a cost, and the row may be an
    inequality that this cost makes tight. It must imply the column's bounds, and is then freed.

    If `columns` are given, those are the candidates, for any cost. The row must be an equality. It
    takes over the column's bounds, and is freed only where the other bounds imply them.
    """

    def __init__(
        self,
        problem: Problem,
        columns: Indices | None = None,
        depth: int = _DEEPEST_DEFINITION,
        kept: Sequence[int] = (),
    ) -> None:
        self.data = data = LpData(problem)
        data.cost, self.constant = problem.cost.copy(), 0.0
        data.values[(np.isinf(data.row_lower) & np.isinf(data.row_upper))[data.rows]] = 0.0
        self._has_fixed_cost = columns is None
        is_listed = np.zeros(len(data.cost), bool)
        is_listed[[] if columns is None else columns] = True
        is_eligible = ~problem.integer
        is_eligible[[c for term in problem.convex for c in (*term.args, term.result)]] = False
        is_eligible[[*kept]] = False
        self.levels: list[Substitution] = []
        for _ in range(depth):
            is_wanted = data.cost != 0 if columns is None else is_listed
            level = self._substitute(is_eligible & is_wanted)
            if level is None:
                break
            self.levels.append(level)
            lengths = np.diff(level.weights.indptr)
            is_link = (lengths <= _LONGEST_LINK) & self._is_free[level.rows]
            is_listed[level.weights.indices[is_link.repeat(lengths)]] = True
            self.constant += float(self._apply(level, data.cost[None])[0])

    def problem(self) -> Problem:
        """Return the presolved problem without its free rows."""
        data = self.data
        presolved = replace(
            data.problem,
            cost=data.cost,
            offset=data.problem.offset + self.constant,
            matrix=data.matrix(),
            row_lower=data.row_lower,
            row_upper=data.row_upper,
            lower=data.lower,
            upper=data.upper,
            first_reach=data.problem.reach,
        )
        is_free = self._is_free
        return presolved.with_rows(np.flatnonzero(~is_free)) if is_free.any() else presolved

    def expressions(self, columns: Indices) -> tuple[Floats, Floats]:
        """Return the weights on the remaining columns, and the constants, that give these."""
        weights, constants = np.zeros((len(columns), len(self.data.cost))), np.zeros(len(columns))
        weights[np.arange(len(columns)), columns] = 1.0
        for level in self.levels:
            constants += self._apply(level, weights)
        return weights, constants

    def postsolve(self, x: Floats) -> Floats:
        """Give the defined columns their values, in place, and return the point."""
        for level in reversed(self.levels):
            x[level.columns] = level.weights @ x + level.shifts
        return x

    @property
    def _is_free(self) -> Flags:
        return np.isinf(self.data.row_lower) & np.isinf(self.data.row_upper)

    @staticmethod
    def _apply(level: Substitution, costs: Floats) -> Floats:
        """Move each row of costs off the level's columns, in place; return the constants."""
        factors = costs[:, level.columns]
        costs[:, level.columns] = 0.0
        costs += (level.weights.T @ factors.T).T
        return factors @ level.shifts

    def _substitute(self, is_candidate: Flags) -> Substitution | None:
        data, is_entry = self.data, self.data.values != 0
        is_candidate &= np.bincount(data.columns, is_entry, len(data.cost)) == 1
        entries = np.flatnonzero(is_entry & is_candidate[data.columns])
        # A row with two such columns defines neither: they are the slacks of a soft limit.
        entries = entries[np.bincount(data.rows[entries])[data.rows[entries]] == 1]
        if not len(entries):
            return None
        rows, columns, pivots = data.rows[entries], data.columns[entries], data.values[entries]
        is_lower = data.cost[columns] / pivots > 0
        limits = np.where(is_lower, data.row_lower[rows], data.row_upper[rows])
        low, high = self._limits_of_rest(entries, limits)
        if self._has_fixed_cost:
            defines = np.isfinite(limits) & np.isinf(low) & np.isinf(high)
        else:
            defines = data.row_lower[rows] == data.row_upper[rows]
            # A small pivot would magnify the tolerance. Tolerance and rounding are relative to a
            # row's limit, so that must not cancel either.
            largest = data.largest_by_row(data.values)[rows]
            is_stated = rows < data.problem.stated_row_count
            kept = np.where(is_stated, _KEPT_SIZE, tolerances.SMALLEST_PIVOT) * np.abs(limits)
            is_unbounded = np.isinf(data.lower[columns]) & np.isinf(data.upper[columns])
            defines &= is_unbounded | (np.abs(pivots) >= tolerances.SMALLEST_PIVOT * largest)
            defines &= np.minimum(np.abs(low), np.abs(high)) >= kept
        if not defines.any():
            return None
        rows, columns, pivots = rows[defines], columns[defines], pivots[defines]
        data.values[entries[defines]] = data.lower[columns] = data.upper[columns] = 0.0
        weights = data.matrix()[rows]
        weights.data /= -pivots.repeat(np.diff(weights.indptr))
        data.row_lower[rows], data.row_upper[rows] = low[defines], high[defines]
        data.values[self._is_free[data.rows]] = 0.0
        return Substitution(rows, columns, weights, limits[defines] / pivots)

    def _limits_of_rest(self, entries: Indices, limits: Floats) -> tuple[Floats, Floats]:
        """Return the limits that a column's bounds put on the rest of its row, if not implied."""
        data, rows = self.data, self.data.rows[entries]
        ends = np.where(data.values != 0, [data.terms_at(data.lower), data.terms_at(data.upper)], 0)
        low, high = limits - ends[:, entries].max(axis=0), limits - ends[:, entries].min(axis=0)
        ends[:, entries] = 0.0
        least, most = ends.min(axis=0), ends.max(axis=0)
        least = data.by_row(least + tolerances.ROUNDING * np.abs(np.nan_to_num(least)))[rows]
        most = data.by_row(most - tolerances.ROUNDING * np.abs(np.nan_to_num(most)))[rows]
        return np.where(least >= low, -np.inf, low), np.where(most <= high, np.inf, high)
