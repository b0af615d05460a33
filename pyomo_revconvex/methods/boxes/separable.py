"""Boxes for a linear cost plus concave functions of single forms, over a convex set."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.functions import Function, Univariate
from pyomo_revconvex.methods.boxes.minorants import Minorants, Narrowed
from pyomo_revconvex.methods.search import Search
from pyomo_revconvex.methods.tree import Tree
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.subproblems import Region, Solution, Verdict

_MOST_DESCENT_STEPS = 20


class _Box(NamedTuple):
    lower: Floats
    upper: Floats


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


def solve_separable(search: Search, problem: Problem) -> None:
    """Close the gap, unless a form or its cost has no finite range."""
    solver = _Solver(search, problem)
    root = solver.root()
    if root:
        Tree(search, root, solver.expand, patience=0.3).run()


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


class _Solver:
    def __init__(self, search: Search, problem: Problem) -> None:
        self._search, self._problem = search, problem
        self._costs = _ConcaveCosts(problem)
        self._forms = self._costs.forms
        self._linear_cost = problem.cost.copy()
        self._linear_cost[[term.result for term in problem.nonconvex]] = 0.0
        self._region = Region(problem, search.effort)
        self._minorants = Minorants(self._costs, len(self._forms))
        self._root = _Box(problem.lower[self._forms], problem.upper[self._forms])
        self._has_descended = False
        # The last slopes in the LP's cost, and about how far they can move across the root.
        self._slopes, self._full_turn = np.zeros(len(self._forms)), 1.0

    def root(self) -> _Box | None:
        """Return the box of the forms' ranges over the region, if it and its costs are finite."""
        misses = 0
        for axis, column in enumerate(self._forms.tolist()):
            for ends, direction in zip(self._root, (1, -1), strict=True):
                # Where the given bounds prove to be attained, more LPs would be wasted.
                if misses >= 2 and abs(ends[axis]) < 1e7:
                    continue
                solution = self._region.extreme(column, direction, rounds=10)
                if not solution.is_optimal:
                    return None
                misses = 0 if solution.bound > direction * ends[axis] + 1e-6 else misses + 1
                ends[axis] = direction * max(solution.bound, direction * ends[axis])
        np.maximum(self._root.lower, self._root.upper, out=self._root.upper)
        lower, upper = self._root
        bulges = self._costs(np.column_stack([lower, (lower + upper) / 2, upper])) @ [-1, 2, -1]
        self._full_turn = max(2 * float(np.linalg.norm(bulges)), 1e-300)
        return self._root if np.isfinite(bulges).all() else None

    def expand(self, box: _Box, inherited: float) -> tuple[float, list[_Box]]:
        search = self._search
        narrowed = self._minorants.narrow(*box, search.cutoff)
        if narrowed is None:
            return math.inf, []
        lower, upper = narrowed.lower, narrowed.upper
        ends = self._costs(np.column_stack([lower, upper]))
        slopes = (ends[:, 1] - ends[:, 0]) / np.maximum(upper - lower, 1e-300)
        solution = self._solve(slopes, lower, upper)
        if not solution.is_optimal:
            return (math.inf if solution.verdict is Verdict.INFEASIBLE else inherited), []
        bound = solution.bound + self._problem.offset + float(ends[:, 0].sum() - slopes @ lower)
        y = np.minimum(np.maximum(solution.x[self._forms], lower), upper)
        errors = self._costs(y[:, None])[:, 0] - ends[:, 0] - slopes * (y - lower)
        if bound + errors.sum() < search.incumbent:
            is_clearly_better = bound + errors.sum() < search.cutoff
            search.offer(solution.x, last_resort=errors.sum() <= search.gap_at(bound))
            if is_clearly_better and not self._has_descended:
                self._descend(y)
        if bound >= search.cutoff:
            return bound, []
        narrowed = self._minorants.narrow(lower, upper, search.cutoff)
        if narrowed is None:
            return math.inf, []
        if errors.sum() <= 1e-3 * search.gap_at(bound):
            return bound, []
        return max(bound, narrowed.bound), self._split(narrowed, y, errors)

    def _split(self, box: Narrowed, y: Floats, errors: Floats) -> list[_Box]:
        """Split at the largest error, leaving out the middle if that is known to be no better."""
        lower, upper = box.lower, box.upper
        axis = int(errors.argmax())
        hole = box.hole(axis)
        if hole is None:
            hole = ((lower[axis] + upper[axis]) / 2,) * 2
        below, above = upper.copy(), lower.copy()
        below[axis], above[axis] = hole
        children = [_Box(lower, below), _Box(above, upper)]
        return children if 2 * y[axis] < hole[0] + hole[1] else children[::-1]

    def _solve(self, slopes: Floats, lower: Floats, upper: Floats) -> Solution:
        program, forms = self._region.program, self._forms
        cost = self._linear_cost.copy()
        cost[forms] += slopes
        program.set_cost(cost)
        program.set_bounds(forms, lower, upper)
        spans = self._root.upper - self._root.lower
        turn, self._slopes = (
            np.linalg.norm((slopes - self._slopes) * spans) / self._full_turn,
            slopes,
        )
        solution = self._region.minimize(accuracy=1e-9, turn=float(turn))
        if solution.is_optimal:
            reduced = solution.reduced_costs[forms]
            ends = np.where(reduced > 0, lower, upper)
            height = solution.bound + self._problem.offset - float(reduced @ ends)
            self._minorants.add(height, reduced - slopes)
        return solution

    def _descend(self, y: Floats) -> None:
        """Linearise the costs, solve, and repeat for as long as that gains."""
        self._has_descended = True
        lower, upper = self._root
        step = 1e-4 * (upper - lower)
        for _ in range(_MOST_DESCENT_STEPS):
            near = np.clip(y[:, None] + step[:, None] * [-1, 1], lower[:, None], upper[:, None])
            slopes = np.diff(self._costs(near))[:, 0] / np.maximum(np.diff(near)[:, 0], 1e-300)
            cutoff, solution = self._search.cutoff, self._solve(slopes, lower, upper)
            if not (solution.is_optimal and self._search.offer(solution.x)):
                return
            if self._search.incumbent > cutoff:
                return
            y = solution.x[self._forms]
