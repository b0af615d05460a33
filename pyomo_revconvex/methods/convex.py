"""Models with nothing to branch on: LPs, MILPs and continuous convex programs."""

from __future__ import annotations

import numpy as np

from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.methods.search import Search
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.subproblems import Region, Verdict, suits_mip_solver


def needs_no_branching(problem: Problem) -> bool:
    if problem.nonconvex or problem.either_or:
        return False
    return not problem.integer.any() or (not problem.convex and suits_mip_solver(problem))


def solve_convex(search: Search, problem: Problem) -> None:
    """Close the gap by HiGHS and tangent cuts alone; it stays open if that does not suffice."""
    if not len(problem.cost):
        search.offer(np.empty(0))
        search.prove(search.incumbent)
        return
    region = Region(problem, search.effort)
    region.program.set_cost(problem.cost)
    # HiGHS knows nothing of the offset, which may shrink the objective and so the gap.
    rel_gap = 0.0 if problem.offset else 0.9 * min(search.settings.rel_gap, 0.5)
    region.program.require_integers(True)
    region.program.set_mip_gaps(rel_gap, 0.9 * search.gap_at(0.0))
    region.program.on_stop = lambda x, bound: _salvage(search, x, bound + problem.offset)
    solution = region.minimize(rounds=0)
    while solution.is_optimal:
        search.offer(solution.x)
        search.prove(solution.bound + problem.offset)
        search.count_iteration()
        # Past the gap, a few more cuts make the point itself accurate, and not only its value.
        if not region.cuts.separate(solution, 1e-9 if search.is_finished else 0.0):
            return
        previous, solution = solution, region.minimize(rounds=0)
        if solution.is_optimal and np.array_equal(previous.x, solution.x):
            return
    if solution.verdict is Verdict.INFEASIBLE:
        search.exhaust()


def _salvage(search: Search, x: Floats | None, bound: float) -> None:
    if x is not None:
        search.offer(x)
    search.prove(bound)
