"""The restricted master of column generation, whose prices stay in a box round a centre.

No proof rests on it: it only proposes prices and mixtures.

References
----------
R. E. Marsten, W. W. Hogan and J. W. Blankenship, The boxstep method for large-scale optimization,
Operations Research 23 (1975).
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from highspy import HighsModelStatus
from scipy.sparse import csr_array, diags_array, eye_array, hstack, vstack

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.core.context import Context
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.subsolvers.highs import (
    checked,
    new_highs,
    prefer,
    run,
    run_afresh,
    temporarily,
    trouble,
)

_OPTIONS = {
    "simplex_strategy": 4,
    "primal_feasibility_tolerance": tolerances.HIGHS_RETRY_TOLERANCE,
    "dual_feasibility_tolerance": tolerances.HIGHS_RETRY_TOLERANCE,
}
_DUAL = {"simplex_strategy": 1}
_INTERIOR = {
    "solver": "ipm",
    "run_crossover": "off",
    "ipm_iteration_limit": 100,
    "primal_feasibility_tolerance": tolerances.HIGHS_VISIBLE,
    "dual_feasibility_tolerance": tolerances.HIGHS_VISIBLE,
}


class Mixture(NamedTuple):
    """The least cost, its point, the weight of each column, and the prices of the copies."""

    value: float
    x: Floats
    weights: Floats
    prices: Floats
    # The part of the value that the problem's own rows and bounds account for at these prices.
    rest: float
    # Whether the box has held a price back, so that some copy differs from its original.
    is_held: bool


class RestrictedMaster:
    """Minimises a linear problem in which each set of `copies` must be a mixture of its columns.

    `units` are the sizes of the problem's columns, and `cost_unit` is that of its cost.
    """

    def __init__(
        self,
        problem: Problem,
        copies: list[Indices],
        units: Floats,
        cost_unit: float,
        context: Context,
    ) -> None:
        self._context, self._units, self._cost_unit = context, units, cost_unit
        self._problem = problem
        self._copied = copied = np.concatenate(copies)
        self._starts = np.cumsum([len(problem.row_lower), *map(len, copies)])
        width, count, sets = len(units), len(copied), len(copies)
        matrix = problem.matrix @ diags_array(units)
        sizes = abs(matrix).sum(axis=1)
        self._factors = factors = 1 / np.where(sizes > 0, sizes, 1.0)
        originals = csr_array((np.ones(count), (np.arange(count), copied)), (count, width))
        slacks = eye_array(count)
        rows = vstack(
            [
                hstack([diags_array(factors) @ matrix, csr_array((len(factors), 2 * count))]),
                hstack([originals, slacks, -slacks]),
                csr_array((sets, width + 2 * count)),
            ],
            format="csr",
        )
        ends = np.append(np.zeros(count), np.ones(sets))
        low, high = (
            np.append(each * factors, ends) for each in (problem.row_lower, problem.row_upper)
        )
        self._first, self._value = width + 2 * count, 0.0
        self._highs: Any = new_highs(context)
        prefer(self._highs, context, _OPTIONS)
        lower = np.append(problem.lower / units, np.zeros(2 * count))
        upper = np.append(problem.upper / units, np.full(2 * count, np.inf))
        checked(self._highs.addVars(self._first, lower, upper))
        checked(
            self._highs.addRows(
                rows.shape[0], low, high, rows.nnz, rows.indptr[:-1], rows.indices, rows.data
            )
        )
        self._set_costs(0, problem.cost * units)

    def add_columns(self, number: int, points: Floats) -> None:
        """Add points, whose copies come first, to one set. Their costs come with each solve."""
        (first, last), count = self._starts[number : number + 2], len(points)
        units = self._units[self._copied[first - self._starts[0] : last - self._starts[0]]]
        rows = np.append(np.arange(first, last), self._starts[-1] + number).astype(np.int32)
        values = np.column_stack([-points[:, : len(units)] / units, np.ones(count)]).ravel()
        zeros, starts = np.zeros(count), np.arange(count, dtype=np.int32) * len(rows)
        entries = len(values), starts, np.tile(rows, count), values
        checked(self._highs.addCols(count, zeros, zeros, np.full(count, np.inf), *entries))

    def solve(self, costs: Floats, centre: Floats, radii: Floats, gap: float = 0.0) -> Mixture:
        """Minimise with these costs of the columns, and with each price near its centre.

        With a `gap`, an interior point method stops that short, at prices far from all edges.
        """
        highs, width, units = self._highs, len(self._units), self._units[self._copied]
        slack_costs = np.append((centre + radii) * units, (radii - centre) * units)
        # A point that has turned out infeasible is only made dear, so that a mixture remains.
        is_finite = np.isfinite(costs)
        dear = np.abs(costs).max(initial=0.0, where=is_finite) + np.abs(slack_costs).sum()
        self._set_costs(width, np.append(slack_costs, np.where(is_finite, costs, 10 * dear)))
        self._run(gap)
        solution, self._value = highs.getSolution(), highs.getObjectiveValue() * self._cost_unit
        values, duals = np.array(solution.col_value), np.array(solution.row_dual) * self._cost_unit
        x, (first, last) = values[:width] * self._units, self._starts[[0, -1]]
        prices, slacks = duals[first:last] / units, values[width : self._first]
        return Mixture(
            self._value + self._problem.offset,
            x,
            values[self._first :],
            prices,
            self._rest(duals[:first] * self._factors, prices, x),
            bool(slacks.max(initial=0.0) > tolerances.INTEGRALITY),
        )

    def _run(self, gap: float) -> None:
        highs, context, optimal = self._highs, self._context, HighsModelStatus.kOptimal
        context.statistics.count(subproblems=1)
        if gap:
            accuracy = gap / max(abs(self._value), self._cost_unit)
            accuracy = min(max(accuracy, tolerances.LP_ACCURACY), tolerances.ROUGH_CUTS)
            with temporarily(highs, _INTERIOR | {"ipm_optimality_tolerance": accuracy}):
                run(highs, context)
            context.work.add(parameters.INTERIOR_WORK_PER_ENTRY * highs.getNumNz())
            is_solved = highs.getSolution().dual_valid and highs.getSolution().value_valid
        else:
            is_solved = (
                run(highs, context) == optimal or run_afresh(highs, context, _DUAL) == optimal
            )
        if not is_solved:
            raise trouble("HiGHS gave no answer to a restricted master.")

    def _rest(self, duals: Floats, prices: Floats, x: Floats) -> float:
        """Return the least cost of the problem itself, at these prices and duals of its rows."""
        problem = self._problem
        reduced = (
            problem.cost - problem.matrix.T @ duals - np.bincount(self._copied, prices, len(x))
        )
        ends = np.where(reduced > 0, problem.lower, problem.upper)
        limits = np.where(duals > 0, problem.row_lower, problem.row_upper)
        limits = np.where(np.isfinite(limits), limits, problem.matrix @ x)
        return (
            float(reduced @ np.where(np.isfinite(ends), ends, x) + duals @ limits) + problem.offset
        )

    def _set_costs(self, first: int, costs: Floats) -> None:
        columns = np.arange(first, first + len(costs), dtype=np.int32)
        checked(self._highs.changeColsCost(len(costs), columns, costs / self._cost_unit))
