"""One warm HiGHS instance, changed in place. Callers see only unscaled numbers."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from highspy import HighsModelStatus, MatrixFormat, ObjSense
from scipy.sparse import csr_array

from pyomo_revconvex.arrays import Flags, Floats, Indices
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.run import Stop
from pyomo_revconvex.subproblems import scaling
from pyomo_revconvex.subproblems.duality import LpState, overlooked_gain
from pyomo_revconvex.subproblems.highs import (
    HUGE,
    LENIENT_TOLERANCE,
    Effort,
    checked,
    new_highs,
    run,
    trouble,
)
from pyomo_revconvex.subproblems.restarts import RestartPolicy
from pyomo_revconvex.subproblems.solution import Solution, Verdict

# A spread within a row, or a limit, at which rounding comes near the tolerance.
_WILD = 1e6
# An entry this much smaller than the others has no say in how its row is scaled.
_NEGLIGIBLE = 1e-12
_ROW = np.dtype([(name, float) for name in ("factor", "lower", "upper", "size")])
# What starting the MIP solver costs, in pivots.
_MIP_START_UP = 500
_FOR_EVEN_MODELS = {"simplex_scale_strategy": 0, "factor_pivot_threshold": 0.01}


class LinearProgram:
    """The linear part of a problem. Integrality holds only while it is switched on."""

    def __init__(self, problem: Problem, effort: Effort, sizes: Floats | None = None) -> None:
        self.effort = effort
        if sizes is None:
            sizes = np.maximum(np.abs(problem.lower), np.abs(problem.upper))
        self.scales = scaling.column_scales(sizes, problem.variable_count)
        self.scales[problem.integer] = 1.0
        self.lower, self.upper = problem.lower.copy(), problem.upper.copy()
        # No later bounds are wider. `_reach` is the size of each column's values, as scaled.
        self._widest = self.lower.copy(), self.upper.copy()
        self._reach = np.maximum(np.abs(self._widest).max(axis=0, initial=0.0) / self.scales, 1.0)
        self.is_mip = False
        # Gets the best point, if any, and the bound of a MIP that the time limit cuts short.
        self.on_stop: Callable[[Floats | None, float], None] | None = None
        # A tree meets infeasible nodes too often to confirm each, unless the numbers are wild.
        self.expects_infeasible = False
        self._is_badly_scaled = bool(self.scales.max(initial=1.0) > _WILD)
        self._mip_gaps = 1e-9, 0.0
        self._integers = np.flatnonzero(problem.integer).astype(np.int32)
        # The cost as HiGHS holds it: in the columns' units, and times the factor.
        self._passed_cost, self._cost_factor = np.zeros(len(self.lower)), 1.0
        self._restarts, self._has_run = RestartPolicy(), False
        # What HiGHS holds, as scaled: facts on each row, and the largest entry of each column.
        self._rows = np.empty(0, _ROW)
        self._column_sizes = np.zeros(len(self.lower))
        self._highs = new_highs(effort)
        empty, starts = np.empty(0), np.zeros(1, np.int32)
        checked(
            self._highs.passModel(
                *(len(self.lower), 0, 0, int(MatrixFormat.kRowwise), int(ObjSense.kMinimize), 0.0),
                *(self._passed_cost, *self._scaled_bounds(slice(None)), empty, empty),
                *(starts, starts[:0], empty, np.zeros(len(self.lower), np.int32)),
            )
        )
        self.add_rows(problem.matrix, problem.row_lower, problem.row_upper)

    @property
    def row_count(self) -> int:
        return len(self._rows)

    def keep_scaling_if_even(self) -> None:
        """Have HiGHS skip its scaling if rows and ranges are alike; it would then add pivots."""
        widths = (self.upper - self.lower) / self.scales
        is_even = scaling.is_even(widths[widths > 0]) and scaling.is_even(self._rows["size"])
        if is_even and not self._is_badly_scaled:
            for name in _FOR_EVEN_MODELS.keys() - self.effort.settings.highs_options.keys():
                checked(self._highs.setOptionValue(name, _FOR_EVEN_MODELS[name]))

    def add_column(self, lower: float, upper: float) -> int:
        checked(self._highs.addVar(lower, upper))
        self.lower, self.upper = np.append(self.lower, lower), np.append(self.upper, upper)
        self._passed_cost = np.append(self._passed_cost, 0.0)
        self.scales = np.append(self.scales, 1.0)
        self._widest = np.append(self._widest[0], -np.inf), np.append(self._widest[1], np.inf)
        self._reach = np.append(self._reach, np.inf)
        self._column_sizes = np.append(self._column_sizes, 1.0)
        return len(self.scales) - 1

    def add_rows(self, matrix: csr_array, lower: Floats, upper: Floats) -> Indices:
        return self.add_entries(matrix.indptr, matrix.indices, matrix.data, lower, upper)

    def add_entries(
        self, starts: Indices, columns: Indices, values: Floats, lower: Floats, upper: Floats
    ) -> Indices:
        """Add rows in compressed form, with no column twice in a row; return their numbers."""
        count = len(lower)
        rows = np.repeat(np.arange(count), np.diff(starts))
        values = values * self.scales[columns]
        sizes = np.abs(values)
        largest, smallest = np.zeros(count), np.full(count, np.inf)
        np.maximum.at(largest, rows, sizes)
        is_negligible = sizes * self._reach[columns] <= _NEGLIGIBLE * np.minimum(largest[rows], 1.0)
        np.minimum.at(smallest, rows, np.where(is_negligible | (sizes == 0), np.inf, sizes))
        largest[largest == 0] = 1.0
        smallest = np.minimum(smallest, largest)
        factors = scaling.row_factors(smallest, largest)
        values *= factors[rows]
        # HiGHS grants its tolerance to basic variables only, so a lenient row must itself give way.
        give = 0.1 * LENIENT_TOLERANCE * (self.effort.tolerance >= LENIENT_TOLERANCE)
        lower, upper = lower * factors - give, upper * factors + give
        limits = np.abs(np.where(np.isfinite(upper), upper, lower))
        self._is_badly_scaled |= bool(
            (largest > _WILD * smallest).any() or (limits[np.isfinite(limits)] > _WILD).any()
        )
        for entry in np.flatnonzero((np.abs(values) < scaling.SMALLEST_KEPT) & (sizes > 0)):
            # HiGHS would drop the entry silently; the row gives way by all that it could add.
            least, most = self._contribution(columns[entry], values[entry])
            lower[rows[entry]] -= most
            upper[rows[entry]] -= least
            values[entry] = 0.0
        if count:
            checked(
                self._highs.addRows(
                    *(count, np.minimum(lower, HUGE), np.maximum(upper, -HUGE), len(values)),
                    *(starts[:-1].astype(np.int32), columns.astype(np.int32), values),
                )
            )
        added = np.empty(count, _ROW)
        for name, facts in zip(
            _ROW.names or (), (factors, lower, upper, largest * factors), strict=True
        ):
            added[name] = facts
        self._rows = np.concatenate([self._rows, added], dtype=_ROW)
        np.maximum.at(self._column_sizes, columns, np.abs(values))
        return np.arange(self.row_count - count, self.row_count)

    def add_cost_row(self, cost: Floats) -> Indices:
        """Add a row that says nothing until `set_row_limits` gives the cost a cutoff."""
        free, columns = np.array([np.inf]), cost.nonzero()[0]
        return self.add_entries(np.array([0, len(columns)]), columns, cost[columns], -free, free)

    def add_free_rows(self, count: int) -> Indices:
        """Add rows that say nothing until `set_row` fills them."""
        starts, nothing = np.zeros(count + 1, np.intp), np.full(count, np.inf)
        return self.add_entries(starts, starts[:0], nothing[:0], -nothing, nothing)

    def set_row(
        self,
        row: int,
        columns: Sequence[int] | Indices,
        values: Sequence[float] | Floats,
        limit: float,
    ) -> bool:
        """Make a row `values . x[columns] <= limit`; it has no entries in other columns.

        If the numbers are out of range the row is freed instead, and the result is false.
        """
        scales = self.scales
        scaled = [float(value * scales[j]) for j, value in zip(columns, values, strict=True)]
        sizes = [abs(value) for value in scaled]
        largest = max(sizes)
        if not (largest > 1e-200 and sum(sizes) + abs(limit) < 1e200):
            self.free_row(row)
            return False
        # An entry that is far too small is dropped below, at worst with its whole row.
        smallest = min(size for size in sizes if size > _NEGLIGIBLE * largest)
        factor = scaling.row_factor(smallest, largest)
        limit *= factor
        for column, unscaled in zip(columns, scaled, strict=True):
            value = unscaled * factor
            if 0 < abs(value) < scaling.SMALLEST_KEPT:
                limit -= self._contribution(column, value)[0]
                value = 0.0
            checked(self._highs.changeCoeff(row, int(column), value))
        self._rows[row] = factor, -math.inf, limit, largest * factor
        self._is_badly_scaled |= largest > _WILD * smallest
        checked(self._highs.changeRowBounds(row, -math.inf, max(limit, -HUGE)))
        return limit < HUGE

    def free_row(self, row: int) -> None:
        self._rows["upper"][row] = math.inf
        checked(self._highs.changeRowBounds(row, -math.inf, math.inf))

    def set_row_limits(self, rows: Indices, limits: Floats) -> None:
        """Set the upper limits of rows that have no lower one."""
        limits = np.maximum(limits * self._rows["factor"][rows], -HUGE)
        self._rows["upper"][rows] = limits
        for row, limit in zip(rows.tolist(), limits.tolist(), strict=True):
            checked(self._highs.changeRowBounds(row, -math.inf, limit))

    def delete_rows(self, rows: Indices) -> None:
        checked(self._highs.deleteRows(len(rows), rows.astype(np.int32)))
        self._rows = np.delete(self._rows, rows)

    def set_bounds(self, columns: Indices, lower: Floats, upper: Floats) -> None:
        """Set the bounds of distinct columns."""
        self.lower[columns], self.upper[columns] = lower, upper
        scaled = self._scaled_bounds(columns)
        checked(self._highs.changeColsBounds(len(columns), columns.astype(np.int32), *scaled))

    def set_box(self, lower: Floats, upper: Floats) -> None:
        """Set the bounds of the leading columns, touching only those that differ."""
        count = len(lower)
        changed = ((lower != self.lower[:count]) | (upper != self.upper[:count])).nonzero()[0]
        if len(changed):
            self.set_bounds(changed, lower[changed], upper[changed])

    def set_cost(self, cost: Floats) -> None:
        """Set the cost of the leading columns; any others get none."""
        if len(cost) < len(self.scales):
            cost = np.concatenate([cost, np.zeros(len(self.scales) - len(cost))])
        scaled = cost * self.scales
        factor = scaling.cost_factor(np.abs(scaled), self._cost_factor)
        if math.isnan(factor):
            raise trouble("A subproblem has a cost that is not finite.")
        self._pass_cost(scaled, factor)

    def _pass_cost(self, scaled: Floats, factor: float) -> None:
        values = scaled * factor
        changed = (values != self._passed_cost).nonzero()[0]
        self._passed_cost, self._cost_factor = values, factor
        if len(changed):
            columns = changed.astype(np.int32)
            checked(self._highs.changeColsCost(len(changed), columns, values[changed]))

    def set_sparse_cost(self, columns: Indices | Sequence[int], values: Floats | float) -> None:
        cost = np.zeros(len(self.scales))
        cost[columns] = values
        self.set_cost(cost)

    def require_integers(self, required: bool) -> None:
        required = required and len(self._integers) > 0
        if required != self.is_mip:
            self.is_mip = required
            kinds = np.full(len(self._integers), int(required), np.uint8)
            checked(self._highs.changeColsIntegrality(len(kinds), self._integers, kinds))
            presolve = self.effort.settings.highs_options.get("presolve")
            self._highs.setOptionValue("presolve", presolve or ("on" if required else "off"))

    def set_mip_gaps(self, rel_gap: float, abs_gap: float) -> None:
        """Say how far a `bound` may fall short of the least cost while integers are required."""
        self._mip_gaps = rel_gap, abs_gap

    def solve(self, turn: float = 0.0) -> Solution:
        """Solve; `turn`, from 0 to 2, tells how far the cost has turned since the last solve."""
        if self.is_mip:
            return self._solve_mip()
        is_cold = not self._has_run or self._restarts.prefers_cold(turn)
        if is_cold:
            self._highs.clearSolver()
        doubt = self._is_badly_scaled or not self.expects_infeasible
        status = run(self._highs, self.effort, is_mip=False, doubt_infeasible=doubt)
        self._has_run = True
        if is_cold or turn:
            pivots = max(int(self._highs.getInfoValue("simplex_iteration_count")[1]), 0)
            self._restarts.record(turn, is_cold, pivots)
        if status != HighsModelStatus.kOptimal:
            return _without_optimum(status)
        solution = self._optimum()
        solution.bound = self._highs.getObjectiveValue() / self._cost_factor
        if not math.isfinite(solution.bound):
            raise trouble("HiGHS returned an objective value that is not finite.")
        if self._is_badly_scaled or self._highs.getInfoValue("max_dual_infeasibility")[1] != 0:
            return self._made_safe(solution)
        return solution

    def duals(self, solution: Solution, rows: Indices) -> Floats:
        """Return the change in the least cost for a unit change in each row's limit."""
        return solution.scaled_duals[rows] * self._rows["factor"][rows]

    def dual_ray(self) -> Floats | None:
        """Return the multipliers of the rows that proved the last solve infeasible, if known."""
        # The type stubs of highspy lack both methods.
        highs: Any = self._highs
        # Without the first question, HiGHS would solve again to find them.
        return highs.getDualRay()[2] * self._rows["factor"] if highs.getDualRayExist()[1] else None

    def is_slack(self, solution: Solution) -> Flags:
        """Return, for each row, whether the solution's bound would hold without it."""
        slack: Flags = solution.scaled_duals == 0
        return slack

    def _solve_mip(self) -> Solution:
        # With integrality HiGHS often cannot tell unbounded from infeasible; the relaxation can.
        rel_gap, abs_gap = self._mip_gaps
        if np.isinf(self.upper - self.lower).any():
            self.require_integers(False)
            try:
                relaxed = self.solve()
            finally:
                self.require_integers(True)
            if not relaxed.is_optimal:
                return relaxed
        self._highs.setOptionValue("mip_rel_gap", rel_gap)
        self._highs.setOptionValue("mip_abs_gap", abs_gap * self._cost_factor)
        # HiGHS would take the relaxation's point for a start, and solve a second MIP to mend it.
        self._highs.clearSolver()
        try:
            status = run(self._highs, self.effort, is_mip=True, doubt_infeasible=False)
        except Stop:
            if self.on_stop and self._highs.getModelStatus() == HighsModelStatus.kTimeLimit:
                has_point = self._highs.getSolution().value_valid
                self.on_stop(self._optimum().x if has_point else None, self._mip_bound())
            raise
        pivots = max(int(self._highs.getInfoValue("simplex_iteration_count")[1]), 0)
        self.effort.mip_work += _MIP_START_UP + pivots
        if status != HighsModelStatus.kOptimal:
            return _without_optimum(status)
        solution = self._optimum()
        solution.bound = self._mip_bound()
        return solution

    def _mip_bound(self) -> float:
        return float(self._highs.getInfoValue("mip_dual_bound")[1]) / self._cost_factor

    def _optimum(self) -> Solution:
        solution = Solution(Verdict.OPTIMAL)
        solution.attach(self._highs.getSolution(), self.scales, self._cost_factor)
        return solution

    def _made_safe(self, solution: Solution) -> Solution:
        """Take off the bound what HiGHS has overlooked, or if that is much, have it look again."""
        scaled = self._passed_cost / self._cost_factor
        bounds = self.lower / self.scales, self.upper / self.scales
        state = LpState(scaled, *bounds, self._column_sizes, self._rows, self._cost_factor)
        gain, factor = overlooked_gain(self._highs, state, solution)
        if self._cost_factor < factor and factor * np.abs(scaled).max() < HUGE / 100:
            self._pass_cost(scaled, factor)
            return self.solve()
        if gain == math.inf:
            return Solution(Verdict.UNBOUNDED)
        solution.bound -= gain
        return solution

    def _contribution(self, column: int | np.intp, scaled_value: float) -> tuple[float, float]:
        value = scaled_value / self.scales[column]
        ends = value * self._widest[0][column], value * self._widest[1][column]
        return min(ends), max(ends)

    def _scaled_bounds(self, columns: Indices | slice) -> tuple[Floats, Floats]:
        scales = self.scales[columns]
        lower, upper = self.lower[columns] / scales, self.upper[columns] / scales
        return np.minimum(lower, HUGE), np.maximum(upper, -HUGE)


def _without_optimum(status: HighsModelStatus) -> Solution:
    is_infeasible = status == HighsModelStatus.kInfeasible
    return Solution(Verdict.INFEASIBLE if is_infeasible else Verdict.UNBOUNDED)
