"""Boxes for a linear cost plus concave functions of single forms, over a convex set."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.algorithms.spatial.exchange import Exchange
from pyomo_revconvex.algorithms.spatial.feasibility_cuts import FeasibilityCuts
from pyomo_revconvex.algorithms.spatial.optimality_cuts import OptimalityCuts
from pyomo_revconvex.algorithms.spatial.splitting import FormBox, Relaxed, split
from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.core.cuts import CutPool
from pyomo_revconvex.core.lanes import Lanes, lane_count
from pyomo_revconvex.core.solution import Solution, Verdict
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.core.tree import OpenNodes
from pyomo_revconvex.functions import Function, Univariate
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.subsolvers import ConvexProgram, Decomposition, linking_rows

_MOST_DESCENT_STEPS = 20
# An LP is worth solving if it may close this share of the gap of its box.
_WORTHWHILE = 0.5


def is_separable(problem: Problem) -> bool:
    """Return whether every nonconvex term is a concave cost of one form, with no integers."""
    if problem.either_or or not problem.nonconvex or problem.integer.any():
        return False
    is_used = np.bincount(problem.matrix.indices, minlength=len(problem.cost)) > 0
    is_used[[arg for term in (*problem.convex, *problem.nonconvex) for arg in term.args]] = True
    return all(
        isinstance(function, Univariate)
        and not is_used[result]
        and function.shape([(problem.lower[args[0]], problem.upper[args[0]])]).is_convex(-sign)
        for function, result, args, sign in problem.nonconvex
    )


def is_decomposable(problem: Problem) -> bool:
    """Return whether the LPs of a separable problem fall apart but for a few rows."""
    return linking_rows(problem, _ConcaveCosts(problem).forms) is not None


def separable_steps(search: Search, problem: Problem, pool: CutPool | None) -> Iterator[float]:
    """Close the gap, unless a form or its cost has no finite range; yield each node's bound."""
    return _SeparableSolver(search, problem, pool).steps()


class _ConcaveCosts:
    """The cost of each form, for an array with a row for each form."""

    def __init__(self, problem: Problem) -> None:
        self.forms = np.array(list(dict.fromkeys(term.args[0] for term in problem.nonconvex)))
        position = {column: number for number, column in enumerate(self.forms.tolist())}
        weights: dict[Function, dict[int, float]] = defaultdict(dict)
        for term in problem.nonconvex:
            weights[term.function][position[term.args[0]]] = problem.cost[term.result]
        self._groups = [
            (function, np.array(list(rows)), np.array(list(rows.values()))[:, None])
            for function, rows in weights.items()
        ]

    def __call__(self, points: Floats) -> Floats:
        if len(self._groups) == 1:
            function, _, weights = self._groups[0]
            costs: Floats = weights * function.value(points)
            return costs
        costs = np.zeros(points.shape)
        for function, rows, weights in self._groups:
            costs[rows] += weights * function.value(points[rows])
        return costs


class _Lane(Protocol):
    """An LP whose cost is the linear one plus a slope for each form."""

    def aim(self, slopes: Floats, box: FormBox, change_per_slope: Floats) -> Callable[[], Solution]:
        """Set the LP up, and return the rest of its solve."""


class _SimplexLane:
    def __init__(self, search: Search, linear: Problem, forms: Indices) -> None:
        self.region = ConvexProgram(linear, search.context)
        self._forms, self._linear_cost = forms, linear.cost
        self._slopes = np.zeros(len(forms))

    def aim(self, slopes: Floats, box: FormBox, change_per_slope: Floats) -> Callable[[], Solution]:
        cost = self._linear_cost.copy()
        cost[self._forms] += slopes
        self.region.program.infeasibility_tol = (
            self.region.program.context.numerics.infeasibility_tol
        )
        self.region.program.set_cost(cost)
        self.region.program.set_bounds(self._forms, *box)
        changes, self._slopes = (slopes - self._slopes) * change_per_slope, slopes
        return partial(
            self.region.minimize,
            accuracy=tolerances.LP_ACCURACY,
            objective_change=math.sqrt(changes.dot(changes)),
        )


class _DecomposedLane(NamedTuple):
    search: Search
    decomposition: Decomposition
    costs: _ConcaveCosts
    offset: float

    def aim(self, slopes: Floats, box: FormBox, change_per_slope: Floats) -> Callable[[], Solution]:
        search = self.search
        shift = self.offset + float(self.costs(box.lower[:, None]).sum() - slopes @ box.lower)
        return partial(
            self.decomposition.minimize,
            slopes,
            *box,
            search.cutoff - shift,
            lambda value: 0.05 * search.gap_at(value + shift),
        )


class _Job(NamedTuple):
    """A box whose LP is under way. Its secants start from `heights` at the lower corner."""

    box: FormBox
    heights: Floats
    slopes: Floats
    inherited: float


class _SeparableSolver:
    def __init__(self, search: Search, problem: Problem, pool: CutPool | None) -> None:
        self._search, self._problem = search, problem
        self._costs = _ConcaveCosts(problem)
        self._forms = self._costs.forms
        self._minorants = OptimalityCuts(self._costs, len(self._forms))
        self._balances = FeasibilityCuts(problem, self._forms, search.context)
        self._root = FormBox(problem.lower[self._forms], problem.upper[self._forms])
        self._has_descended = False
        self._exchange = Exchange.between(pool, search.structure, self._forms)

    def steps(self) -> Iterator[float]:
        search = self._search
        all_lanes = self._lanes()
        if not all_lanes:
            return
        lower, upper = self._root
        bulges = self._costs(np.column_stack([lower, (lower + upper) / 2, upper])) @ [-1, 2, -1]
        if not np.isfinite(bulges).all():
            return
        self._change_per_slope = (upper - lower) / max(
            2 * float(np.linalg.norm(bulges)), tolerances.TINY
        )
        nodes = OpenNodes(search, self._root, dive_depth=0.3)
        with Lanes[_Lane, _Job](all_lanes, search.context) as lanes:
            while not search.is_finished:
                for cut in self._exchange.received() if self._exchange else ():
                    self._minorants.add(*cut)
                while lanes.idle and (taken := nodes.take()):
                    if job := self._job(*taken):
                        lanes.start(
                            job, lanes.idle[0].aim(job.slopes, job.box, self._change_per_slope)
                        )
                    else:
                        nodes.settle(taken[1], math.inf, [])
                if not lanes.jobs:
                    break
                lane, job, solution = lanes.collect()
                nodes.settle(job.inherited, *self._bound_and_split(lane, job, solution))
                search.prove(bound := nodes.bound)
                search.count_iteration()
                search.context.work.add(300)
                yield bound
        nodes.conclude()

    def _lanes(self) -> list[_Lane]:
        """Return the LPs to work with; none if a form has no finite range."""
        search, forms = self._search, self._forms
        linear = replace(self._problem, cost=self._problem.cost.copy())
        linear.cost[[term.result for term in linear.nonconvex]] = 0.0
        if (is_linking := linking_rows(linear, forms)) is not None:
            decomposition = Decomposition(linear, forms, is_linking, search.context)
            return [_DecomposedLane(search, decomposition, self._costs, linear.offset)]
        first = _SimplexLane(search, linear, forms)
        if not self._find_ranges(first.region):
            return []
        others = range(1, lane_count(linear, search.settings))
        return [first, *(_SimplexLane(search, linear, forms) for _ in others)]

    def _find_ranges(self, region: ConvexProgram) -> bool:
        """Shrink the root to the forms' ranges over the region; return whether all have one."""
        misses = 0
        for axis, column in enumerate(self._forms.tolist()):
            for ends, direction in zip(self._root, (1, -1), strict=True):
                # Where the given bounds prove to be attained, more LPs would be wasted.
                if misses >= 2 and abs(ends[axis]) < tolerances.LOOSE_BOUND:
                    continue
                solution = region.extreme(column, direction, rounds=10)
                if not solution.is_optimal:
                    return False
                self._search.allow(solution.row_relaxation)
                misses = (
                    0
                    if solution.bound > direction * ends[axis] + tolerances.ATTAINED
                    else misses + 1
                )
                ends[axis] = direction * max(solution.bound, direction * ends[axis])
        np.maximum(self._root.lower, self._root.upper, out=self._root.upper)
        return True

    def _job(self, box: FormBox, inherited: float) -> _Job | None:
        allowed = self._balances.tighten(box)
        narrowed = allowed and self._minorants.narrow(*allowed, self._search.cutoff)
        if narrowed is None:
            return None
        lower, upper, heights, tops = narrowed.ends()
        slopes = (tops - heights) / np.maximum(upper - lower, tolerances.TINY)
        return _Job(FormBox(lower, upper), heights, slopes, inherited)

    def _bound_and_split(
        self, lane: _Lane, job: _Job, solution: Solution
    ) -> tuple[float, list[FormBox]]:
        search, ((lower, upper), heights, slopes, inherited) = self._search, job
        if solution.verdict is Verdict.INFEASIBLE:
            self._balances.learn(solution.duals)
            return math.inf, []
        if not solution.is_optimal:
            return inherited, []
        y = self._learn(solution, slopes, job.box)
        bound = (
            solution.bound + self._problem.offset + sum(heights.tolist()) - float(slopes.dot(lower))
        )
        if bound >= search.incumbent:
            return bound, []
        costs = self._costs(y[:, None])[:, 0]
        errors = costs - heights - slopes * (y - lower)
        error = sum(errors.tolist())
        if bound + solution.subproblem_gap + error < search.incumbent:
            self._offer(solution, y, last_resort=error <= search.gap_at(bound))
            if not self._has_descended:
                self._descend(lane, y)
        if bound >= search.cutoff:
            return bound, []
        narrowed = self._minorants.narrow(lower, upper, search.cutoff, latest=True)
        if narrowed is None:
            return math.inf, []
        if solution.subproblem_gap > max(error, 0.1 * search.gap_at(bound)):
            # The LP is less exact than the secants, and gets another turn.
            return bound, [job.box]
        if error <= tolerances.NEGLIGIBLE_GAP_SHARE * search.gap_at(bound):
            return bound, []
        wanted = _WORTHWHILE * min(search.cutoff - bound, error)
        return max(bound, narrowed.bound), split(narrowed, Relaxed(y, costs, errors), wanted)

    def _learn(self, solution: Solution, slopes: Floats, box: FormBox) -> Floats:
        """Record the plane that the duals give, and return the point's forms."""
        y, reduced = solution.at(self._forms)
        ends = np.where(reduced > 0, box.lower, box.upper)
        height = solution.bound + self._problem.offset - float(reduced.dot(ends))
        self._minorants.add(height, reduced - slopes)
        if self._exchange:
            self._exchange.send(height, reduced - slopes)
        return np.minimum(np.maximum(y, box.lower), box.upper)

    def _offer(self, solution: Solution, y: Floats, *, last_resort: bool = False) -> bool:
        is_better = self._search.offer(solution.x, last_resort=last_resort)
        if is_better and self._exchange:
            self._exchange.centre_on(y, self._search.incumbent - self._costs(y[:, None]).sum())
        return is_better

    def _descend(self, lane: _Lane, y: Floats) -> None:
        """Linearise the costs, solve, and repeat for as long as that gains."""
        self._has_descended = True
        lower, upper = self._root
        step = tolerances.SECANT_STEP * (upper - lower)
        for _ in range(_MOST_DESCENT_STEPS):
            near = np.clip(y[:, None] + step[:, None] * [-1, 1], lower[:, None], upper[:, None])
            slopes = np.diff(self._costs(near))[:, 0] / np.maximum(
                np.diff(near)[:, 0], tolerances.TINY
            )
            cutoff = self._search.cutoff
            solution = lane.aim(slopes, self._root, self._change_per_slope)()
            if not solution.is_optimal:
                return
            y = self._learn(solution, slopes, self._root)
            if not self._offer(solution, y) or self._search.incumbent > cutoff:
                return
