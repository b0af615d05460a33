"""Models with nothing to branch on: LPs, MILPs and continuous convex programs."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from itertools import islice

import numpy as np

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.algorithms.spatial.lifted import LiftedRelaxation
from pyomo_revconvex.algorithms.spatial.root import RootNode
from pyomo_revconvex.core.algorithm import Algorithm, NothingLeftError, Proved, Running, Steps
from pyomo_revconvex.core.solution import Solution, Verdict
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.core.tree import Tree
from pyomo_revconvex.heuristics.rays import stop_if_unbounded
from pyomo_revconvex.heuristics.scheduler import HeuristicScheduler
from pyomo_revconvex.heuristics.sequential_lp import SequentialLp
from pyomo_revconvex.problem import Problem, Structure
from pyomo_revconvex.reach import limit_sizes
from pyomo_revconvex.run import BoundOrigin, InapplicableError, Status, Stop, suppress_trouble
from pyomo_revconvex.subsolvers import ConvexProgram, MipGoal, suits_mip_solver

_FAR = 1000.0


class Convex(Algorithm):
    """Solve one LP, MILP or convex program, with tangents until the point is accurate."""

    name, summary = "convex", "one subproblem"

    @classmethod
    def refusal(cls, structure: Structure) -> InapplicableError | None:
        problem = structure.lifted
        if not isinstance(problem, Problem) or problem.nonconvex or problem.either_or:
            return InapplicableError("the model is not convex", "use 'polyannex'")
        if problem.integer.any() and (problem.convex or not suits_mip_solver(problem)):
            return InapplicableError("one MILP cannot solve the model", "use 'polyannex'")
        return None

    def run(self) -> Steps:
        search, problem = self.search, self.search.structure.lifted
        assert isinstance(problem, Problem)
        if not len(problem.cost):
            search.offer(np.empty(0), last_resort=True)
            return Proved(search.incumbent, BoundOrigin.CHECKED)
        if 0 < problem.integer.sum() < parameters.MANY_INTEGERS:
            # Every step of our own tree is checked, which cannot be said of the MIP solver.
            with suppress_trouble():
                yield from islice(_own_tree(search, problem), parameters.OWN_TREE_NODES)
        try:
            origin = _solve(search, problem)
        except (Stop, KeyboardInterrupt) as end:
            if not isinstance(end, Stop) or end.status is not Status.NUMERICAL_TROUBLE:
                _salvage(search)
            raise
        finally:
            search.interim = None
        return Proved(search.bound, origin)


def _own_tree(search: Search, problem: Problem) -> Iterator[Running]:
    root = RootNode(search, problem)
    deque(root.steps(), maxlen=0)
    if root.is_exhausted:
        raise NothingLeftError(root.origin)
    if not root.has_open_range:
        heuristics = HeuristicScheduler(search, [SequentialLp(search, problem)])
        proof = yield from Tree(search, LiftedRelaxation(search, root, heuristics)).run()
        raise NothingLeftError(proof.origin)


def _solve(search: Search, problem: Problem) -> BoundOrigin:
    """Record the bound of the subproblem, and return its origin. The gap may stay open."""
    origin = BoundOrigin.CHECKED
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
        search.interim, origin = None, solution.origin
        search.prove(solution.bound + problem.offset, origin)
        search.count_iteration()
        if solution.is_settled and search.is_finished:
            break
        # Past the gap, a few more cuts make the point itself accurate, and not only its value.
        accuracy = tolerances.LP_ACCURACY if search.is_finished else 0.0
        solution = region.cut_and_solve(solution, accuracy)
    if solution and solution.verdict is Verdict.INFEASIBLE:
        raise NothingLeftError(solution.origin)
    return origin


def _follow_far_out(search: Search, problem: Problem) -> None:
    """Look for an unbounded ray from the optimum in a box far wider than the rows' limits."""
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


def _salvage(search: Search) -> None:
    """Keep the point and the bound of a MILP that was cut short."""
    if search.interim is not None:
        x, bound = search.interim
        if x is not None:
            search.offer(x, last_resort=True)
        search.prove(bound, BoundOrigin.MILP)
