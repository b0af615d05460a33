"""One warm HiGHS instance, changed in place. Callers see only unscaled numbers."""

from __future__ import annotations

import enum
import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from highspy import HighsModelStatus, HighsSolution, MatrixFormat, ObjSense
from scipy.sparse import csr_array

from pyomo_revconvex.arrays import Flags, Floats, Indices
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.run import Stop
from pyomo_revconvex.subproblems import scaling
from pyomo_revconvex.subproblems.highs import Effort, checked, new_highs, run, trouble
from pyomo_revconvex.subproblems.restarts import RestartPolicy

# HiGHS reads anything from 1e20 up as infinite.
_HUGE = 1e19
# A spread within a row, or a limit, at which rounding comes near the tolerance.
_WILD = 1e6
# An entry this much smaller than the others has no say in how its row is scaled.
_NEGLIGIBLE = 1e-12
# What starting the MIP solver costs, in pivots.
_MIP_START_UP = 500


class Verdict(enum.Enum):
    OPTIMAL = enum.auto()
    INFEASIBLE = enum.auto()
    UNBOUNDED = enum.auto()


class Solution:
    """The end of one solve. `bound` is at most the least cost: infinite unless that exists."""

    def __init__(self, verdict: Verdict) -> None:
        self.verdict = verdict
        self.bound = math.inf if verdict is Verdict.INFEASIBLE else -math.inf
        self.is_optimal = verdict is Verdict.OPTIMAL

    def attach(self, raw: HighsSolution, scales: Floats, cost_factor: float) -> None:
        self._raw, self._scales, self._cost_factor = raw, scales, cost_factor

    # HiGHS builds a new list at each access, so each array is fetched once, and only if used.
    @cached_property
    def x(self) -> Floats:
        return np.array(self._raw.col_value) * self._scales

    @cached_property
    def reduced_costs(self) -> Floats:
        return np.array(self._raw.col_dual) / (self._scales * self._cost_factor)

    @cached_property
    def scaled_duals(self) -> Floats:
        """Row duals, in the units of the rows as HiGHS holds them."""
        return np.array(self._raw.row_dual) / self._cost_factor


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
        self.cost = np.zeros(len(self.lower))
        self.is_mip = False
        # Gets the best point, if any, and the bound of a MIP that the time limit cuts short.
        self.on_stop: Callable[[Floats | None, float], None] | None = None
        # A tree meets infeasible nodes too often to confirm each, unless the numbers are wild.
        self.expects_infeasible = self._is_badly_scaled = False
        self._mip_gaps = 1e-9, 0.0
        self._integers = np.flatnonzero(problem.integer).astype(np.int32)
        self._cost_factor = 1.0
        self._restarts, self._has_run = RestartPolicy(), False
        self._row_factors = np.empty(0)
        self._highs = new_highs(effort)
        empty, starts = np.empty(0), np.zeros(1, np.int32)
        checked(
            self._highs.passModel(
                *(len(self.lower), 0, 0, int(MatrixFormat.kRowwise), int(ObjSense.kMinimize), 0.0),
                *(self.cost, *self._scaled_bounds(slice(None)), empty, empty),
                *(starts, starts[:0], empty, np.zeros(len(self.lower), np.int32)),
            )
        )
        self.add_rows(problem.matrix, problem.row_lower, problem.row_upper)

    @property
    def row_count(self) -> int:
        return len(self._row_factors)

    def add_column(self, lower: float, upper: float) -> int:
        checked(self._highs.addVar(lower, upper))
        self.lower, self.upper = np.append(self.lower, lower), np.append(self.upper, upper)
        self.cost, self.scales = np.append(self.cost, 0.0), np.append(self.scales, 1.0)
        self._widest = np.append(self._widest[0], -np.inf), np.append(self._widest[1], np.inf)
        self._reach = np.append(self._reach, np.inf)
        return len(self.cost) - 1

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
        lower, upper = lower * factors, upper * factors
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
                    *(count, np.minimum(lower, _HUGE), np.maximum(upper, -_HUGE), len(values)),
                    *(starts[:-1].astype(np.int32), columns.astype(np.int32), values),
                )
            )
        self._row_factors = np.append(self._row_factors, factors)
        return np.arange(self.row_count - count, self.row_count)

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
        self._row_factors[row] = factor
        checked(self._highs.changeRowBounds(row, -math.inf, max(limit, -_HUGE)))
        return limit < _HUGE

    def free_row(self, row: int) -> None:
        checked(self._highs.changeRowBounds(row, -math.inf, math.inf))

    def set_row_limits(self, rows: Indices, limits: Floats) -> None:
        """Set the upper limits of rows that have no lower one."""
        limits = np.maximum(limits * self._row_factors[rows], -_HUGE)
        for row, limit in zip(rows.tolist(), limits.tolist(), strict=True):
            checked(self._highs.changeRowBounds(row, -math.inf, limit))

    def delete_rows(self, rows: Indices) -> None:
        checked(self._highs.deleteRows(len(rows), rows.astype(np.int32)))
        self._row_factors = np.delete(self._row_factors, rows)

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
        cost = np.concatenate([cost, np.zeros(len(self.cost) - len(cost))])
        scaled = cost * self.scales
        if not np.isfinite(scaled).all():
            raise trouble("A subproblem has a cost that is not finite.")
        factor = scaling.cost_factor(np.abs(scaled), self._cost_factor)
        changed = (cost * factor != self.cost * self._cost_factor).nonzero()[0]
        self.cost, self._cost_factor = cost, factor
        if len(changed):
            values = scaled[changed] * factor
            checked(self._highs.changeColsCost(len(changed), changed.astype(np.int32), values))

    def set_sparse_cost(self, columns: Indices | Sequence[int], values: Floats | float) -> None:
        cost = np.zeros(len(self.cost))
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
        if self._highs.getInfoValue("max_dual_infeasibility")[1] != 0:
            solution.bound -= self._overlooked_gain(solution)
        if not math.isfinite(solution.bound):
            raise trouble("HiGHS returned an objective value that is not finite.")
        return solution

    def duals(self, solution: Solution, rows: Indices) -> Floats:
        """Return the change in the least cost for a unit change in each row's limit."""
        return solution.scaled_duals[rows] * self._row_factors[rows]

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

    def _overlooked_gain(self, solution: Solution) -> float:
        """Return what reduced costs that HiGHS took for zero could gain over their columns."""
        reduced = solution.reduced_costs
        gains = reduced * (solution.x - np.where(reduced > 0, self.lower, self.upper))
        return float(gains.sum(where=np.isfinite(gains) & (gains > 0)))

    def _contribution(self, column: int | np.intp, scaled_value: float) -> tuple[float, float]:
        value = scaled_value / self.scales[column]
        ends = value * self._widest[0][column], value * self._widest[1][column]
        return min(ends), max(ends)

    def _scaled_bounds(self, columns: Indices | slice) -> tuple[Floats, Floats]:
        scales = self.scales[columns]
        lower, upper = self.lower[columns] / scales, self.upper[columns] / scales
        return np.minimum(lower, _HUGE), np.maximum(upper, -_HUGE)


def _without_optimum(status: HighsModelStatus) -> Solution:
    is_infeasible = status == HighsModelStatus.kInfeasible
    return Solution(Verdict.INFEASIBLE if is_infeasible else Verdict.UNBOUNDED)
