"""The relaxation for any lifted problem: estimators for each term, as rows of one LP."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.algorithms.spatial.branching import Brancher, Restriction
from pyomo_revconvex.algorithms.spatial.obbt_budget import ObbtBudget
from pyomo_revconvex.algorithms.spatial.rejected_points import cut_off_rejected
from pyomo_revconvex.algorithms.spatial.root import RootNode
from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.core.solution import Solution, Verdict
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.core.tree import NearMissError, Relaxation
from pyomo_revconvex.heuristics.scheduler import HeuristicScheduler, Hint
from pyomo_revconvex.heuristics.sequential_lp import descend
from pyomo_revconvex.run import Status, Stop
from pyomo_revconvex.subsolvers.cut_rows import LpState, bytes_of
from pyomo_revconvex.tighten.obbt import tighten_by_reduced_costs

# (rounds of tangents, accuracy): a node goes on to the next while it has nothing to branch on.
_LP_STAGES = tuple(zip((1, 10, 200), tolerances.NODE_CUTS, strict=True))
# A node that cannot be decided is solved so many times, each time in other units.
_ATTEMPTS = 3
_NONE: Indices = np.empty(0, np.intp)


class _Node(NamedTuple):
    """The parent's bounds on the tracked columns, and what this node adds to them."""

    lower: Floats
    upper: Floats
    restriction: Restriction | None = None
    parent_bound: float = -math.inf
    state: LpState | None = None
    # The columns that the parent's reduced costs have tightened, which FBBT has yet to pass on.
    moved: Indices = _NONE


class _Bounded(NamedTuple):
    """A node's bound and tightened box, and the restrictions that would give its children."""

    bound: float
    lower: Floats
    upper: Floats
    restrictions: list[Restriction]
    state: LpState | None = None
    moved: Indices = _NONE


class LiftedRelaxation(Relaxation[_Node, _Bounded]):
    """Tightens a box by FBBT, reduced costs and OBBT, and branches on integers and on terms."""

    dive_depth = parameters.LIFTED_DIVE_DEPTH

    def __init__(self, search: Search, root: RootNode, heuristics: HeuristicScheduler) -> None:
        self._search, self._root, self._heuristics = search, root, heuristics
        self._problem, self._brancher = root.problem, Brancher(root.problem, root.lower, root.upper)
        self.root = _Node(root.lower[root.tracked], root.upper[root.tracked])
        self._budget = ObbtBudget(len(root.arguments))
        # A column whose open range left a node undecided.
        self.open_column: int | None = None
        # The solution of the present node, if its integers are whole and no descent has used it.
        self._start: Floats | None = None
        # The state that the last node has left the LP in.
        self._state: LpState | None = None

    def bound(self, node: _Node, inherited: float) -> _Bounded:
        root, work = self._root, self._search.context.work
        before, self._start = work.total, None
        work.add(500 + 40 * len(root.tracked) + self._problem.matrix.nnz / 10)
        lower, upper = self._box_with(node.lower, node.upper)
        if node.restriction:
            column, low, high, *_ = node.restriction
            lower[column], upper[column] = max(lower[column], low), min(upper[column], high)
            cutoff, passes = self._search.cutoff, parameters.NODE_FBBT_PASSES
            if lower[column] > upper[column] or not root.fbbt.tighten(
                lower, upper, cutoff, np.append(node.moved, column), passes
            ):
                return _Bounded(math.inf, lower, upper, [])
            lower, upper = self._box_with(lower[root.tracked], upper[root.tracked])
        if node.state is not None and node.state is not self._state:
            root.lp.region.cuts.rows.restore(node.state)
        widths = upper - lower
        bound, restrictions = self._solve(lower, upper, inherited)
        self._budget.record_node(work.total - before)
        if node.restriction:
            gain = min(bound, self._search.cutoff) - node.parent_bound
            self._brancher.learn(node.restriction, gain)
        has_gap = 0 < self._search.cutoff - bound < math.inf
        # Narrower ranges seldom help a node whose trouble is a fractional integer.
        if restrictions and not restrictions[0].distance and has_gap and self._budget.allows_round:
            bound, later = self._after_obbt(lower, upper, bound)
            # A box that OBBT has left too narrow to decide is split as it would have been.
            restrictions = later or (restrictions if bound < self._search.cutoff else [])
        moved = np.flatnonzero(upper - lower < (1 - parameters.FBBT_LEAST_STEP) * widths)
        self._state = root.lp.region.cuts.rows.state() if restrictions else None
        self.origin = root.origin
        self._heuristics.run(
            Hint(root.lower, root.upper, root.lp, self._start), work.total - before
        )
        return _Bounded(bound, lower, upper, restrictions, self._state, moved)

    def branch(self, node: _Node, result: _Bounded) -> tuple[float, list[_Node]]:
        bound, lower, upper, restrictions, state, moved = result
        # Two children share a box, a basis and the cuts that their parent has added.
        self.node_bytes = max(self.node_bytes, 8 * len(node.lower) + bytes_of(state))
        if not restrictions and bound < self._search.cutoff:
            self._note_undecided(lower, upper, bound)
        box = lower[self._root.tracked], upper[self._root.tracked]
        return bound, [
            _Node(*box, restriction, bound, state, moved) for restriction in restrictions
        ]

    def _box_with(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        lower, upper = self._root.lower.copy(), self._root.upper.copy()
        lower[self._root.tracked], upper[self._root.tracked] = low, high
        return lower, upper

    def _after_obbt(
        self, lower: Floats, upper: Floats, earlier: float
    ) -> tuple[float, list[Restriction]]:
        """Shrink a node's box in place, and solve it again."""
        program, work = self._root.lp.program, self._search.context.work
        basis, before, gap = program.basis(), work.total, self._search.cutoff - earlier
        bound, restrictions = math.inf, list[Restriction]()
        if all([*self._root.obbt(lower, upper)]):
            program.start_from(basis)
            bound, restrictions = self._solve(lower, upper, earlier)
        self._budget.record_round(work.total - before, min((bound - earlier) / gap, 1.0))
        return bound, restrictions

    def _solve(self, lower: Floats, upper: Floats, bound: float) -> tuple[float, list[Restriction]]:
        for attempt in range(_ATTEMPTS):
            point = None
            try:
                solution, restrictions = self._solve_and_choose(lower, upper)
            except Stop as stop:
                if stop.status is not Status.NUMERICAL_TROUBLE:
                    raise
                restrictions = self._brancher.on_open_range(lower, upper) if attempt else []
            else:
                bound = max(bound, solution.bound + self._problem.offset)
                point = solution.x if solution.is_optimal else None
            if restrictions or bound >= self._search.cutoff or attempt == _ATTEMPTS - 1:
                break
            # The LP cannot see what is wrong with the point; other units may let it.
            if point is None or not self._root.lp.program.refit(point):
                self._root.rebuild(np.maximum(np.abs(lower), np.abs(upper)))
        return bound, restrictions

    def _solve_and_choose(self, lower: Floats, upper: Floats) -> tuple[Solution, list[Restriction]]:
        search, root, lp, brancher = self._search, self._root, self._root.lp, self._brancher

        def on_terms(solution: Solution) -> list[Restriction]:
            return brancher.on_terms(lp, solution, lower, upper, root.lp_cutoff)

        lp.set_box(lower, upper)
        for rounds, accuracy in _LP_STAGES:
            solution = root.minimize(rounds, accuracy)
            if solution.verdict is Verdict.UNBOUNDED:
                return solution, brancher.on_open_range(lower, upper)
            if solution.bound >= root.lp_cutoff:
                return solution, []
            if search.would_reject(solution.row_relaxation) and not root.is_partial:
                raise NearMissError
            inside = np.minimum(np.maximum(solution.x, lower), upper)
            restrictions = brancher.on_integers(inside)
            self._start = None if restrictions else solution.x
            if restrictions and brancher.prefers_terms():
                restrictions = on_terms(solution) or restrictions
            if restrictions:
                break
            search.offer(solution.x)
            if solution.bound >= root.lp_cutoff:
                return solution, []
            restrictions = on_terms(solution)
            if not self._problem.convex or (restrictions and (rounds != 1 or solution.is_settled)):
                break
        box, integer = (lower, upper), self._problem.integer
        tighten_by_reduced_costs(solution, root.lp_cutoff, root.tracked, box, integer)
        return solution, restrictions or self._last_resort(solution, lower, upper)

    def _last_resort(self, solution: Solution, lower: Floats, upper: Floats) -> list[Restriction]:
        """Deal with a solution that meets every term, and yet is no point of the model."""
        search, root = self._search, self._root
        descend(search, root.lp, solution.x, root.lower, root.upper)
        self._start = None
        if solution.bound >= root.lp_cutoff:
            return []
        if children := self._brancher.on_integers(np.clip(solution.x, lower, upper), exactly=True):
            return children
        search.offer(solution.x, last_resort=True)
        if solution.bound >= root.lp_cutoff:
            return []
        return cut_off_rejected(search, self._problem, solution, lower, upper)

    def _note_undecided(self, lower: Floats, upper: Floats, bound: float) -> None:
        terms = (*self._problem.nonconvex, *self._problem.convex)
        columns = [arg for term in terms for arg in term.args] + [term.result for term in terms]
        if bound > -math.inf:
            columns = self._root.arguments.tolist()
        open_columns = [column for column in columns if upper[column] - lower[column] == math.inf]
        self.open_column = open_columns[0] if open_columns else self.open_column
        if bound == -math.inf and not self._root.is_partial:
            message = "A relaxation is unbounded, but no ray proves that the model is."
            raise Stop(Status.NUMERICAL_TROUBLE, message)
