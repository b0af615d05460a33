"""The root of the spatial tree: its LP with rounds of cuts, and its box under FBBT and OBBT."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import closing
from functools import cached_property
from itertools import islice

import numpy as np

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.algorithms.spatial.separators.envelope_cuts import EnvelopeSeparator
from pyomo_revconvex.algorithms.spatial.separators.intersection_cuts import IntersectionSeparator
from pyomo_revconvex.algorithms.spatial.separators.moment_cuts import MomentSeparator
from pyomo_revconvex.algorithms.spatial.separators.polymatroid_cuts import PolymatroidSeparator
from pyomo_revconvex.algorithms.spatial.separators.rlt_cuts import RltSeparator
from pyomo_revconvex.algorithms.spatial.separators.scheduler import SeparatorScheduler
from pyomo_revconvex.algorithms.spatial.separators.threshold_cuts import ThresholdSeparator
from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.core.solution import Solution, Verdict
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.heuristics.sequential_lp import descend
from pyomo_revconvex.heuristics.slope_scaling import suits_slope_scaling
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.run import BoundOrigin, suppress_trouble
from pyomo_revconvex.subsolvers.lifted_lp import LiftedLp
from pyomo_revconvex.tighten.fbbt import Fbbt
from pyomo_revconvex.tighten.obbt import ObbtRule, both_sides, obbt

# Each is made from the problem, and is asked after the LPs of the root and of the nodes.
SEPARATORS = (
    EnvelopeSeparator,
    IntersectionSeparator,
    PolymatroidSeparator,
    RltSeparator,
    ThresholdSeparator,
    MomentSeparator,
)


class RootNode:
    """The box `lower`, `upper` holds every point under the cutoff, after any step.

    A root that `is_partial` covers only a part of the model, so its bounds prove nothing. One that
    `prefers_cuts` goes on cutting for smaller gains, and uses OBBT only to close open ranges.
    """

    lp: LiftedLp

    def __init__(
        self,
        search: Search,
        problem: Problem,
        *,
        is_partial: bool = False,
        prefers_cuts: bool = False,
    ) -> None:
        self.prefers_cuts = prefers_cuts
        # The latest solution of its LP, until a heuristic takes it.
        self.point: Floats | None = None
        # The same, which stays for those that only start near it.
        self.relaxed: Floats | None = None
        self._search, self.problem, self.is_partial = search, problem, is_partial
        self.lower, self.upper = problem.lower.copy(), problem.upper.copy()
        self.fbbt = Fbbt(problem, search.context)
        self.arguments = _distinct([arg for term in problem.nonconvex for arg in term.args])
        # The columns whose bounds differ from node to node.
        terms = (*problem.nonconvex, *problem.convex)
        self.tracked = _distinct(
            [column for term in terms for column in (*term.args, term.result)]
            + [gap for group in problem.either_or for gap in group]
            + np.flatnonzero(problem.integer).tolist()
        )
        self._is_unbounded, self.origin = False, BoundOrigin.CHECKED
        # Whether tightening has left nothing under the cutoff.
        self.is_exhausted = False
        # The bound of the whole box, and the cutoff under which that was last tightened.
        self.bound, self.cutoff = -math.inf, math.inf
        # The bound before any cut or tightening.
        self.first_bound = math.inf

    @cached_property
    def _separators(self) -> SeparatorScheduler:
        return SeparatorScheduler(make(self.problem) for make in SEPARATORS)

    @property
    def has_open_range(self) -> bool:
        return self._is_unbounded or bool(np.isinf((self.upper - self.lower)[self.arguments]).any())

    @property
    def open_argument(self) -> int:
        """The argument with the widest range; with only either-or groups, any such column."""
        columns = self.arguments if len(self.arguments) else self.tracked
        return int(columns[(self.upper - self.lower)[columns].argmax()])

    @property
    def lp_cutoff(self) -> float:
        return self._search.cutoff - self.problem.offset

    def steps(self) -> Generator[float, None, None]:
        """Bound and tighten the box for as long as it shrinks; yield the bound after each LP."""
        search, lower, upper = self._search, self.lower, self.upper
        for round_number in range(parameters.ROOT_ROUNDS):
            if not self._propagate():
                return
            if round_number == 0 or self._has_outgrown_scales():
                self.rebuild(None)
            self.lp.set_box(lower, upper)
            solution = yield from self._cut()
            if solution.is_optimal and solution.bound < self.lp_cutoff:
                search.offer(solution.x)
                is_served = self.prefers_cuts and suits_slope_scaling(self.problem)
                if self.has_open_range or not is_served:
                    descend(search, self.lp, solution.x, lower, upper)
            self.is_exhausted = solution.bound >= self.lp_cutoff
            if self.is_exhausted or (self.prefers_cuts and not self.has_open_range):
                return
            if self.prefers_cuts and search.cutoff < self.cutoff == math.inf:
                # Under a first cutoff, FBBT mostly closes the ranges without any LP.
                continue
            widths = (upper - lower)[self.arguments]
            # The heuristics get a turn before the long round of LPs.
            yield self.bound
            with closing(self.obbt(lower, upper)) as outcomes:
                for is_left in outcomes:
                    self.is_exhausted = not is_left
                    if is_left:
                        yield self.bound
            if self.is_exhausted:
                return
            if not ((upper - lower)[self.arguments] < parameters.ROOT_SHRINKAGE * widths).any():
                break
        if self._propagate() and self._has_outgrown_scales():
            self.rebuild(None)

    def minimize(self, tangent_rounds: int, accuracy: float) -> Solution:
        """Solve the LP on its present box, with rounds of cuts for as long as they gain much."""
        self._separators.anticipate(self.lp)
        *_, solution = self._rounds(tangent_rounds, accuracy, parameters.NODE_SEPARATION)
        return solution

    def _cut(self) -> Generator[float, None, Solution]:
        """Solve the LP on the whole box with rounds of cuts, and yield the bound between them."""
        search = self._search
        effort = parameters.LONG_SEPARATION if self.prefers_cuts else parameters.NODE_SEPARATION
        for solution in self._rounds(parameters.ROOT_TANGENT_ROUNDS, tolerances.ROOT_CUTS, effort):
            self._is_unbounded = solution.verdict is Verdict.UNBOUNDED
            self.bound = max(self.bound, min(solution.bound + self.problem.offset, search.cutoff))
            self.first_bound = min(self.first_bound, self.bound)
            if not self.is_partial:
                search.allow(solution.row_relaxation)
                search.prove(self.bound, self.origin)
            self.relaxed = solution.x if solution.is_optimal else self.relaxed
            if self.prefers_cuts and solution.is_optimal:
                self.point = solution.x
                if self.problem.is_whole(solution.x):
                    search.offer(solution.x)
                search.count_iteration()
                yield self.bound
                self.lp.set_box(self.lower, self.upper)
        return solution

    def _rounds(
        self, tangent_rounds: int, accuracy: float, effort: tuple[int, float]
    ) -> Iterator[Solution]:
        """Yield the LP's solutions, and separate each while the rounds close enough of the gap."""
        lp, earlier, (rounds, least_gain) = self.lp, -math.inf, effort
        has_cut = False
        for rounds_left in reversed(range(rounds)):
            cutoff = self.lp_cutoff
            solution = lp.region.minimize(cutoff=cutoff, rounds=tangent_rounds, accuracy=accuracy)
            lp.region.cuts.rows.age_local(solution)
            yield solution
            gain, earlier = solution.bound - earlier, solution.bound
            gap = self.lp_cutoff - solution.bound
            is_stalled = gain < least_gain * (gap if gap < math.inf else 0.1 * abs(solution.bound))
            if has_cut and not is_stalled:
                self._separators.reward()
            if is_stalled or not (solution.is_optimal and gap > 0 and rounds_left):
                return
            has_cut = self._separators.separate(solution, lp, asks_all=self.prefers_cuts)
            self.origin |= lp.origin
            if not has_cut:
                return

    def rebuild(self, sizes: Floats | None) -> None:
        """Build the LP anew, scaled for columns of these sizes, or for the box."""
        self.lp = LiftedLp(self.problem, self._search.context, self.lower, self.upper, sizes)

    def _propagate(self) -> bool:
        """Run FBBT on the whole box; return false if nothing under the cutoff is left."""
        lower, upper, cutoff = self.lower.copy(), self.upper.copy(), self._search.cutoff
        passes = parameters.ROOT_FBBT_PASSES
        is_left = self.fbbt.tighten(lower, upper, cutoff, None, passes)
        if is_left and (self._is_unbounded or np.isinf((upper - lower)[self.arguments]).any()):
            self._search.structure.confine(lower, upper, cutoff)
            is_left = self.fbbt.close_ends(lower, upper, cutoff, None)
            is_left = is_left and self._try_signs(lower, upper)
        if is_left:
            tracked = self.tracked
            self.lower[tracked], self.upper[tracked] = lower[tracked], upper[tracked]
        self.is_exhausted, self.cutoff = not is_left, cutoff
        return is_left

    def _try_signs(self, lower: Floats, upper: Floats) -> bool:
        """Shrink the box to what FBBT leaves of it on the two sides of zero of open arguments.

        A product with a factor of either sign bounds nothing. Return false if no side is left.
        """
        uses = Counter(arg for term in self.problem.nonconvex for arg in term.args)
        open_signs = (j for j, _ in uses.most_common() if lower[j] < 0 < upper[j])
        columns = (j for j in open_signs if upper[j] - lower[j] == math.inf)
        for column in islice(columns, parameters.MOST_SIGN_TRIALS):
            boxes = []
            for side in range(2):
                box = np.array([lower, upper])
                box[side, column] = 0.0
                if self.fbbt.close_ends(box[0], box[1], self._search.cutoff, np.array([column])):
                    boxes.append(box)
            if not boxes:
                return False
            lower[:], upper[:] = np.min(boxes, axis=0)[0], np.max(boxes, axis=0)[1]
        return True

    def _has_outgrown_scales(self) -> bool:
        sizes, scales = np.maximum(np.abs(self.lower), np.abs(self.upper)), self.lp.program.scales
        is_small = (scales > 1) & (sizes < tolerances.STALE_UNITS[0] * scales)
        is_large = (sizes > tolerances.STALE_UNITS[1] * scales) & np.isfinite(sizes)
        return bool((is_small | is_large)[self.problem.variable_count :].any())

    def obbt(self, lower: Floats, upper: Floats) -> Generator[bool, None, None]:
        """Minimise and maximise each nonconvex argument over the LP, and shrink a box in place.

        After each LP, yield whether any point of the box is under the cutoff; end if none is.
        """
        lp = self.lp

        def minimize(column: int, direction: int) -> Solution:
            lp.set_box(lower, upper)
            with suppress_trouble():
                return lp.region.extreme(column, direction, rounds=2)
            return Solution(Verdict.UNBOUNDED)

        sides, rule = both_sides(self.arguments.tolist()), ObbtRule(skips_attained=True)
        lp.limit_cost(self._search.cutoff)
        try:
            for _, solution in obbt(
                minimize, sides, (lower, upper), tolerances.LP_ACCURACY, self.problem.integer, rule
            ):
                yield (is_left := solution.verdict is not Verdict.INFEASIBLE)
                if not is_left:
                    return
        finally:
            lp.limit_cost(math.inf)
            lp.program.set_cost(self.problem.cost)


def _distinct(columns: list[int]) -> Indices:
    return np.unique(np.array(columns, np.intp))
