"""The nodes of the tree on the master: Benders cuts, OBBT, the periods' hulls, and branching."""

from __future__ import annotations

import math
from collections import deque
from itertools import islice
from typing import NamedTuple

import numpy as np

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.algorithms.periods.assignment import Assignment
from pyomo_revconvex.algorithms.periods.averages import with_mean_flows
from pyomo_revconvex.algorithms.periods.blocks import unbounded_part
from pyomo_revconvex.algorithms.periods.descent import Descent
from pyomo_revconvex.algorithms.periods.hull import HullRound, Hulls, HullState
from pyomo_revconvex.algorithms.periods.master import BendersMaster
from pyomo_revconvex.algorithms.periods.node_lp import NodeLp, NodeState
from pyomo_revconvex.algorithms.spatial.branching import Brancher, Restriction
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.core.cuts import LocalCut
from pyomo_revconvex.core.solution import Solution
from pyomo_revconvex.core.tree import Relaxation
from pyomo_revconvex.run import MissingBoundError, suppress_trouble
from pyomo_revconvex.subsolvers.cut_rows import bytes_of
from pyomo_revconvex.tighten.fbbt import Fbbt
from pyomo_revconvex.tighten.obbt import tighten_by_reduced_costs


class _Node(NamedTuple):
    """A box of the master, with the Lagrangian cuts and the prices that it has inherited."""

    lower: Floats
    upper: Floats
    cuts: tuple[LocalCut, ...] = ()
    hull: HullState | None = None
    is_root: bool = False
    needs_obbt: bool = False
    # The split that has made it, and the bound before that.
    restriction: Restriction | None = None
    parent_bound: float = -math.inf
    # Its steps in a row that have gained next to nothing.
    stalls: int = 0
    state: NodeState | None = None


_Result = tuple[float, list[_Node]]


class MasterRelaxation(Relaxation[_Node, _Result]):
    """Takes one step on a node. A node that is worth another step is its own only child.

    There are hulls if the terms have an `assignment` to periods. The tree does not dive, as a node
    starts from its parent's state anyway, and both sides of a split then feed its pseudocosts.
    """

    def __init__(
        self,
        master: BendersMaster,
        descent: Descent,
        assignment: Assignment | None,
        *,
        delays_descents: bool = False,
    ) -> None:
        self._master, self._search, self._descent = master, master.search, descent
        # Where the rows only nearly hold, their means and split flows would magnify what they miss.
        is_exact = self._search.least_violation <= tolerances.LP_ACCURACY
        self._problem = problem = with_mean_flows(master.blocks) if is_exact else master.problem
        self._fbbt, self._lp = Fbbt(problem, self._search.context), NodeLp(master, problem)
        self.root = _Node(problem.lower, problem.upper, is_root=True, needs_obbt=True)
        self.node_bytes += 16 * len(problem.cost)
        self._brancher = Brancher(problem, problem.lower, problem.upper)
        self._assignment = assignment
        self._hulls: Hulls | None = None
        # The work of the pricing that was not expected to prune its node.
        self._spare_pricing = 0.0
        self._latest: Floats | None = None
        # The work that descents and strong branching may still do.
        self._strong_credit = so_far = self._search.context.work.total
        self._descent_credit = -so_far if delays_descents else so_far

    def bound(self, node: _Node, inherited: float) -> _Result:
        work = self._search.context.work
        before, result = work.total, self._bound(node, inherited)
        self._descent_credit += parameters.MASTER_DESCENT_SHARE * (work.total - before)
        self._strong_credit += parameters.STRONG_SHARE * (work.total - before)
        return result

    def _bound(self, node: _Node, inherited: float) -> _Result:
        search = self._search
        search.context.work.add(500 + 40 * len(self._problem.arguments))
        lower, upper = node.lower.copy(), node.upper.copy()
        changed = np.array([node.restriction.column]) if node.restriction else None
        passes = parameters.ROOT_FBBT_PASSES if node.is_root else parameters.NODE_FBBT_PASSES
        if (lower > upper).any() or not self._fbbt.tighten(
            lower, upper, search.cutoff, changed, passes
        ):
            return math.inf, []
        if node.state:
            self._lp.restore(node.state)
        solution = self._lp.solve(lower, upper, node.cuts, is_root=node.needs_obbt and node.is_root)
        bound = max(solution.bound + self._problem.offset, inherited)
        self._latest = solution.x if solution.is_optimal else self._latest
        if node.restriction:
            self._brancher.learn(node.restriction, min(bound, search.cutoff) - node.parent_bound)
        node = node._replace(lower=lower, upper=upper, restriction=None, state=None)
        if node.is_root and self._lp.is_rising:
            return bound, [node]
        if solution.is_optimal and bound < search.cutoff and self._descent_credit >= 0:
            self._descend(solution.x)
        if bound >= search.cutoff:
            return bound, []
        if not solution.is_optimal:
            raise unbounded_part()
        if node.is_root:
            search.allow(solution.row_relaxation)
        return self._step(node, solution, bound)

    def latest_solution(self) -> Floats | None:
        """Return the last node's solution on the model's columns, with zero in the blocks'."""
        return None if self._latest is None else self._master.blocks.on_all_columns(self._latest)

    def branch(self, node: _Node, result: _Result) -> _Result:
        return result

    def _step(self, node: _Node, solution: Solution, bound: float) -> _Result:
        """Shrink the box, raise the bound by the hulls, or split the box."""
        search, box, integer = self._search, (node.lower, node.upper), self._problem.integer
        restrictions, widths = self._restrictions(solution, *box), self._widths(node)
        cutoff = search.cutoff - self._problem.offset
        tighten_by_reduced_costs(solution, cutoff, np.arange(len(integer)), box, integer)
        if search.point is not None and node.needs_obbt and len(widths):
            node = node._replace(state=self._lp.state())
            if not self._lp.obbt(*box, search.cutoff - bound):
                return math.inf, []
            if self._has_shrunk(node, widths, parameters.MASTER_SHRINKAGE):
                return bound, [node]
            if len(open_ones := self._lp.arguments[np.isinf(self._widths(node))]):
                # The model may be unbounded, which only `boxes` can prove.
                raise MissingBoundError(self._problem.nodes.item(open_ones[0]))
            self._brancher = Brancher(self._problem, *box)
            return bound, [node._replace(needs_obbt=False)]
        has_ranges = search.point is not None and np.isfinite(widths).all()
        if (
            self._assignment
            and has_ranges
            and restrictions
            and node.stalls < parameters.MOST_HULL_STALLS
        ):
            with suppress_trouble():
                if not self._hulls:
                    errors = np.minimum(self._lp.lp.hidden_costs(solution), search.cutoff - bound)
                    self._hulls = Hulls(self._master, self._assignment, errors)
                return self._by_hulls(self._hulls, node, solution, bound, restrictions)
        if restrictions:
            if restrictions[0].error and self._strong_credit >= 0:
                with suppress_trouble():
                    restrictions = self._strongest(solution, *box) or restrictions
            return bound, self._children(node, restrictions, bound)
        is_cut = node.stalls < parameters.MOST_LEAF_STEPS and self._lp.cut_off(solution)
        if is_cut:
            return bound, [node._replace(stalls=node.stalls + 1)]
        exact = self._brancher.on_integers(np.clip(solution.x, *box), exactly=True)
        return bound, self._children(node, exact, bound)

    def _by_hulls(
        self,
        hulls: Hulls,
        node: _Node,
        solution: Solution,
        bound: float,
        restrictions: list[Restriction],
    ) -> _Result:
        search, box, gap = self._search, (node.lower, node.upper), self._search.cutoff - bound
        work = search.context.work
        state = node.hull or hulls.first_state(self._lp.lp, solution)
        found = HullRound(hulls, state, hulls.rest(self._lp.lp).within(*box), solution.x, bound)
        self._descend(found.x)
        node = node._replace(hull=found.state)
        self.node_bytes = max(self.node_bytes, sum(each.rows.nbytes for each in found.state.points))
        # A proof needs cuts only in its leaves. Elsewhere they lower the gap that a limit leaves.
        is_leaf = found.value - bound > parameters.LEAF_PRICING_GAIN * gap
        is_spare = node.is_root or self._spare_pricing <= parameters.PRICING_SHARE * work.total
        share = parameters.LEAST_PRICING_GAIN if is_spare else parameters.LEAF_PRICING_GAIN
        # The root is priced in any case, as shaving needs that and gains most there.
        if node.is_root or found.value - bound > share * (search.cutoff - bound):
            before = work.total
            node = node._replace(cuts=(*node.cuts, *found.price()))
            self._spare_pricing += 0.0 if is_leaf or node.is_root else work.total - before
            gain = self._lp.solve(*box, node.cuts).bound + self._problem.offset - bound
            bound += max(gain, 0.0)
            if bound >= search.cutoff:
                return bound, []
            is_stalled = gain < parameters.LEAST_HULL_GAIN * gap
            if is_stalled and not found.is_complete:
                # The rank of a period is too high for its pricing to end.
                self._assignment = None
            if found.value - bound > share * (search.cutoff - bound):
                return bound, [node._replace(stalls=(node.stalls + 1) * is_stalled)]
            widths = self._widths(node)
            found.shave(self._lp.greatest, *box)
            # OBBT passes the shaved ranges on to terms whose periods do not limit them.
            if (node.lower > node.upper).any() or not self._lp.obbt(*box, search.cutoff - bound):
                return math.inf, []
            if self._has_shrunk(node, widths, parameters.SHAVING_SHRINKAGE):
                return bound, [node]
        mixed = self._brancher.on_integers(np.clip(found.x, *box))
        if not mixed and (split := found.split(*box)):
            mixed = self._brancher.children(*split, split[1], node.upper)
        return bound, self._children(node, mixed or restrictions, bound)

    def _strongest(self, solution: Solution, lower: Floats, upper: Floats) -> list[Restriction]:
        """Return, of a few splits, that whose children's LPs gain most (strong branching)."""
        work, brancher = self._search.context.work, self._brancher

        def score(split: list[Restriction]) -> float:
            gains = self._lp.gains(solution, (each.applied_to(lower, upper) for each in split))
            for each, gain in zip(split, gains, strict=True):
                brancher.learn(each, gain)
            return math.prod(gains)

        splits = brancher.candidates(self._lp.lp, solution, lower, upper, math.inf)
        before, tried = work.total, [*islice(splits, parameters.STRONG_CANDIDATES)]
        best = max(tried, key=score) if len(tried) > 1 else []
        self._strong_credit -= (1 + parameters.STRONG_SHARE) * (work.total - before)
        return best

    def _restrictions(self, solution: Solution, lower: Floats, upper: Floats) -> list[Restriction]:
        restrictions = self._brancher.on_integers(np.clip(solution.x, lower, upper))
        if restrictions and not self._brancher.prefers_terms():
            return restrictions
        return self._brancher.on_terms(self._lp.lp, solution, lower, upper) or restrictions

    def _children(self, node: _Node, restrictions: list[Restriction], bound: float) -> list[_Node]:
        state = self._lp.state()
        self.node_bytes = max(self.node_bytes, 16 * len(node.lower) + bytes_of(state.lp))
        return [
            _Node(*each.applied_to(node.lower, node.upper), node.cuts, node.hull)._replace(
                restriction=each, parent_bound=bound, state=state
            )
            for each in restrictions
        ]

    def _widths(self, node: _Node) -> Floats:
        return (node.upper - node.lower)[self._lp.arguments]

    def _has_shrunk(self, node: _Node, before: Floats, share: float) -> bool:
        return bool(np.nan_to_num(self._widths(node) / before, nan=1.0).mean() < share)

    def _descend(self, x: Floats) -> None:
        work = self._search.context.work
        before = work.total
        with suppress_trouble():
            deque(self._descent.steps(x[: len(self._master.problem.cost)]), maxlen=0)
        self._descent_credit -= (1 + parameters.MASTER_DESCENT_SHARE) * (work.total - before)
