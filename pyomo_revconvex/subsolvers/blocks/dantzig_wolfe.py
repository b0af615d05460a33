"""Dantzig-Wolfe decomposition of a wide LP that a few rows keep from falling apart.

A simplex pivot on such a row touches every column, and moves one. Here HiGHS only mixes points
that meet the other rows, and each new point moves all columns at once.

References
----------
G. B. Dantzig and P. Wolfe, Decomposition principle for linear programs, Operations Research 8
(1960).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np
from highspy import HighsModelStatus
from scipy.sparse import csr_array

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.arrays import Flags, Floats, Indices
from pyomo_revconvex.core.context import Context
from pyomo_revconvex.core.solution import Solution, Verdict
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.subsolvers.blocks.knapsacks import Knapsacks
from pyomo_revconvex.subsolvers.highs import RETRIES, checked, new_highs, run, run_afresh, trouble
from pyomo_revconvex.subsolvers.safe_bound import least_on_box, rounding_on_box

_MOST_ROW_LENGTHS = 50
_MOST_ROUNDS = 3000
# What breaking a scaled linking row costs, at first and at most, in units of the whole cost.
_FIRST_PENALTY, _LAST_PENALTY = 1.0, tolerances.LARGEST_PENALTY


def linking_rows(problem: Problem, forms: Indices) -> Flags | None:
    """Return a few rows, those of the forms among them, without which no rows share a column."""
    matrix, lengths = problem.matrix, np.diff(problem.matrix.indptr)
    most = math.isqrt(matrix.shape[1] // parameters.COLUMNS_PER_SQUARED_LINK)
    if not most or problem.convex or not np.isfinite(problem.upper - problem.lower).all():
        return None
    owners = np.repeat(np.arange(len(lengths)), lengths)
    is_linking = np.zeros(len(lengths), bool)
    is_linking[owners[np.isin(matrix.indices, forms)]] = True
    while is_linking.sum() <= most:
        rows, columns = owners[~is_linking[owners]], matrix.indices[~is_linking[owners]]
        shared = rows[np.bincount(columns)[columns] > 1]
        if not len(shared):
            is_regular = len(np.unique(lengths)) <= _MOST_ROW_LENGTHS
            return is_linking if len(rows) and is_regular else None
        is_linking[np.bincount(shared).argmax()] = True
    return None


class _Bound(NamedTuple):
    """What some duals of the linking rows prove, and the reduced costs of the forms under them."""

    value: float
    duals: Floats
    reduced_costs: Floats


class Decomposition:
    """Minimises the problem's cost, with the cost and the bounds of the forms given anew.

    Its bounds are Lagrangian and computed here, so they do not rest on the master's accuracy.
    """

    def __init__(
        self, problem: Problem, forms: Indices, is_linking: Flags, context: Context
    ) -> None:
        self._forms, self._context = forms, context
        self._lower, self._upper = problem.lower.copy(), problem.upper.copy()
        self._cost = problem.cost.copy()
        # The master holds the forms itself, and sees the other columns only through their points.
        self._cost[forms] = self._lower[forms] = self._upper[forms] = 0.0
        others = ~is_linking
        limits = problem.row_lower[others], problem.row_upper[others]
        self._knapsacks = Knapsacks(problem.matrix[others], *limits, self._lower, self._upper)
        if not self._knapsacks.is_feasible:
            raise trouble("A row of a wide LP cannot hold.")
        self._form_cost = problem.cost[forms]
        self._sizes = np.maximum(np.maximum(-problem.lower, problem.upper)[forms], tolerances.TINY)
        links = problem.matrix[is_linking]
        reach = abs(links) @ np.maximum(-problem.lower, problem.upper)
        factors = 1 / np.where(reach > 0, reach, 1.0)
        self._links = csr_array(links.multiply(factors[:, None]))
        self._transposed, self._on_forms = self._links.T, self._links[:, forms].toarray()
        self._row_lower = problem.row_lower[is_linking] * factors
        self._row_upper = problem.row_upper[is_linking] * factors
        # The duals that gave each point; it is cheaper to find a point again than to keep it.
        self._origins: list[Floats] = []
        # The master's unit of cost. It is set with the first slopes.
        self._unit, self._penalty = 0.0, _FIRST_PENALTY
        self._start_master()

    def minimize(
        self,
        slopes: Floats,
        lower: Floats,
        upper: Floats,
        cutoff: float,
        gap_at: Callable[[float], float],
    ) -> Solution:
        """Add `slopes` to the cost of the forms and keep them in a box; stop within the gap.

        It stops sooner if the bound reaches the cutoff, or if it clearly never will.
        """
        cost = self._form_cost + slopes
        self._aim_master(cost, lower, upper)
        best: _Bound | None = None
        for _ in range(_MOST_ROUNDS):
            value, levels, duals = self._solve_master()
            if best is not None:
                subproblem_gap, room = value - best.value, cutoff - best.value
                is_mixable = levels[len(cost) : self._first_point].max() <= tolerances.ROUNDING
                is_early = subproblem_gap <= parameters.EARLY_MASTER_GAP * room < math.inf
                is_enough = subproblem_gap <= gap_at(value) or is_early
                if room <= 0 or (is_mixable and is_enough):
                    return self._mixture(best, subproblem_gap, levels)
                if subproblem_gap <= gap_at(value):
                    self._raise_penalty()
                    continue
                # The master's duals swing widely, so halfway to the best ones is tried first.
                halfway = self._bound_by((duals + best.duals) / 2, cost, lower, upper)
                may_be_known = halfway.value - best.value >= 0.45 * subproblem_gap
                best = halfway if halfway.value > best.value else best
                if not may_be_known:
                    continue
            found = self._bound_by(duals, cost, lower, upper)
            best = found if best is None or found.value > best.value else best
        raise trouble("The decomposition of a wide LP does not converge.")

    def _aim_master(self, cost: Floats, lower: Floats, upper: Floats) -> None:
        if not self._unit:
            nothing = np.zeros(len(self._row_lower))
            parts = np.abs(cost) @ self._sizes, np.abs(self._cost * self._point_of(nothing)).sum()
            self._unit = float(sum(parts)) or 1.0
            self._price(nothing)
        if len(self._origins) > parameters.MOST_MASTER_COLUMNS:
            self._drop_dearest_points()
        count, sizes = len(cost), self._sizes
        columns = np.arange(count, dtype=np.int32)
        checked(self._highs.changeColsCost(count, columns, cost * sizes / self._unit))
        checked(self._highs.changeColsBounds(count, columns, lower / sizes, upper / sizes))

    def _drop_dearest_points(self) -> None:
        self._solve_master()
        reduced = np.array(self._highs.getSolution().col_dual[self._first_point :])
        dropped = np.sort(reduced.argsort(kind="stable")[parameters.MOST_MASTER_COLUMNS // 2 :])
        columns = (dropped + self._first_point).astype(np.int32)
        checked(self._highs.deleteCols(len(columns), columns))
        self._origins = list(np.delete(self._origins, dropped, axis=0))

    def _bound_by(self, duals: Floats, cost: Floats, lower: Floats, upper: Floats) -> _Bound:
        reduced = cost - duals @ self._on_forms
        value = float(least_on_box(self._price(duals), reduced, lower, upper))
        return _Bound(value, duals, reduced)

    def _mixture(self, bound: _Bound, subproblem_gap: float, levels: Floats) -> Solution:
        values, weights = levels[: len(self._forms)] * self._sizes, levels[self._first_point :]

        def whole_point() -> Floats:
            used = np.flatnonzero(weights > 0).tolist()
            parts = [weights[n] * self._point_of(self._origins[n]) for n in used]
            x: Floats = np.sum(parts, axis=0)
            x[self._forms] = values
            return x

        return _Mixture(bound, max(subproblem_gap, 0.0), values, whole_point)

    def _point_of(self, duals: Floats) -> Floats:
        return self._knapsacks.cheapest(self._cost - self._transposed @ duals)

    def _start_master(self) -> None:
        """Build the master. Its columns are the forms, two slacks for each row, and the points."""
        count, slack = len(self._row_lower), np.eye(len(self._row_lower))
        links = np.hstack([self._on_forms * self._sizes, slack, -slack])
        # The last row has the weights of the points add up to one.
        matrix = csr_array(np.pad(links, ((0, 1), (0, 0))))
        self._first_point = width = matrix.shape[1]
        self._highs = new_highs(self._context)
        checked(self._highs.addVars(width, np.zeros(width), np.full(width, np.inf)))
        limits = np.append(self._row_lower, 1.0), np.append(self._row_upper, 1.0)
        starts, columns = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        checked(self._highs.addRows(count + 1, *limits, matrix.nnz, starts, columns, matrix.data))
        self._set_penalty()

    def _raise_penalty(self) -> None:
        self._penalty *= 10
        if self._penalty > _LAST_PENALTY:
            raise trouble("The decomposition of a wide LP finds no feasible point.")
        self._set_penalty()

    def _set_penalty(self) -> None:
        columns = np.arange(len(self._forms), self._first_point, dtype=np.int32)
        costs = np.full(len(columns), self._penalty)
        checked(self._highs.changeColsCost(len(columns), columns, costs))

    def _solve_master(self) -> tuple[float, Floats, Floats]:
        """Return the master's value, the levels of its columns, and the linking rows' duals."""
        self._context.statistics.count(subproblems=1)
        retries = (run_afresh(self._highs, self._context, options) for options in RETRIES)
        if HighsModelStatus.kOptimal not in chain([run(self._highs, self._context)], retries):
            raise trouble("The master of a decomposition has no optimum.")
        solution = self._highs.getSolution()
        duals = np.array(solution.row_dual[:-1]) * self._unit
        duals[np.isinf(np.where(duals > 0, self._row_lower, self._row_upper))] = 0.0
        return self._highs.getObjectiveValue() * self._unit, np.array(solution.col_value), duals

    def _price(self, duals: Floats) -> float:
        """Add the cheapest point under these duals; return their bound, but for the forms."""
        x = self._point_of(duals)
        cost, activity = float(np.einsum("i,i", self._cost, x)), self._links @ x
        rows = np.arange(len(activity) + 1, dtype=np.int32)
        entries = np.append(activity, 1.0)
        checked(self._highs.addCol(cost / self._unit, 0.0, math.inf, len(rows), rows, entries))
        self._origins.append(duals)
        limits = np.where(duals > 0, self._row_lower, np.where(duals < 0, self._row_upper, 0.0))
        # The rows are scaled so that the terms of each add up to at most 1.
        rounding = float(rounding_on_box(cost, duals, np.abs(limits) + 1))
        return cost + float(duals @ (limits - activity)) - rounding


class _Mixture(Solution):
    """A mixture of the master's points. All but its forms are computed only on request."""

    def __init__(
        self, bound: _Bound, gap: float, values: Floats, whole_point: Callable[[], Floats]
    ) -> None:
        super().__init__(Verdict.OPTIMAL)
        self.bound, self.subproblem_gap = bound.value, gap
        self._at_forms, self._whole_point = (values, bound.reduced_costs), whole_point

    @cached_property
    def x(self) -> Floats:  # type: ignore[override]
        return self._whole_point()

    def at(self, columns: Indices) -> tuple[Floats, Floats]:
        """Return the values and reduced costs of the columns, which must be the forms."""
        return self._at_forms
