"""Models with nothing to branch on: LPs, MILPs and continuous convex programs."""

from __future__ import annotations

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.algorithms.spatial import try_own_tree
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.core.solution import Solution, Verdict
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.heuristics.rays import stop_if_unbounded
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.reach import limit_sizes
from pyomo_revconvex.subsolvers import ConvexProgram, MipGoal, suits_mip_solver

_FAR = 1000.0


def solve_convex(search: Search, problem: Problem) -> None:
    """Close the gap by one subproblem and its tangents; it stays open if that does not suffice."""
    if not len(problem.cost):
        search.offer(np.empty(0), last_resort=True)
        search.prove(search.incumbent)
        return
    if problem.integer.any():
        if problem.convex or not suits_mip_solver(problem):
            return
        # Every step of our own tree is checked, which cannot be said of the MIP solver.
        try_own_tree(search, problem)
        if search.is_finished:
            return
    region = ConvexProgram(problem, search.context)
    region.program.set_cost(problem.cost)
    region.program.require_integers(True)
    region.program.mip_goal = MipGoal(
        rel_gap=0.9 * search.relative_gap,
        abs_gap=0.9 * search.gap_at(0.0),
        offset=problem.offset,
        known=search.incumbent - problem.offset,
        on_report=lambda x, bound: setattr(search, "interim", (x, bound + problem.offset)),
    )
    warm_start = None if problem.convex else search.warm_start
    if warm_start is not None:
        region.program.start_from(warm_start.basis)
    solution: Solution | None = region.minimize_exactly(rounds=0, takes_hints=True)
    if solution and solution.verdict is Verdict.UNBOUNDED and problem.convex:
        _follow_far_out(search, problem)
    if warm_start is not None:
        warm_start.basis = region.program.basis()
    while solution and solution.is_optimal:
        search.allow(solution.row_relaxation)
        search.offer(solution.x)
        search.prove(solution.bound + problem.offset)
        search.count_iteration()
        if solution.is_settled and search.is_finished:
            return
        # Past the gap, a few more cuts make the point itself accurate, and not only its value.
        accuracy = tolerances.LP_ACCURACY if search.is_finished else 0.0
        solution = region.cut_and_solve(solution, accuracy)
    if solution and solution.verdict is Verdict.INFEASIBLE:
        search.exhaust()


def _follow_far_out(search: Search, problem: Problem) -> None:
    """The optimum in a box far wider than the rows' limits lies along a ray, if there is one."""
    own = slice(problem.variable_count)
    reach = _FAR * limit_sizes(problem.row_lower, problem.row_upper).max(initial=1.0)
    lower, upper = problem.lower.copy(), problem.upper.copy()
    centre = np.clip(0.0, lower, upper)[own]
    np.copyto(lower[own], centre - reach, where=np.isinf(lower[own]))
    np.copyto(upper[own], centre + reach, where=np.isinf(upper[own]))
    region = ConvexProgram(problem.within(lower, upper), search.context)
    region.program.set_cost(problem.cost)
    if (solution := region.minimize_exactly(rounds=0)).is_optimal:
        search.offer(solution.x)
        stop_if_unbounded(search, problem)


def _salvage(search: Search, offset: float, x: Floats | None, bound: float) -> None:
    if x is not None:
        search.offer(x, last_resort=True)
    search.prove(bound + offset)
