"""Pricing one period exactly: a branch and bound of low rank on its pools, for a Lagrangian cut."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.algorithms.periods.period import Period, Points
from pyomo_revconvex.algorithms.spatial.branching import Restriction
from pyomo_revconvex.algorithms.spatial.pool_bounds import PoolBounds
from pyomo_revconvex.algorithms.spatial.splitting import Relaxed, split
from pyomo_revconvex.arrays import Floats, dot
from pyomo_revconvex.core.cuts import CutPool, LocalCut
from pyomo_revconvex.core.solution import Solution
from pyomo_revconvex.core.tree import NodeQueue, Relaxation
from pyomo_revconvex.subsolvers.safe_bound import cut_from_duals
from pyomo_revconvex.tighten.obbt import tighten_by_reduced_costs


class Box(NamedTuple):
    """Ranges of a period's arguments. Its own split, and its parent's bound, feed pseudocosts."""

    lower: Floats
    upper: Floats
    restriction: Restriction | None = None
    parent_bound: float = -math.inf


_Result = tuple[float, Sequence[Box]]


class Pricing(Relaxation[Box, _Result]):
    """Bounds a period's cost at its present prices within a box, to a tolerance.

    The pools understate the blocks' values. So the search pauses at each point that they make look
    better than the best, until the blocks have been queried there.
    """

    dive_depth = parameters.SECANT_DIVE_DEPTH

    def __init__(
        self, period: Period, points: Points, box: tuple[Floats, Floats], tolerance: float
    ) -> None:
        self._period, self._points, self._box, self.tolerance = period, points, box, tolerance
        values = points.values(period.cost[period.priced])
        self._first = self._best = float(values.min(initial=math.inf, where=points.is_checked))
        self.clock, self.nodes = period.lp.program.context.clock, 0
        # The number of the point that is to be queried.
        self.wanted: int | None = None
        # Once this is set, it is the cutoff. The search for the least cost must be over by then.
        self.level: float | None = None
        self.arguments = period.arguments
        self.root = Box(box[0][self.arguments], box[1][self.arguments])
        self._queue = NodeQueue(self, self)

    @property
    def cutoff(self) -> float:
        if self.level is not None:
            return self.level
        # Prices that have missed a much better point will move, and need no exact bound.
        missed = self._first - self._best if self._first < math.inf else 0.0
        return self._best - max(self.tolerance, parameters.MISSED_SHARE * missed)

    def next_point(self) -> int | None:
        """Search on, and return the number of a point to be queried; None at the end."""
        self.wanted = None
        while self.wanted is None and self.nodes < parameters.MOST_PRICING_NODES:
            if not self._queue.step():
                break
        return self.wanted

    def record(self, x: Floats) -> None:
        """Take note of a point whose values a query has found."""
        self._best = min(self._best, self.value(x))

    def points_under(self, level: float) -> list[Floats]:
        points, values = self._points, self._points.values(self._period.cost[self._period.priced])
        return [*map(points.whole, np.flatnonzero(points.is_checked & (values < level)).tolist())]

    def cut(self) -> LocalCut | None:
        """Return the Lagrangian cut that the search has proved so far, if there is one."""
        problem, cost, (lower, upper) = self._period.problem, self._period.cost, self._box
        if not math.isfinite(bound := self._queue.bound):
            return None
        moved, kept = np.flatnonzero((lower > problem.lower) | (upper < problem.upper)), cost != 0
        scope = list(zip(moved.tolist(), lower[moved].tolist(), upper[moved].tolist(), strict=True))
        return LocalCut(np.flatnonzero(kept), -cost[kept], -bound, scope)

    def branch(self, node: Box, result: _Result) -> _Result:
        return result

    def value(self, x: Floats) -> float:
        return float(dot(self._period.cost, x))

    def _solve(self, inherited: float, offset: float = 0.0) -> Solution:
        self.nodes += 1
        gap = self.cutoff - inherited if self.cutoff - inherited < math.inf else 0.0
        slack = max(parameters.POOL_SLACK * gap, self.tolerance / 4)
        return self._period.lp.minimize(self.cutoff - offset, slack)

    def _must_wait(self, solution: Solution, bound: float, error: float) -> bool:
        """Keep the node's point. Return whether cuts will gain more than a split of its terms."""
        self._points.add(x := self._period.point_near(solution.x))
        if self.value(x) < self.cutoff + self.tolerance / 2:
            self.wanted = len(self._points) - 1
        is_changing = self.wanted is not None or self._period.lp.shortfall > 0
        return is_changing and not error > parameters.LEAST_HIDDEN_SHARE * (self.cutoff - bound)


class SecantPricing(Pricing):
    """For concave costs: their secants go into the cost, and all duals shrink later boxes."""

    def __init__(
        self, period: Period, points: Points, box: tuple[Floats, Floats], tolerance: float
    ) -> None:
        super().__init__(period, points, box, tolerance)
        assert period.costs is not None
        self._costs, count = period.costs, len(self.arguments)
        self._bounds = PoolBounds(CutPool(count + 1), np.arange(count), count, 0.0, self._costs)
        self._reach = np.maximum(-self.root.lower, self.root.upper)
        period.lp.set_box(*box)

    def bound(self, node: Box, inherited: float) -> _Result | None:
        period, forms = self._period, self._costs.forms
        if (narrowed := self._bounds.narrow(node.lower, node.upper, self.cutoff)) is None:
            return None
        lower, upper, heights, tops = narrowed.ends()
        slopes = (tops - heights) / np.maximum(upper - lower, tolerances.TINY)
        period.set_slopes(slopes)
        period.lp.program.set_bounds(forms, lower, upper)
        period.lp.program.context.work.add(300)
        offset = cut_from_duals(math.fsum(heights), slopes, lower)
        solution = self._solve(inherited, offset)
        if not solution.is_optimal:
            return solution.bound, []
        (y, rates), bound = solution.at(forms), solution.bound + offset
        at = np.where(rates > 0, lower, upper)
        self._bounds.add(cut_from_duals(solution.bound, rates, at), rates - slopes)
        self._bounds.read_new_cuts(self._reach)
        if bound >= self.cutoff:
            return bound, []
        y = np.minimum(np.maximum(y, lower), upper)
        costs = self._costs(y[:, None])[:, 0]
        errors = costs - heights - slopes * (y - lower)
        if self._must_wait(solution, bound, error := sum(errors.tolist())):
            return bound, [Box(lower, upper)]
        if (narrowed := self._bounds.narrow(lower, upper, self.cutoff, latest=True)) is None:
            return math.inf, []
        if error <= tolerances.NEGLIGIBLE_GAP_SHARE * self.tolerance:
            return bound, []
        wanted = parameters.SECANT_WANTED_GAIN * min(self.cutoff - bound, error)
        parts = split(narrowed, Relaxed(y, costs, errors), wanted)
        return max(bound, narrowed.bound), [Box(*part) for part in parts]


class LiftedPricing(Pricing):
    """For any terms: each has rows for its estimators."""

    def bound(self, node: Box, inherited: float) -> _Result:
        period, args, (_, _, restriction, parent_bound) = self._period, self.arguments, node
        lower, upper = (ends.copy() for ends in self._box)
        lower[args], upper[args] = node.lower, node.upper
        period.lp.program.context.work.add(1000)
        if (lower > upper).any() or not period.fbbt.tighten(lower, upper, math.inf, args, 1):
            return math.inf, []
        period.lp.set_box(lower, upper)
        solution = self._solve(inherited)
        bound = max(solution.bound, inherited)
        if restriction:
            period.brancher.learn(restriction, min(bound, self.cutoff) - parent_bound)
        if bound >= self.cutoff or not solution.is_optimal:
            return bound, []
        if self._must_wait(solution, bound, period.lp.hidden_costs(solution).sum()):
            return bound, [Box(node.lower, node.upper)]
        restrictions = period.brancher.on_terms(period.lp, solution, lower, upper)
        tighten_by_reduced_costs(
            solution, self.cutoff, args, (lower, upper), period.problem.integer
        )
        parts = ((each, *each.applied_to(lower, upper)) for each in restrictions)
        return bound, [Box(low[args], high[args], each, bound) for each, low, high in parts]
