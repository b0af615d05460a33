"""Solving a MILP by HiGHS, with the safeguards that stand in for the certificate that it lacks."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
from highspy import HighsModelStatus

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.arrays import Floats, dot
from pyomo_revconvex.core.context import Context
from pyomo_revconvex.core.solution import Solution, Verdict
from pyomo_revconvex.run import BoundOrigin, FalseBoundError
from pyomo_revconvex.subsolvers.highs import checked, set_milp_options, trouble
from pyomo_revconvex.subsolvers.lp.scaled import ScaledCopy
from pyomo_revconvex.subsolvers.lp_data import LpData
from pyomo_revconvex.subsolvers.milp.big_m import shrink_big_ms
from pyomo_revconvex.subsolvers.milp.mip_model import (
    presolved,
    visible_units,
    with_visible_costs,
    without_faint_entries,
)
from pyomo_revconvex.subsolvers.milp.mip_run import MipRun

_MOST_SCALES = 3
# Enough that HiGHS need not wait while a report is taken.
_SHORT_LEAD = 10
# One MILP of a series starts from a good point, and often ends at its root. Most of what HiGHS
# does there by default then takes longer than the proof.
_FOR_A_SERIES: dict[str, Any] = {
    "threads": 1,
    "mip_find_analytic_centre": False,
    "mip_root_presolve_only": True,
    "mip_pscost_minreliable": 2,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
}


class MipGoal(NamedTuple):
    """How far the bound of a MILP may fall short of its least cost, and what else is known."""

    rel_gap: float = tolerances.LP_ACCURACY
    abs_gap: float = 0.0
    # Is added to the cost before the relative gap is taken.
    offset: float = 0.0
    # The cost of a known point; a bound beyond it is false.
    known: float = math.inf
    # Gets the best point so far, if any, and the bound, in case the run is cut short.
    on_report: Callable[[Floats | None, float], None] = lambda *_: None

    def gap_at(self, cost: float) -> float:
        return max(
            self.abs_gap, self.rel_gap * abs(cost + self.offset), tolerances.SMALLEST_MIP_GAP
        )


class MipStart(NamedTuple):
    """How one MILP of a series is run."""

    # A point near which the answer is expected, and which is its first incumbent if it is one.
    x: Floats
    is_feasible: bool
    # The gap of the proof that the bound is to serve, and the one at which this run may end.
    resolution: float
    gap: float
    uses_heuristics: bool = False
    # Whether HiGHS may go back to its root once it has fixed many integers.
    may_restart: bool = False
    presolves: bool = True
    # How many reports it may run ahead at first.
    lead: int = _SHORT_LEAD


class Mip:
    """A MILP that is being solved, a report at a time. Points may refute its bound."""

    def __init__(
        self, run: MipRun, point_of: Callable[[Floats], Floats], factor: float, offset: float
    ) -> None:
        self._run, self._point_of, self._factor, self._offset = run, point_of, factor, offset
        self._bounds = [-math.inf]
        # The share of its work that counts, where others run beside it.
        self.share = 1.0
        self.is_over = self.is_empty = False
        # The best point that HiGHS has found. Only its integers are to be trusted.
        self.x: Floats | None = None

    @property
    def bound(self) -> float:
        return self._bounds[-1]

    @property
    def work(self) -> float:
        return self._run.work

    @property
    def reports(self) -> int:
        return self._run.taken

    @property
    def tree_surplus(self) -> int:
        """By how much the reports from its tree outnumber twice those from its root."""
        return self._run.taken - 3 * self._run.taken_at_root

    def has_stalled(self, base: float) -> bool:
        """Return whether of late the bound has risen far under its mean rate from the base."""
        count = len(self._bounds)
        late = max(count // 4, 3)
        if count <= late:
            return False
        rate = (self.bound - self._bounds[-1 - late]) / late
        rise, reports = max(self.bound - base, 0.0), count + parameters.MILP_START_REPORTS
        return rate <= parameters.STALLED_MILP_RATE * rise / reports

    def advance(self) -> Floats | None:
        """Take the next report, and return its point if that is a new one."""
        before, report = self.work, self._run.take()
        self._run.context.work.add(self.share * (self.work - before))
        self.is_over = report.status is not None
        self.is_empty = report.status == HighsModelStatus.kInfeasible
        if self.is_empty:
            return None
        if self.is_over and (report.status != HighsModelStatus.kOptimal or report.x is None):
            raise trouble("HiGHS could not solve a MILP.")
        if -math.inf < report.bound < math.inf:
            # HiGHS discards what is better by less than its tolerance.
            bound = (report.bound - tolerances.HIGHS_MIP_TOLERANCE) / self._factor - self._offset
            self._bounds.append(bound if self.is_over else max(bound, self.bound))
        if report.x is None:
            return None
        if not np.isfinite(report.x).all():
            raise trouble("HiGHS could not solve a MILP.")
        earlier, self.x = self.x, self._point_of(report.x)
        return None if earlier is not None and np.array_equal(earlier, self.x) else self.x

    def close(self) -> None:
        self._run.close()


def start_mip(data: LpData, start: MipStart, context: Context) -> Mip:
    """Start one MILP of a series."""
    if not data.integer.any():
        raise trouble("Without integers, the MIP solver of HiGHS reports no bound.")
    model = _Model(data, start.x, context)
    goal = MipGoal(rel_gap=0.0, abs_gap=start.gap)
    light = _FOR_A_SERIES | {"mip_allow_restart": start.may_restart}
    options = {"threads": 1} if start.uses_heuristics else light
    copy = model.prepared(goal, start.resolution, 0.0, options, presolves=start.presolves)
    if start.is_feasible:
        model.pass_start(copy, start.x)
    return model.start(copy, 0.0, start.lead)


def is_empty_with_integers(data: LpData, near: Floats, context: Context) -> bool:
    """Return whether the MILP is infeasible even where its rows are relaxed by the tolerance."""
    model = _Model(data, near, context)
    copy = model.prepared(MipGoal(), model.least_cost, context.numerics.infeasibility_tol, {})
    with closing(model.start(copy, 0.0)) as mip:
        while not mip.is_over and mip.x is None:
            mip.advance()
    return mip.is_empty


def solve_mip(
    data: LpData,
    relaxed: Solution,
    solve_with: Callable[[Floats], Solution],
    goal: MipGoal,
    context: Context,
) -> Solution:
    """Solve the LP with its integers, given the checked optimum of its relaxation.

    Of HiGHS's answer only the integers and the bound are used. The point is that of the LP in
    which `solve_with` fixes those integers, and the bound must not pass it.
    """
    integers = relaxed.x[data.integer]
    if np.array_equal(integers, integers.round()):
        return relaxed
    model = _Model(data, relaxed.x, context)
    gap = goal.gap_at(math.copysign(max(abs(relaxed.bound), model.least_cost), relaxed.bound))
    solution = Solution(Verdict.OPTIMAL, BoundOrigin.MILP)
    for _ in range(_MOST_SCALES):
        found = _finished(model, goal, gap, 0.0, relaxed.bound)
        # While the model may be infeasible, that verdict must outlast the tolerance too.
        tolerance = context.numerics.infeasibility_tol
        may_be_infeasible = tolerance >= context.settings.feasibility_tol
        if found.is_empty and (relaxed.row_relaxation or may_be_infeasible):
            found = _finished(model, goal, gap, tolerance, relaxed.bound)
        if found.is_empty and goal.known == math.inf:
            return Solution(Verdict.INFEASIBLE, BoundOrigin.MILP)
        if found.is_empty or found.x is None:
            raise trouble("The MIP solver of HiGHS calls a model with a known point infeasible.")
        fixed = solve_with(found.x[data.integer].round())
        solution.x = fixed.x if fixed.is_optimal else found.x
        solution.row_relaxation = fixed.row_relaxation if fixed.is_optimal else 0.0
        cost = min(float(dot(data.cost, fixed.x)) if fixed.is_optimal else math.inf, goal.known)
        if found.bound > cost + goal.gap_at(cost) and not fixed.row_relaxation:
            raise FalseBoundError
        solution.bound = max(min(found.bound, cost), relaxed.bound)
        gap = goal.gap_at(solution.bound)
        if model.resolves(gap):
            break
    return solution


def _finished(model: _Model, goal: MipGoal, gap: float, row_relaxation: float, least: float) -> Mip:
    """Run a MILP to the goal, with its rows relaxed by `row_relaxation` of their size."""
    copy = model.prepared(goal, gap, row_relaxation, {})
    with closing(model.start(copy, goal.offset)) as mip:
        while not mip.is_over:
            goal.on_report(mip.x, max(mip.bound, least))
            mip.advance()
    return mip


class _Model:
    """Prepares and starts a MILP. Each run has its own HiGHS instance, as Ctrl-C may abandon it."""

    def __init__(self, data: LpData, near: Floats, context: Context) -> None:
        self.context = context
        self._reduced = presolved(data)
        self._data = self._reduced.data
        self._near = np.clip(near, self._data.lower, self._data.upper)
        self._units = visible_units(self._data, self._near, len(data.problem.row_lower))
        shrink_big_ms(self._data, self._units)
        costs = np.abs(self._data.cost * self._units)
        self.least_cost = float(costs[costs > 0].min()) if costs.any() else 1.0
        self._largest_cost = max(float(costs.max()), self.least_cost)
        self._factor = 0.0
        self._options: dict[str, Any] = {}

    def resolves(self, gap: float) -> bool:
        """Return whether the last run was scaled about as well as it can be for this gap."""
        return self._factor_for(gap) <= 100 * self._factor

    def prepared(
        self,
        goal: MipGoal,
        gap: float,
        row_relaxation: float,
        options: dict[str, Any],
        *,
        presolves: bool = True,
    ) -> ScaledCopy:
        data = self._data
        if row_relaxation:
            # The limit beside a big-M depends on the integers, which are not known yet.
            has_integers = data.largest_by_row(data.terms_at(data.integer.astype(float))) > 0
            limits = data.limit_sizes() * ~has_integers
            steps = row_relaxation * data.row_sizes(self._near, limits)
            data.row_lower, data.row_upper = data.row_lower - steps, data.row_upper + steps
        self._factor = 2.0 ** math.floor(math.log2(self._factor_for(gap)))
        self._units = with_visible_costs(data, self._units, self._factor)
        copy = ScaledCopy(data, self.context, self._units, self._near)
        while relaxed := without_faint_entries(data, self._units, copy.factors):
            data, copy = relaxed, ScaledCopy(relaxed, self.context, self._units, self._near)
        copy.pass_cost(self._factor)
        offset = (self._reduced.constant + goal.offset) * self._factor
        checked(copy.highs.changeObjectiveOffset(offset))
        columns = np.flatnonzero(data.integer).astype(np.int32)
        kinds = np.ones_like(columns, np.uint8)
        checked(copy.highs.changeColsIntegrality(len(columns), columns, kinds))
        required: dict[str, Any] = {
            "mip_rel_gap": goal.rel_gap,
            "mip_abs_gap": goal.abs_gap * self._factor,
        }
        if row_relaxation or not presolves:
            # Such a run is a safeguard against presolve, so the user cannot turn that on.
            required["presolve"] = "off"
        preferred = {"presolve": "on", "threads": 0, **options}
        self._options = set_milp_options(copy.highs, self.context, preferred, required)
        return copy

    def pass_start(self, copy: ScaledCopy, x: Floats) -> None:
        """Pass a start only if all its integers are whole and within their bounds.

        HiGHS would complete any other by a smaller MILP, and report that one's bounds as its own.
        """
        data = self._data
        start = np.clip(np.where(data.integer, x.round(), x), data.lower, data.upper)
        if not (start[data.integer] % 1).any():
            columns = np.arange(len(start), dtype=np.int32)
            copy.highs.setSolution(len(start), columns, start / self._units)

    def start(self, copy: ScaledCopy, offset: float, lead: int = _SHORT_LEAD) -> Mip:
        run = MipRun(copy.highs, self._options, self.context, lead)
        return Mip(run, lambda x: self._reduced.postsolve(x * self._units), self._factor, offset)

    def _factor_for(self, gap: float) -> float:
        """Return the cost factor that makes the gap 1, as HiGHS's tolerances are absolute."""
        return min(1 / gap, tolerances.HIGHS_LARGEST_MIP_COST / self._largest_cost)
