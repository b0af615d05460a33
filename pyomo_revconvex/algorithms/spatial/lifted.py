"""The work on one box of any lifted problem: shrink it, bound it, and split it."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.algorithms.spatial.branching import Brancher, Restriction
from pyomo_revconvex.algorithms.spatial.rejected_points import cut_off_rejected
from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.core.solution import Solution, Verdict
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.core.tree import NearMissError, Tree
from pyomo_revconvex.heuristics.sequential_lp import descend
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.run import Status, Stop, suppress_trouble
from pyomo_revconvex.subsolvers.lifted_lp import LiftedLp
from pyomo_revconvex.tighten.fbbt import Fbbt

_DESCENT_SHARE = 0.1
_ROOT_ROUNDS = 4
# Lines are added to a box's envelopes while a round closes this share of its gap.
_ENVELOPE_ROUNDS, _LEAST_GAIN = 8, 0.05
# (rounds of cuts, accuracy): a node goes on to the next only while it has nothing to branch on.
_LP_ROUNDS = tuple(zip((1, 10, 200), tolerances.NODE_CUTS, strict=True))


class _Node(NamedTuple):
    """The parent's bounds on the tracked columns, and what this node adds to them."""

    lower: Floats
    upper: Floats
    restriction: Restriction | None = None
    parent_bound: float = -math.inf


class BoxSolver:
    """A trial solver searches a part of the problem, so its bounds prove nothing."""

    def __init__(self, search: Search, problem: Problem, *, is_trial: bool = False) -> None:
        self._search, self.problem, self._is_trial = search, problem, is_trial
        self.lower, self.upper = problem.lower.copy(), problem.upper.copy()
        self._fbbt = Fbbt(problem, search.context)
        self.arguments: Indices = _distinct([a for term in problem.nonconvex for a in term.args])
        terms = (*problem.nonconvex, *problem.convex)
        self._tracked = _distinct(
            [column for term in terms for column in (*term.args, term.result)]
            + [gap for group in problem.either_or for gap in group]
            + np.flatnonzero(problem.integer).tolist()
        )
        self._is_unbounded = False
        # Whether shrinking the whole box has left nothing under the cutoff.
        self.is_exhausted = False
        # The bound of the whole box, and the cutoff under which that was last shrunk.
        self.bound, self.cutoff = -math.inf, math.inf
        self._descent_subproblems = 0
        # A column whose open range left a node undecided.
        self.open_column: int | None = None

    @property
    def has_open_range(self) -> bool:
        return self._is_unbounded or bool(np.isinf((self.upper - self.lower)[self.arguments]).any())

    def tree(self) -> Tree[_Node]:
        self._brancher = Brancher(self.problem, self.lower, self.upper)
        root = _Node(self.lower[self._tracked], self.upper[self._tracked])
        return Tree(self._search, root, self._expand, dive_depth=0.5)

    def tighten_root(self) -> bool:
        """Shrink the whole box by intervals and LPs; return false if nothing better is in it."""
        deque(self.root_steps(), maxlen=0)
        return not self.is_exhausted

    def root_steps(self) -> Generator[float, None, None]:
        """Do the same, and yield the bound after each LP. The box is valid after any step."""
        search, lower, upper = self._search, self.lower, self.upper
        for round_number in range(_ROOT_ROUNDS):
            if not self._tighten_whole():
                return
            if round_number == 0 or self._has_outgrown_scales():
                self._rebuild(None)
            self._relaxation.set_box(lower, upper)
            solution = self._minimize(15, tolerances.ROOT_CUTS)
            self._is_unbounded = solution.verdict is Verdict.UNBOUNDED
            if not self._is_trial:
                search.allow(solution.row_relaxation)
            if solution.is_optimal and solution.bound < self._lp_cutoff:
                search.offer(solution.x)
                descend(search, self._relaxation, solution.x, lower, upper)
            self.bound = max(self.bound, min(solution.bound + self.problem.offset, search.cutoff))
            if not self._is_trial:
                search.prove(self.bound)
            self.is_exhausted = solution.bound >= self._lp_cutoff
            if self.is_exhausted:
                return
            widths = (upper - lower)[self.arguments]
            yield from self._obbt()
            if self.is_exhausted:
                return
            if not ((upper - lower)[self.arguments] < 0.7 * widths).any():
                break
        if self._tighten_whole() and self._has_outgrown_scales():
            self._rebuild(None)

    @property
    def _lp_cutoff(self) -> float:
        return self._search.cutoff - self.problem.offset

    def _minimize(self, rounds: int, accuracy: float) -> Solution:
        """Solve the relaxation, with lines of curved envelopes for as long as those gain much."""
        relaxation, cutoff, earlier = self._relaxation, self._lp_cutoff, -math.inf
        for _ in range(_ENVELOPE_ROUNDS):
            solution = relaxation.region.minimize(cutoff=cutoff, rounds=rounds, accuracy=accuracy)
            gain, earlier = solution.bound - earlier, solution.bound
            is_open = solution.is_optimal and solution.bound < cutoff
            is_gaining = not gain < _LEAST_GAIN * (cutoff - solution.bound)
            if not (is_open and is_gaining and relaxation.cut_off(solution.x)):
                break
        return solution

    def _tighten_whole(self) -> bool:
        lower, upper, cutoff = self.lower.copy(), self.upper.copy(), self._search.cutoff
        is_left = self._fbbt.tighten(lower, upper, cutoff, None, passes=10)
        if is_left and (self._is_unbounded or np.isinf((upper - lower)[self.arguments]).any()):
            self._search.structure.confine(lower, upper, cutoff)
            is_left = self._fbbt.tighten(lower, upper, cutoff, None, passes=10)
        if is_left:
            tracked = self._tracked
            self.lower[tracked], self.upper[tracked] = lower[tracked], upper[tracked]
        self.is_exhausted, self.cutoff = not is_left, cutoff
        return is_left

    def _has_outgrown_scales(self) -> bool:
        sizes = np.maximum(np.abs(self.lower), np.abs(self.upper))
        scales = self._relaxation.program.scales
        return bool(
            (
                (scales > 1) & (sizes < tolerances.STALE_UNITS[0] * scales)
                | (sizes > tolerances.STALE_UNITS[1] * scales) & np.isfinite(sizes)
            )[self.problem.variable_count :].any()
        )

    def _rebuild(self, sizes: Floats | None) -> None:
        search = self._search
        self._relaxation = LiftedLp(self.problem, search.context, self.lower, self.upper, sizes)

    def _obbt(self) -> Iterator[float]:
        """Minimise and maximise each nonconvex argument over the relaxation, under the cutoff."""
        relaxation, lower, upper = self._relaxation, self.lower, self.upper
        relaxation.set_box(lower, upper)
        relaxation.limit_cost(self._search.cutoff)
        is_attained = np.zeros((2, len(lower)), bool)
        try:
            for column in self.arguments.tolist():
                for side, (ends, direction) in enumerate(((lower, 1), (upper, -1))):
                    if is_attained[side, column] or lower[column] == upper[column]:
                        continue
                    solution = Solution(Verdict.UNBOUNDED)
                    with suppress_trouble():
                        solution = relaxation.region.extreme(column, direction, rounds=2)
                    if solution.verdict is Verdict.INFEASIBLE:
                        self.is_exhausted = True
                        return
                    if solution.is_optimal:
                        is_attained |= [solution.x <= lower, solution.x >= upper]
                        self._move_end(column, ends, direction, solution.bound)
                        relaxation.set_box(lower, upper)
                    yield self.bound
        finally:
            relaxation.limit_cost(math.inf)
            relaxation.program.set_cost(self.problem.cost)

    def _move_end(self, column: int, ends: Floats, direction: int, least: float) -> None:
        least -= tolerances.LP_ACCURACY * abs(least)
        if self.problem.integer[column]:
            least = math.ceil(least - tolerances.INTEGRALITY)
        if least > direction * ends[column]:
            ends[column] = min(max(direction * least, self.lower[column]), self.upper[column])

    def _expand(self, node: _Node, inherited: float) -> tuple[float, list[_Node]]:
        lower, upper, tracked = self.lower.copy(), self.upper.copy(), self._tracked
        lower[tracked], upper[tracked] = node.lower, node.upper
        self._search.context.work.add(500 + 40 * len(tracked) + self.problem.matrix.nnz / 10)
        if node.restriction:
            column, low, high, _ = node.restriction
            lower[column], upper[column] = max(lower[column], low), min(upper[column], high)
            cutoff, changed = self._search.cutoff, np.array([column])
            if lower[column] > upper[column] or not self._fbbt.tighten(
                lower, upper, cutoff, changed, 3
            ):
                return math.inf, []
            kept = lower[tracked], upper[tracked]
            lower, upper = self.lower.copy(), self.upper.copy()
            lower[tracked], upper[tracked] = kept
        bound = inherited
        restrictions: list[Restriction] = []
        for attempt in range(3):
            point = None
            try:
                solution, restrictions = self._bound_and_branch(lower, upper)
            except Stop as stop:
                if stop.status is not Status.NUMERICAL_TROUBLE:
                    raise
                restrictions = self._brancher.on_open_range(lower, upper) if attempt else []
            else:
                bound = max(bound, solution.bound + self.problem.offset)
                point = solution.x if solution.is_optimal else None
            if restrictions or bound >= self._search.cutoff or attempt == 2:
                break
            # The LP cannot see what is wrong with the point; other units may let it.
            if point is None or not self._relaxation.program.refit(point):
                self._rebuild(np.maximum(np.abs(lower), np.abs(upper)))
        if node.restriction:
            self._brancher.learn(
                node.restriction, min(bound, self._search.cutoff) - node.parent_bound
            )
        if not restrictions and bound < self._search.cutoff:
            self._note_undecided(lower, upper, bound)
        box = lower[tracked], upper[tracked]
        return bound, [_Node(*box, restriction, bound) for restriction in restrictions]

    def _note_undecided(self, lower: Floats, upper: Floats, bound: float) -> None:
        terms = (*self.problem.nonconvex, *self.problem.convex)
        columns = [arg for term in terms for arg in term.args] + [term.result for term in terms]
        if bound > -math.inf:
            columns = self.arguments.tolist()
        open_columns = [column for column in columns if upper[column] - lower[column] == math.inf]
        self.open_column = open_columns[0] if open_columns else self.open_column
        if bound == -math.inf and not self._is_trial:
            raise Stop(
                Status.NUMERICAL_TROUBLE,
                "A relaxation is unbounded, but no ray proves that the model is.",
            )

    def _bound_and_branch(self, lower: Floats, upper: Floats) -> tuple[Solution, list[Restriction]]:
        search, relaxation, brancher = self._search, self._relaxation, self._brancher
        relaxation.set_box(lower, upper)
        for rounds, accuracy in _LP_ROUNDS:
            solution = self._minimize(rounds, accuracy)
            if solution.verdict is Verdict.UNBOUNDED:
                return solution, brancher.on_open_range(lower, upper)
            if solution.bound >= self._lp_cutoff:
                return solution, []
            if search.would_reject(solution.row_relaxation) and not self._is_trial:
                raise NearMissError
            inside = np.minimum(np.maximum(solution.x, lower), upper)
            restrictions = brancher.on_integers(inside)
            if restrictions and brancher.prefers_terms():
                restrictions = brancher.on_terms(relaxation, solution, lower, upper) or restrictions
            if restrictions:
                break
            search.offer(solution.x)
            if solution.bound >= self._lp_cutoff:
                return solution, []
            restrictions = brancher.on_terms(relaxation, solution, lower, upper)
            if not self.problem.convex or (restrictions and (rounds != 1 or solution.is_settled)):
                break
        is_integral = not brancher.on_integers(inside)
        self._fix_by_reduced_costs(solution, lower, upper)
        spent = search.context.statistics.subproblems
        if not restrictions or (
            is_integral and self._descent_subproblems <= _DESCENT_SHARE * spent + 20
        ):
            descend(search, relaxation, solution.x, self.lower, self.upper)
            self._descent_subproblems += 2 * (search.context.statistics.subproblems - spent)
        if not restrictions and solution.bound < self._lp_cutoff:
            restrictions = brancher.on_integers(np.clip(inside, lower, upper), exactly=True)
            if not restrictions:
                search.offer(solution.x, last_resort=True)
            if not restrictions and solution.bound < self._lp_cutoff:
                restrictions = cut_off_rejected(search, self.problem, solution, lower, upper)
        return solution, restrictions

    def _fix_by_reduced_costs(self, solution: Solution, lower: Floats, upper: Floats) -> None:
        room = self._lp_cutoff - solution.bound
        if room == math.inf:
            return
        tracked = self._tracked
        reduced = solution.reduced_costs[tracked]
        reach = room / np.abs(reduced) * (1 + tolerances.LP_ACCURACY)
        reach = np.where(
            self.problem.integer[tracked], np.floor(reach + tolerances.INTEGRALITY), reach
        )
        low, high = lower[tracked], upper[tracked]
        upper[tracked] = np.where(
            (reduced > 0) & np.isfinite(low), np.minimum(high, low + reach), high
        )
        lower[tracked] = np.where(
            (reduced < 0) & np.isfinite(high), np.maximum(low, high - reach), low
        )


def _distinct(columns: list[int]) -> Indices:
    return np.unique(np.array(columns, np.intp))
