"""The nodes of the tree on the master: Benders cuts, OBBT, the periods' hulls, and branching."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.algorithms.periods.averages import with_mean_flows
from pyomo_revconvex.algorithms.periods.blocks import unbounded_part
from pyomo_revconvex.algorithms.periods.descent import Descent
from pyomo_revconvex.algorithms.periods.hull import HullRound, Hulls, HullState
from pyomo_revconvex.algorithms.periods.master import BendersMaster
from pyomo_revconvex.algorithms.periods.node_lp import NodeLp
from pyomo_revconvex.algorithms.spatial.branching import Brancher, Restriction
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.core.cuts import LocalCut
from pyomo_revconvex.core.solution import Solution
from pyomo_revconvex.core.tree import Relaxation
from pyomo_revconvex.run import MissingBoundError, suppress_trouble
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


_Result = tuple[float, list[_Node]]


class MasterRelaxation(Relaxation[_Node, _Result]):
    """Takes one step on a node. A node that is worth another step is its own only child."""

    dive_depth = parameters.LIFTED_DIVE_DEPTH

    def __init__(self, master: BendersMaster, descent: Descent, hulls: Hulls | None) -> None:
        self._master, self._search, self._descent = master, master.search, descent
        # Where the rows only nearly hold, their means and split flows would magnify what they miss.
        is_exact = self._search.least_violation <= tolerances.LP_ACCURACY
        self._problem = problem = with_mean_flows(master.blocks) if is_exact else master.problem
        self._fbbt, self._lp = Fbbt(problem, self._search.context), NodeLp(master, problem)
        self.root = _Node(problem.lower, problem.upper, is_root=True, needs_obbt=True)
        self.node_bytes += 16 * len(problem.cost)
        self._brancher = Brancher(problem, problem.lower, problem.upper)
        self._hulls = hulls
        # The work of the pricing that was not expected to prune its node.
        self._spare_pricing = 0.0
        self._descent_credit = self._search.context.work.total

    def bound(self, node: _Node, inherited: float) -> _Result:
        search, before = self._search, self._search.context.work.total
        search.context.work.add(500 + 40 * len(self._problem.arguments))
        lower, upper = node.lower.copy(), node.upper.copy()
        changed = np.array([node.restriction.column]) if node.restriction else None
        passes = parameters.ROOT_FBBT_PASSES if node.is_root else parameters.NODE_FBBT_PASSES
        if (lower > upper).any() or not self._fbbt.tighten(
            lower, upper, search.cutoff, changed, passes
        ):
            return math.inf, []
        solution = self._lp.solve(lower, upper, node.cuts, is_root=node.is_root)
        bound = max(solution.bound + self._problem.offset, inherited)
        if node.restriction:
            self._brancher.learn(node.restriction, min(bound, search.cutoff) - node.parent_bound)
        if solution.is_optimal and bound < search.cutoff and self._descent_credit >= 0:
            self._descend(solution.x)
        if bound >= search.cutoff:
            return bound, []
        if not solution.is_optimal:
            raise unbounded_part()
        if node.is_root:
            search.allow(solution.row_relaxation)
        result = self._step(
            node._replace(lower=lower, upper=upper, restriction=None), solution, bound
        )
        self._descent_credit += parameters.MASTER_DESCENT_SHARE * (
            search.context.work.total - before
        )
        return result

    def branch(self, node: _Node, result: _Result) -> _Result:
        return result

    def _step(self, node: _Node, solution: Solution, bound: float) -> _Result:
        """Shrink the box, raise the bound by the hulls, or split the box."""
        search, box, integer = self._search, (node.lower, node.upper), self._problem.integer
        restrictions, widths = self._restrictions(solution, *box), self._widths(node)
        cutoff = search.cutoff - self._problem.offset
        tighten_by_reduced_costs(solution, cutoff, np.arange(len(integer)), box, integer)
        if search.point is not None and node.needs_obbt and len(widths):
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
            self._hulls
            and has_ranges
            and restrictions
            and node.stalls < parameters.MOST_HULL_STALLS
        ):
            with suppress_trouble():
                return self._by_hulls(self._hulls, node, solution, bound, restrictions)
        if restrictions:
            return bound, self._children(node, restrictions, bound)
        is_cut = node.stalls < parameters.MOST_NODE_QUERIES and self._lp.cut_off(solution)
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
        found = HullRound(hulls, node.hull or hulls.first_state(solution), solution.x, box, bound)
        self._descend(found.x)
        node = node._replace(hull=found.state)
        self.node_bytes = max(self.node_bytes, sum(each.rows.nbytes for each in found.state.points))
        # A proof needs cuts only in its leaves. Elsewhere they lower the gap that a limit leaves.
        is_leaf = found.value - bound > parameters.LEAF_PRICING_GAIN * gap
        is_spare = node.is_root or self._spare_pricing <= parameters.PRICING_SHARE * work.total
        share = parameters.LEAST_PRICING_GAIN if is_spare else parameters.LEAF_PRICING_GAIN
        if found.value - bound > share * (search.cutoff - bound):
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
                self._hulls = None
            if found.value - bound > share * (search.cutoff - bound):
                return bound, [node._replace(stalls=(node.stalls + 1) * is_stalled)]
            widths = self._widths(node)
            found.shave(self._lp.greatest, *box)
            if self._has_shrunk(node, widths, parameters.SHAVING_SHRINKAGE):
                return bound, [node]
        mixed = self._brancher.on_integers(np.clip(found.x, *box))
        if not mixed and (split := found.split(*box)):
            mixed = self._brancher.children(*split, split[1], node.upper)
        return bound, self._children(node, mixed or restrictions, bound)

    def _restrictions(self, solution: Solution, lower: Floats, upper: Floats) -> list[Restriction]:
        restrictions = self._brancher.on_integers(np.clip(solution.x, lower, upper))
        if restrictions and not self._brancher.prefers_terms():
            return restrictions
        return self._brancher.on_terms(self._lp.lp, solution, lower, upper) or restrictions

    def _children(self, node: _Node, restrictions: list[Restriction], bound: float) -> list[_Node]:
        return [
            _Node(*each.applied_to(node.lower, node.upper), node.cuts, node.hull)._replace(
                restriction=each, parent_bound=bound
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
