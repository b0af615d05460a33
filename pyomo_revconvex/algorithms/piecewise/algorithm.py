"""The algorithm `piecewise`: a MILP of linear pieces, refined where its solutions lie."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from contextlib import closing

import numpy as np

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.algorithms.flows.algorithm import Cuts
from pyomo_revconvex.algorithms.piecewise.breakpoints import Breakpoints
from pyomo_revconvex.algorithms.piecewise.round import PiecewiseRound, unfit
from pyomo_revconvex.algorithms.spatial.root import RootNode
from pyomo_revconvex.algorithms.spatial.separators.factor_rows import with_moments
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.core.algorithm import Algorithm, NothingLeftError, Proved, Running, Steps
from pyomo_revconvex.core.cuts import LocalCut
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.heuristics.local_search import LocalSearch
from pyomo_revconvex.heuristics.scheduler import HeuristicScheduler, Hint
from pyomo_revconvex.problem import Problem, Structure
from pyomo_revconvex.run import BoundOrigin, InapplicableError, MissingBoundError
from pyomo_revconvex.subsolvers import suits_mip_solver
from pyomo_revconvex.tighten.fbbt import Fbbt

_MOST_IDLE_ROUNDS = 20


class Piecewise(Algorithm):
    """Minimise any lifted problem by a series of MILPs, in which binaries choose linear pieces.

    HiGHS then branches on the model's integers and on the pieces alike, with all its cuts.

    1. Shrink the box under the cutoff, by FBBT and OBBT.
    2. Solve the MILP of the pieces, starting from the incumbent. Its bound holds for the model.
    3. A solution under the cutoff either leads to a better incumbent, or shows where the pieces
       are too coarse. That MILP cannot end the proof, and is soon left. Refine, and go to 1.

    Without integers it is the breakpoints that make a MILP hard, and a coarse one reaches a bound
    far sooner than a fine one. So each then runs until the error of its pieces holds it back.

    While the gap is wide, the MILPs' solutions are far from true points, and a local search helps.

    References
    ----------
    H. Nagarajan, M. Lu, S. Wang, R. Bent and K. Sundar, An adaptive, multivariate partitioning
    algorithm for global optimization of nonconvex programs, Journal of Global Optimization 74
    (2019).
    """

    name, summary = "piecewise", "a MILP of linear pieces"

    @classmethod
    def refusal(cls, structure: Structure) -> InapplicableError | None:
        if isinstance(problem := structure.lifted, InapplicableError):
            return problem
        if not suits_mip_solver(problem):
            return InapplicableError(
                "this method solves MILPs, and the numbers in a row span too wide a range for that",
                "use a smaller big-M, tighter bounds or other units; or use 'polyannex.boxes'",
            )
        return None

    def run(self) -> Steps:
        search, problem = self.search, self.search.structure.lifted
        assert isinstance(problem, Problem)
        root = self.shared.get(RootNode, lambda: RootNode(search, with_moments(problem)))
        refinement = _Refinement(search, root, prefers_cuts=Cuts.suits(search.structure))
        local_search = LocalSearch.for_portfolio(search, problem, self.shared)
        heuristics, work = HeuristicScheduler(search, [local_search]), search.context.work
        with closing(refinement.steps()) as bounds:
            before = work.total
            for bound in bounds:
                if bound >= search.cutoff:
                    break
                hint = Hint(root.lower, root.upper, relaxed=root.relaxed)
                heuristics.run(hint, (work.total - before) * _gap_width(search))
                yield Running(search.log_gap(bound))
                before = work.total
            else:
                raise unfit()
        return Proved(bound, BoundOrigin.MILP)


def _gap_width(search: Search) -> float:
    """Return the relative gap as a part of a wide one, and at most 1."""
    gap, wide = search.incumbent - search.bound, parameters.WIDE_GAP * abs(search.incumbent)
    return gap / wide if gap < wide else 1.0


class _Refinement:
    """The box, the breakpoints and the bound, from one MILP to the next."""

    def __init__(self, search: Search, root: RootNode, *, prefers_cuts: bool) -> None:
        self._prefers_cuts = prefers_cuts
        self._search, self._root, self._problem = search, root, root.problem
        self._lower, self._upper = root.lower.copy(), root.upper.copy()
        self._breakpoints = Breakpoints(root.problem)
        # A MILP that is hard for the model's own integers should be run as seldom as possible.
        self._refines_early = bool(root.problem.integer.any())
        self._cuts: list[LocalCut] = []
        self._fbbt = Fbbt(root.problem, search.context)
        self._bound, self._round_work = -math.inf, float(parameters.FIRST_MILP_WORK)
        # The cutoffs for which the box was last shrunk, and breakpoints were last put at the
        # incumbent.
        self._shrunk_under = self._marked_under = math.inf

    def steps(self) -> Generator[float, None, None]:
        """Close the gap, and yield the bound after each LP and each report of a MILP."""
        search, last = self._search, None
        report_limit = parameters.FIRST_REPORT_LIMIT if self._refines_early else math.inf
        most_skips = parameters.MOST_SKIPPED_MILPS if self._refines_early else 0
        skips = idle = 0
        while True:
            yield from self._shrink()
            before, cutoff, bound_before = search.context.work.total, search.cutoff, self._bound
            last = self._new_round(last)
            is_skipped = skips < most_skips and self._refine(last)
            skips = skips + 1 if is_skipped else 0
            if not (is_skipped or search.is_finished):
                with closing(last.steps(report_limit)) as bounds:
                    for bound in bounds:
                        self._bound = max(self._bound, bound)
                        search.prove(min(self._bound, search.cutoff), BoundOrigin.MILP)
                        yield self._bound
                self._round_work = search.context.work.total - before
                report_limit *= parameters.REPORT_LIMIT_GROWTH
                if not (is_refined := self._refine(last)) and last.found:
                    search.offer(last.found[-1], last_resort=True)
                has_gained = is_refined or search.cutoff < cutoff
                # Tangents gain if the bound rises, but several solutions may share one cost.
                is_cut = last.has_new_tangents and self._bound > bound_before
                idle = 0 if has_gained or is_cut else idle + 1
                most_idle = _MOST_IDLE_ROUNDS if last.has_new_tangents else 0
                if idle > most_idle and not search.is_finished:
                    raise unfit()
            search.count_iteration()
            yield self._bound

    def _shrink(self) -> Iterator[float]:
        """Tighten the ranges under a new cutoff, for about as long as the last MILP took."""
        search, root = self._search, self._root
        self._upper = np.minimum(self._upper, root.upper)
        self._lower = np.minimum(np.maximum(self._lower, root.lower), self._upper)
        # Without integers, the root's descent finds a first point far sooner than a MILP.
        is_first = self._bound == -math.inf and not self._problem.integer.any()
        if not (is_first or search.cutoff < self._shrunk_under):
            return
        self._shrunk_under, spent, start = search.cutoff, 0.0, search.context.work.total
        boxed = self._problem.within(self._lower, self._upper)
        solver = RootNode(search, boxed, prefers_cuts=self._prefers_cuts)
        with closing(solver.steps()) as bounds:
            for bound in bounds:
                spent += search.context.work.total - start
                if spent > self._round_work / 2 and not solver.has_open_range:
                    break
                self._bound = max(self._bound, bound)
                yield self._bound
                start = search.context.work.total
        if solver.is_exhausted:
            raise NothingLeftError(solver.origin)
        if solver.has_open_range and search.point is None and not self._problem.integer.any():
            raise MissingBoundError(int(self._problem.nodes[solver.open_argument]))
        self._lower, self._upper = solver.lower, solver.upper
        if self._prefers_cuts and (state := solver.lp.region.cuts.rows.state()):
            # Their scopes hold the shrunk box, and so every point under the cutoff.
            self._cuts = [cut._replace(scope=()) for cut in state.cuts if not cut.origin]

    def _new_round(self, last: PiecewiseRound | None) -> PiecewiseRound:
        search, best = self._search, self._lifted_incumbent()
        lower, upper = self._lower, self._upper
        if best is not None:
            # With the incumbent in the box, the MILP has a start, and is known to be feasible.
            lower, upper = np.minimum(lower, best), np.maximum(upper, best)
            if search.cutoff < self._marked_under and (last or self._refines_early):
                self._marked_under = search.cutoff
                inner = {c for c in self._breakpoints.columns if lower[c] < best[c] < upper[c]}
                self._breakpoints.refine(best, sorted(inner), lower, upper, with_neighbours=True)
        # A bound that an optimum only just meets misleads the presolve of HiGHS.
        problem = self._problem
        sizes = upper - lower + tolerances.NUDGE * np.maximum(np.abs(lower), np.abs(upper))
        room = np.where(problem.integer | np.isinf(sizes), 0.0, tolerances.NUDGE * sizes)
        lower = np.maximum(lower - room, problem.lower)
        upper = np.minimum(upper + room, problem.upper)
        points = self._breakpoints.within(lower, upper)
        return PiecewiseRound(search, problem, (lower, upper), points, best, last, self._cuts)

    def _refine(self, solved: PiecewiseRound) -> bool:
        """Add breakpoints at the round's solutions under the cutoff; return whether any is new."""
        is_refined, breakpoints = False, self._breakpoints
        for number, x in enumerate(solved.found[: -parameters.REFINING_SOLUTIONS - 1 : -1]):
            columns = sorted({breakpoints.columns[term] for term in solved.violated(x)})
            is_refined |= breakpoints.refine(x, columns, *solved.box, with_neighbours=not number)
        return is_refined

    def _lifted_incumbent(self) -> Floats | None:
        """Return the incumbent with the values of all lifted columns, where those follow."""
        if self._search.point is None:
            return None
        x = self._fbbt.lifted(self._search.point)
        return x if np.isfinite(x).all() else None
