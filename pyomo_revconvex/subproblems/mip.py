"""Solving a MILP by HiGHS, with the safeguards that stand in for the certificate that it lacks."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from highspy import HighsModelStatus

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Floats, dot
from pyomo_revconvex.run import Stop
from pyomo_revconvex.subproblems.highs import Effort, checked, pivots_of, prefer, run, trouble
from pyomo_revconvex.subproblems.mip_model import mip_units, without_definitions
from pyomo_revconvex.subproblems.scaled import ScaledCopy
from pyomo_revconvex.subproblems.solution import Solution, Verdict
from pyomo_revconvex.subproblems.table import Table

# What starting the MIP solver costs, in pivots.
_START_UP = 500
_MOST_SCALES = 3


class MipGoal(NamedTuple):
    """How far the bound of a MILP may fall short of its least cost, and what else is known."""

    rel_gap: float = tolerances.LP_ACCURACY
    abs_gap: float = 0.0
    # Is added to the cost before the relative gap is taken.
    offset: float = 0.0
    # The cost of a known point; a bound beyond it is false.
    known: float = math.inf
    # Gets the best point, if any, and the bound of a run that is cut short.
    on_stop: Callable[[Floats | None, float], None] | None = None

    def gap_at(self, cost: float) -> float:
        return max(
            self.abs_gap, self.rel_gap * abs(cost + self.offset), tolerances.SMALLEST_MIP_GAP
        )


def solve_mip(
    table: Table,
    relaxed: Solution,
    solve_with: Callable[[Floats], Solution],
    goal: MipGoal,
    effort: Effort,
) -> Solution:
    """Solve the table with its integers, given the checked optimum of its relaxation.

    Of HiGHS's answer only the integers and the bound are used. The point is that of the LP in
    which `solve_with` fixes those integers, and the bound must not pass it.
    """
    integers = relaxed.x[table.integer]
    if np.array_equal(integers, integers.round()):
        return relaxed
    mip = _Mip(table, relaxed, goal, effort)
    gap = goal.gap_at(math.copysign(max(abs(relaxed.bound), mip.least_cost), relaxed.bound))
    solution = Solution(Verdict.OPTIMAL)
    for _ in range(_MOST_SCALES):
        found = mip.run(gap)
        # While the model may be infeasible, that verdict must outlast the tolerance too.
        if found is None and (relaxed.give or effort.leeway >= effort.settings.feasibility_tol):
            found = mip.run(gap, effort.leeway)
        if found is None and goal.known == math.inf:
            return Solution(Verdict.INFEASIBLE)
        if found is None:
            raise trouble("The MIP solver of HiGHS calls a model with a known point infeasible.")
        fixed = solve_with(found.x[table.integer].round())
        solution.x, solution.give = (fixed.x, fixed.give) if fixed.is_optimal else (found.x, 0.0)
        cost = min(float(dot(table.cost, fixed.x)) if fixed.is_optimal else math.inf, goal.known)
        if found.bound > cost + goal.gap_at(cost) and not fixed.give:
            raise trouble("The MIP solver of HiGHS gives a bound that a known point refutes.")
        solution.bound = max(min(found.bound, cost), relaxed.bound)
        gap = goal.gap_at(solution.bound)
        if mip.resolves(gap):
            break
    return solution


class _Mip:
    """Each run has a HiGHS instance of its own, which Ctrl-C may leave behind."""

    def __init__(self, table: Table, relaxed: Solution, goal: MipGoal, effort: Effort) -> None:
        self._relaxed, self._goal, self._effort = relaxed, goal, effort
        self._table, self._constant = without_definitions(table)
        self._near = np.clip(relaxed.x, self._table.lower, self._table.upper)
        self._units = mip_units(self._table, self._near)
        costs = np.abs(self._table.cost * self._units)
        self.least_cost = float(costs[costs > 0].min()) if costs.any() else 1.0
        self._largest_cost = max(float(costs.max()), self.least_cost)
        self._factor = 0.0

    def resolves(self, gap: float) -> bool:
        """Return whether the last run was scaled about as well as it can be for this gap."""
        return self._factor_for(gap) <= 100 * self._factor

    def run(self, gap: float, give: float = 0.0) -> Solution | None:
        """Return what HiGHS claims, or None for infeasible; the rows give way by a share."""
        effort, copy = self._effort, self._prepared(gap, give)
        highs, latest = copy.highs, _Latest()
        if self._goal.on_stop:
            highs.cbMipImprovingSolution.subscribe(latest.record)
        effort.count(subproblems=1)
        try:
            status = run(highs, effort, may_be_long=True, is_disposable=True)
        except (Stop, KeyboardInterrupt) as stop:
            if self._goal.on_stop:
                bound = _dual_bound(highs) if isinstance(stop, Stop) else latest.bound
                x = None if latest.x is None else latest.x * self._units
                self._goal.on_stop(x, max(self._unscaled(bound), self._relaxed.bound))
            raise
        effort.mip_work += _START_UP + pivots_of(highs)
        if status == HighsModelStatus.kInfeasible:
            return None
        x = copy.point()
        if status != HighsModelStatus.kOptimal or x is None:
            raise trouble(f"HiGHS could not solve a MILP: {highs.modelStatusToString(status)}.")
        solution = Solution(Verdict.OPTIMAL)
        solution.x, solution.bound = x, self._unscaled(_dual_bound(highs))
        return solution

    def _factor_for(self, gap: float) -> float:
        """HiGHS's tolerances are absolute, so it is the gap that is made large, not the costs 1."""
        return min(1 / gap, tolerances.HIGHS_LARGEST_MIP_COST / self._largest_cost)

    def _prepared(self, gap: float, give: float) -> ScaledCopy:
        table, goal = self._table, self._goal
        if give:
            # The limit beside a big-M depends on the integers, which are not known yet.
            has_integers = table.largest_by_row(table.terms_at(table.integer.astype(float))) > 0
            limits = table.limit_sizes() * ~has_integers
            steps = give * table.row_sizes(self._near, limits)
            table.row_lower, table.row_upper = table.row_lower - steps, table.row_upper + steps
        copy = ScaledCopy(table, self._effort, self._units, self._near)
        self._factor = 2.0 ** math.floor(math.log2(self._factor_for(gap)))
        copy.pass_cost(self._factor)
        checked(copy.highs.changeObjectiveOffset((self._constant + goal.offset) * self._factor))
        columns = np.flatnonzero(table.integer).astype(np.int32)
        checked(
            copy.highs.changeColsIntegrality(len(columns), columns, np.ones_like(columns, np.uint8))
        )
        options = {
            "presolve": "off" if give else "on",
            "threads": 0,
            "mip_rel_gap": goal.rel_gap,
            "mip_abs_gap": goal.abs_gap * self._factor,
        }
        prefer(copy.highs, self._effort, options)
        return copy

    def _unscaled(self, bound: float) -> float:
        """HiGHS discards what is better by less than its tolerance."""
        return (bound - tolerances.HIGHS_MIP_TOLERANCE) / self._factor - self._goal.offset


class _Latest:
    """The best point of a running MILP, and the bound when it was found."""

    x: Floats | None = None
    bound = -math.inf

    def record(self, event: Any) -> None:
        self.x, self.bound = np.array(event.data_out.mip_solution), event.data_out.mip_dual_bound


def _dual_bound(highs: Any) -> float:
    return float(highs.getInfoValue("mip_dual_bound")[1])
