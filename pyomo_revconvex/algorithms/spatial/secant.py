"""The relaxation for a linear cost plus concave functions of single forms, over a convex set."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.algorithms.spatial.pool_bounds import PoolBounds
from pyomo_revconvex.algorithms.spatial.splitting import FormBox, Relaxed, split
from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.core.algorithm import Shared
from pyomo_revconvex.core.cuts import CutPool
from pyomo_revconvex.core.executor import Executor
from pyomo_revconvex.core.solution import Solution, Verdict
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.core.tree import Relaxation
from pyomo_revconvex.functions import Function
from pyomo_revconvex.heuristics.conditional_gradient import descend_by_slopes
from pyomo_revconvex.problem import Problem, StandardProblem
from pyomo_revconvex.subsolvers import ConvexProgram, Decomposition, linking_rows
from pyomo_revconvex.subsolvers.safe_bound import cut_from_duals
from pyomo_revconvex.tighten.obbt import both_sides, obbt


def is_separable(problem: Problem) -> bool:
    """Return whether every nonconvex term is a concave cost of one form, with no integers."""
    return problem.has_only_concave_costs and not problem.integer.any()


def is_decomposable(problem: Problem) -> bool:
    """Return whether the LPs of a separable problem fall apart but for a few rows."""
    return linking_rows(problem, ConcaveCosts(problem).forms) is not None


class ConcaveCosts:
    """The cost of each form, for an array with a row for each form."""

    def __init__(self, problem: Problem) -> None:
        self.forms = np.array(list(dict.fromkeys(term.args[0] for term in problem.nonconvex)))
        self.results = [term.result for term in problem.nonconvex]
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

    def slopes_at(self, y: Floats, lower: Floats, upper: Floats) -> Floats:
        """Return the slope of each cost over a short step round y, within a finite box."""
        steps = tolerances.SECANT_STEP * np.outer(upper - lower, [-1, 1])
        near = np.clip(y[:, None] + steps, lower[:, None], upper[:, None])
        return (np.diff(self(near)) / np.maximum(np.diff(near), tolerances.TINY))[:, 0]


class _Job(NamedTuple):
    """Minimise the linear cost plus a slope for each form, within a box."""

    box: FormBox
    slopes: Floats
    # The constant that the secants add, the cutoff, and the tolerance for an empty box.
    offset: float
    cutoff: float
    infeasibility_tol: float
    # For each form, how much a unit of its slope changes the objective, as `ConvexProgram` counts.
    change_per_slope: Floats


class _SimplexWorker:
    def __init__(self, search: Search, linear: Problem, forms: Indices) -> None:
        self.region = ConvexProgram(linear, search.context)
        self._forms, self._linear_cost, self._slopes = forms, linear.cost, np.zeros(len(forms))

    def solve(self, job: _Job) -> Solution:
        program, cost = self.region.program, self._linear_cost.copy()
        cost[self._forms] += job.slopes
        program.infeasibility_tol = job.infeasibility_tol
        program.set_cost(cost)
        program.set_bounds(self._forms, *job.box)
        changes, self._slopes = (job.slopes - self._slopes) * job.change_per_slope, job.slopes
        change = math.sqrt(changes.dot(changes))
        return self.region.minimize(accuracy=tolerances.LP_ACCURACY, objective_change=change)


class _DecomposedWorker(NamedTuple):
    search: Search
    decomposition: Decomposition

    def solve(self, job: _Job) -> Solution:
        def allowed_gap(value: float) -> float:
            return 0.05 * self.search.gap_at(value + job.offset)

        return self.decomposition.minimize(
            job.slopes, *job.box, job.cutoff - job.offset, allowed_gap
        )


class _Running(NamedTuple):
    """A box whose LP is under way. Its secants start from `heights` at the lower corner."""

    job: _Job
    heights: Floats
    inherited: float
    worker: int
    wait: Callable[[], Solution]


class SecantRelaxation(Relaxation[FormBox, _Running]):
    """Puts the secants into the LP's cost, so that a node changes only costs and bounds.

    It can be used only if `is_finite` is true. Its threads end with the `stack`.
    """

    dive_depth = parameters.SECANT_DIVE_DEPTH

    def __init__(self, search: Search, problem: Problem, shared: Shared, stack: ExitStack) -> None:
        self._search, self._problem, self._costs = search, problem, ConcaveCosts(problem)
        self._forms = forms = self._costs.forms
        self.root = FormBox(problem.lower[forms], problem.upper[forms])
        self.node_bytes += 16 * len(forms)
        self._bounds = _pool_bounds(search, problem, self._costs, shared)
        linear = replace(problem, cost=problem.cost.copy())
        linear.cost[[term.result for term in linear.nonconvex]] = 0.0
        is_linking = linking_rows(linear, forms)

        def make_worker(_: int) -> _SimplexWorker | _DecomposedWorker:
            if is_linking is None:
                return _SimplexWorker(search, linear, forms)
            decomposition = Decomposition(linear, forms, is_linking, search.context)
            return _DecomposedWorker(search, decomposition)

        is_large = is_linking is None and linear.matrix.nnz >= parameters.FEWEST_NONZEROS_FOR_NODES
        self._executor = Executor(search.context, make_worker, is_worth_threads=is_large)
        stack.enter_context(self._executor)
        self.width, self._has_descended = self._executor.count, False
        self._idle = deque(range(self.width))
        first = self._executor.worker(0)
        self.is_finite = not isinstance(first, _SimplexWorker) or self._obbt(first.region)
        lower, upper = self.root
        bulges = self._costs(np.column_stack([lower, (lower + upper) / 2, upper])) @ [-1, 2, -1]
        self.is_finite &= bool(np.isfinite(bulges).all())
        size = max(2 * float(np.linalg.norm(bulges)), tolerances.TINY)
        self._change_per_slope, self._reach = (upper - lower) / size, np.maximum(-lower, upper)

    @property
    def root_box(self) -> tuple[Floats, Floats]:
        """The bounds of all columns at the root."""
        lower, upper = self._problem.lower.copy(), self._problem.upper.copy()
        lower[self._forms], upper[self._forms] = self.root
        return lower, upper

    def bound(self, box: FormBox, inherited: float) -> _Running | None:
        self._bounds.read_new_cuts(self._reach)
        if (narrowed := self._bounds.narrow(*box, self._search.cutoff)) is None:
            return None
        lower, upper, heights, tops = narrowed.ends()
        slopes = (tops - heights) / np.maximum(upper - lower, tolerances.TINY)
        job, worker = self._job(FormBox(lower, upper), slopes, heights), self._idle.popleft()
        wait = self._executor.submit(worker, lambda own, job: own.solve(job), job)
        return _Running(job, heights, inherited, worker, wait)

    def branch(self, node: FormBox, running: _Running) -> tuple[float, list[FormBox]]:
        search, job, solution = self._search, running.job, running.wait()
        self._idle.appendleft(running.worker)
        search.context.work.add(300)
        if solution.verdict is Verdict.INFEASIBLE:
            return math.inf, []
        if not solution.is_optimal:
            return running.inherited, []
        y, bound = self._learn(solution, job), solution.bound + job.offset
        if bound >= search.incumbent:
            return bound, []
        costs = self._costs(y[:, None])[:, 0]
        errors = costs - running.heights - job.slopes * (y - job.box.lower)
        error = sum(errors.tolist())
        if bound + solution.subproblem_gap + error < search.incumbent:
            self._offer(solution, y, last_resort=error <= search.gap_at(bound))
            if not self._has_descended:
                self._descend(running.worker, y)
        if bound >= search.cutoff:
            return bound, []
        self._bounds.read_new_cuts(self._reach)
        if (narrowed := self._bounds.narrow(*job.box, search.cutoff, latest=True)) is None:
            return math.inf, []
        if solution.subproblem_gap > max(error, 0.1 * search.gap_at(bound)):
            # The LP is less exact than the secants, and is solved again.
            return bound, [job.box]
        if error <= tolerances.NEGLIGIBLE_GAP_SHARE * search.gap_at(bound):
            return bound, []
        wanted = parameters.SECANT_WANTED_GAIN * min(search.cutoff - bound, error)
        return max(bound, narrowed.bound), split(narrowed, Relaxed(y, costs, errors), wanted)

    def _job(self, box: FormBox, slopes: Floats, heights: Floats) -> _Job:
        offset = self._problem.offset + sum(heights.tolist()) - float(slopes.dot(box.lower))
        tolerance = self._search.context.numerics.infeasibility_tol
        return _Job(box, slopes, offset, self._search.cutoff, tolerance, self._change_per_slope)

    def _obbt(self, region: ConvexProgram) -> bool:
        """Shrink the root to the forms' ranges over the region; return whether all have one."""
        ends, given, misses = {1: self.root.lower, -1: self.root.upper}, np.array(self.root), 0
        # Where the given bounds prove to be attained, more LPs would be wasted.
        sides = (
            (axis, direction)
            for axis, direction in both_sides(range(len(self._forms)))
            if misses < 2 or abs(ends[direction][axis]) >= tolerances.LOOSE_BOUND
        )

        def minimize(axis: int, direction: int) -> Solution:
            return region.extreme(self._forms.item(axis), direction, rounds=10)

        for (axis, direction), solution in obbt(minimize, sides, self.root):
            if not solution.is_optimal:
                return False
            self._search.allow(solution.row_relaxation)
            gain = solution.bound - direction * given[int(direction < 0), axis]
            misses = 0 if gain > tolerances.ATTAINED else misses + 1
        return True

    def _learn(self, solution: Solution, job: _Job) -> Floats:
        """Pool the optimality cut that the duals give, and return the point's forms."""
        y, rates = solution.at(self._forms)
        height, at = solution.bound + self._problem.offset, np.where(rates > 0, *job.box)
        self._bounds.add(cut_from_duals(height, rates, at), rates - job.slopes)
        return np.minimum(np.maximum(y, job.box.lower), job.box.upper)

    def _offer(self, solution: Solution, y: Floats, *, last_resort: bool = False) -> bool:
        if is_better := self._search.offer(solution.x, last_resort=last_resort):
            rest = self._search.incumbent - self._costs(y[:, None]).sum() - self._problem.offset
            self._bounds.pool.centre = self._bounds.in_pool(y, rest)
        return is_better

    def _descend(self, worker: int, start: Floats) -> None:
        self._has_descended, (lower, upper) = True, self.root
        slope_at = partial(self._costs.slopes_at, lower=lower, upper=upper)

        def lowest(slopes: Floats) -> Floats | None:
            job = self._job(self.root, slopes, self._costs(lower[:, None])[:, 0])
            if not (solution := self._executor.worker(worker).solve(job)).is_optimal:
                return None
            y = self._learn(solution, job)
            return y if self._offer(solution, y) else None

        descend_by_slopes(self._search, start, lambda _: self._search.incumbent, slope_at, lowest)


def _pool_bounds(
    search: Search, problem: Problem, costs: ConcaveCosts, shared: Shared
) -> PoolBounds:
    """Read the portfolio's pool if problem (P) has these forms and a linear cost, or a new one."""
    standard, own, count = search.structure.standard, problem.nodes[costs.forms], len(costs.forms)
    if isinstance(standard, StandardProblem) and standard.level is None:
        nodes, cost_axis = standard.region.nodes[standard.forms].tolist(), standard.cost_axis
        if cost_axis is not None and set(nodes) - {nodes[cost_axis]} == set(own.tolist()):
            pool = shared.get(CutPool, lambda: CutPool(count + 1))
            axes = np.array([*map(nodes.index, own.tolist())])
            return PoolBounds(pool, axes, cost_axis, problem.offset, costs)
    return PoolBounds(CutPool(count + 1), np.arange(count), count, problem.offset, costs)
