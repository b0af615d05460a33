"""One warm LP, changed in place. Callers see only their own units, and only checked answers."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from typing import Any

import numpy as np
from highspy import HighsModelStatus
from scipy.sparse import csr_array

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.core.context import Context, as_pivots
from pyomo_revconvex.core.solution import Basis, Solution
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.subsolvers.highs import PRIMAL_SIMPLEX, prefer, run, temporarily
from pyomo_revconvex.subsolvers.lp import scaling
from pyomo_revconvex.subsolvers.lp.open_rows import OpenRows
from pyomo_revconvex.subsolvers.lp.recovery import LpRecovery
from pyomo_revconvex.subsolvers.lp.restarts import Restart, RestartPolicy
from pyomo_revconvex.subsolvers.lp.scaled import ScaledCopy
from pyomo_revconvex.subsolvers.lp_data import LpData
from pyomo_revconvex.subsolvers.milp.mip import (
    Mip,
    MipGoal,
    MipStart,
    is_empty_with_integers,
    solve_mip,
    start_mip,
)
from pyomo_revconvex.subsolvers.milp.mip_pair import MipPair

_FOR_EVEN_MODELS = {"simplex_scale_strategy": 0, "factor_pivot_threshold": 0.01}
# Steepest-edge weights cost more to set up, and to keep, than they save on a few local pivots.
_DEVEX = {"simplex_dual_edge_weight_strategy": 1}


class LinearProgram:
    """The linear part of a problem. Integrality holds only while it is switched on."""

    def __init__(self, problem: Problem, context: Context, sizes: Floats | None = None) -> None:
        self.context = context
        self.data = data = LpData(problem)
        if sizes is None:
            sizes = np.maximum(np.abs(problem.lower), np.abs(problem.upper))
        units, near = scaling.units_by_range(sizes, problem), None
        if scaling.has_large_values(data):
            near = np.clip(0.0, problem.lower, problem.upper)
            own = slice(problem.variable_count)
            units[own] = scaling.units_near(data, near)[own]
        self._copy = ScaledCopy(data, context, units, near)
        self.is_mip = False
        self.mip_goal = MipGoal()
        # Overrides the context's tolerance, which may change while another thread solves.
        self.infeasibility_tol: float | None = None
        is_boxed = bool(np.isfinite(problem.upper - problem.lower)[: problem.variable_count].all())
        self._restarts, self._has_run = RestartPolicy(is_boxed), False
        self._cold_options: dict[str, Any] = {}

    @property
    def lower(self) -> Floats:
        return self.data.lower

    @property
    def upper(self) -> Floats:
        return self.data.upper

    @property
    def scales(self) -> Floats:
        """The present unit of each column; HiGHS resolves a small fraction of it."""
        return self._copy.units

    @property
    def finest_scales(self) -> Floats:
        """The least unit that `refit` would give each column."""
        return scaling.finest_units(self.data)

    @property
    def present_infeasibility_tol(self) -> float:
        own = self.infeasibility_tol
        return self.context.numerics.infeasibility_tol if own is None else own

    @property
    def row_count(self) -> int:
        return len(self.data.row_lower)

    def refit(self, x: Floats) -> bool:
        """Choose the units anew for points near x; return whether any has changed."""
        units = scaling.units_near(self.data, x)
        if np.array_equal(units, self.scales):
            return False
        self._copy.rescale(units, x)
        return True

    def keep_scaling_if_even(self) -> None:
        """Have HiGHS skip its scaling if rows and ranges are alike; it would then add pivots."""
        data, copy = self.data, self._copy
        widths = (self.upper - self.lower) / copy.units
        rows = data.largest_by_row(data.terms_at(copy.units)) * copy.factors
        if scaling.is_even(widths[widths > 0]) and scaling.is_even(rows):
            prefer(copy.highs, self.context, _FOR_EVEN_MODELS)

    def expect_fixed_columns(self) -> None:
        """Tune HiGHS for a series of solves that differ only in the values of fixed columns."""
        prefer(self._copy.highs, self.context, _DEVEX)
        self._cold_options = {"presolve": "on"}

    def start_like(self, other: LinearProgram) -> None:
        """Start the first solve from the basis of another program, if that has the same shape."""
        if not self._has_run:
            self.start_from(other.basis())

    def basis(self) -> Basis | None:
        """Return the basis of the last solve, if it has left one."""
        statuses = self._copy.highs.getBasis()
        return Basis((self.row_count, len(self.lower)), statuses) if statuses.valid else None

    def start_from(self, basis: Basis | None) -> None:
        """Start the next solve from a basis, if that has the shape of this program."""
        if basis is not None and basis.shape == (self.row_count, len(self.lower)):
            # This makes HiGHS repair a basis that is singular here.
            basis.statuses.alien = True
            self._copy.highs.setBasis(basis.statuses)
            self._has_run = True

    def add_column(self, lower: float, upper: float) -> int:
        self.data.add_column(lower, upper)
        self._copy.pass_new_column()
        return len(self.lower) - 1

    def add_rows(self, matrix: csr_array, lower: Floats, upper: Floats) -> Indices:
        return self.add_entries(matrix.indptr, matrix.indices, matrix.data, lower, upper)

    def add_entries(
        self, starts: Indices, columns: Indices, values: Floats, lower: Floats, upper: Floats
    ) -> Indices:
        """Add rows in compressed form, with no column twice in a row; return their numbers."""
        rows = self.data.add_rows(starts, columns, values, lower, upper)
        self._copy.pass_new_rows()
        return rows

    def add_cost_row(self, cost: Floats) -> Indices:
        """Add a row that says nothing until `set_row_limits` gives the cost a cutoff."""
        free, columns = np.array([np.inf]), cost.nonzero()[0]
        return self.add_entries(np.array([0, len(columns)]), columns, cost[columns], -free, free)

    def add_free_rows(self, count: int, width: int) -> Indices:
        """Add rows that say nothing until `set_row` fills them, with up to `width` entries."""
        starts, free = np.arange(count + 1) * width, np.full(count, np.inf)
        columns = np.zeros(count * width, np.intp)
        return self.add_entries(starts, columns, np.zeros(count * width), -free, free)

    def set_row(
        self,
        row: int,
        columns: Sequence[int] | Indices,
        values: Sequence[float] | Floats,
        limit: float,
    ) -> bool:
        """Make a row `values . x[columns] <= limit`, on the same columns each time.

        If the numbers are out of range the row is freed instead, and the result is false.
        """
        size = sum(map(abs, values))
        if not (size > tolerances.SMALLEST_ROW and size + abs(limit) < tolerances.LARGEST_ROW):
            self.free_row(row)
            return False
        self.data.set_entries(row, columns, values)
        self.data.row_upper[row] = limit
        self._copy.pass_row(row, columns, values)
        return True

    def free_row(self, row: int) -> None:
        self.data.row_upper[row] = math.inf
        self._copy.pass_limits([row])

    def set_row_limits(self, rows: Indices, limits: Floats) -> None:
        """Set the upper limits of rows that have no lower one."""
        self.data.row_upper[rows] = limits
        self._copy.pass_limits(rows.tolist())

    def delete_rows(self, rows: Indices) -> None:
        self.data.delete_rows(rows)
        self._copy.delete_rows(rows)

    def set_bounds(self, columns: Indices, lower: Floats, upper: Floats) -> None:
        """Set the bounds of distinct columns, within those of the problem."""
        self.lower[columns], self.upper[columns] = lower, upper
        self._copy.pass_bounds(columns, lower, upper)

    def set_box(self, lower: Floats, upper: Floats) -> None:
        """Set the bounds of the leading columns, touching only those that differ."""
        count = len(lower)
        changed = ((lower != self.lower[:count]) | (upper != self.upper[:count])).nonzero()[0]
        if len(changed):
            self.set_bounds(changed, lower[changed], upper[changed])

    def set_cost(self, cost: Floats) -> None:
        """Set the cost of the leading columns; any others get none."""
        self.data.cost[: len(cost)] = cost
        if len(cost) < len(self.lower):
            self.data.cost[len(cost) :] = 0.0
        self._copy.pass_cost()

    def set_sparse_cost(self, columns: Indices | Sequence[int], values: Floats | float) -> None:
        self.data.cost.fill(0.0)
        self.data.cost[columns] = values
        self._copy.pass_cost()

    def require_integers(self, required: bool) -> None:
        self.is_mip = required and bool(self.data.integer.any())

    def solve(self, objective_change: float = 0.0) -> Solution:
        """Solve. `objective_change`, from 0 to 2, is how far the cost's direction has moved."""
        relaxed = self._solve_lp(objective_change)
        if not (self.is_mip and relaxed.is_optimal):
            return relaxed
        return solve_mip(self.data, relaxed, self.solve_with, self.mip_goal, self.context)

    def propose(self, *, is_primal: bool = True) -> Floats | None:
        """Return the point that HiGHS calls optimal, unchecked: it serves heuristics alone.

        The primal simplex method suits a change of the cost, which leaves the basis feasible.
        """
        self.context.statistics.count(subproblems=1)
        highs, self._has_run, is_warm = self._copy.highs, True, self._has_run
        with temporarily(highs, PRIMAL_SIMPLEX if is_warm and is_primal else {}):
            is_optimal = run(highs, self.context) == HighsModelStatus.kOptimal
        return self._copy.point() if is_optimal else None

    def extreme(self, column: int, direction: int) -> Solution:
        """Minimise `direction * x[column]`."""
        self.set_sparse_cost([column], float(direction))
        return self.solve()

    def start_mip(self, start: MipStart) -> Mip:
        """Start solving the program as it is now, with its integers. Close the result."""
        return start_mip(self.data, start, self.context)

    def start_mip_pair(self, start: MipStart) -> MipPair:
        """Start solving the MILP twice, with presolve and without. Close the result."""
        with ExitStack() as stack:
            first = stack.enter_context(closing(self.start_mip(start)))
            pair = MipPair(first, self.start_mip(start._replace(presolves=False)))
            stack.pop_all()
        return pair

    def is_empty_with_integers(self, near: Floats) -> bool:
        """Confirm that a MILP of a series is infeasible, as far as that can be done."""
        return is_empty_with_integers(self.data, near, self.context)

    def inside_open_rows(
        self, closed: Solution, solve: Callable[[], Solution | None]
    ) -> Solution | None:
        """Hold a solution to the open rows, by more calls of `solve`; None if that fails."""

        def solve_with_limits(rows: Indices, limits: Floats) -> Solution | None:
            own, infeasibility_tol = self.data.row_upper[rows], self.infeasibility_tol
            self.set_row_limits(rows, limits)
            # No row is relaxed just to make room.
            self.infeasibility_tol = 2 * closed.row_relaxation
            try:
                return solve()
            finally:
                self.set_row_limits(rows, own)
                self.infeasibility_tol = infeasibility_tol

        def solve_other(problem: Problem) -> Solution:
            program = LinearProgram(problem, self.context)
            program.set_cost(problem.cost)
            return program.solve()

        rows = OpenRows(self.data, solve_with_limits, solve_other, self.context.settings)
        return rows.applied_to(closed)

    def _solve_lp(self, objective_change: float) -> Solution:
        closed = self._solve_closed(objective_change)
        if not self.data.open_rows:
            return closed
        return self.inside_open_rows(closed, lambda: self._solve_closed(0.0)) or closed

    def _solve_closed(self, objective_change: float) -> Solution:
        context, options = self.context, {}
        start = self._restarts.choose(objective_change) if self._has_run else Restart.COLD
        if start is Restart.COLD:
            self._copy.highs.clearSolver()
            options = self._cold_options
        elif start is Restart.PRIMAL:
            options = PRIMAL_SIMPLEX
        options = {k: v for k, v in options.items() if k not in context.settings.highs_options}
        self._has_run = True
        infeasibility_tol, before = self.present_infeasibility_tol, context.work.total
        solution = LpRecovery(self.data, self._copy, context, infeasibility_tol).solve(options)
        if start is Restart.COLD or objective_change:
            pivots = as_pivots(len(self.data.values), context.work.total - before)
            self._restarts.record(objective_change, start, pivots)
        return solution

    def solve_with(self, integers: Floats) -> Solution:
        """Solve the LP in which the integer columns have these values."""
        with self.holding(integers):
            return self._solve_lp(0.0)

    @contextmanager
    def holding(self, integers: Floats) -> Iterator[None]:
        """Fix the integer columns at these values within the block."""
        columns = np.flatnonzero(self.data.integer)
        lower, upper = self.lower[columns], self.upper[columns]
        self.set_bounds(columns, integers, integers)
        try:
            yield
        finally:
            self.set_bounds(columns, lower, upper)
