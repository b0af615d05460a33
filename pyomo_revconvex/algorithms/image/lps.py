"""The LPs that support the image g(D) + K: the lowest point in a direction, and the nearest."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.core.algorithm import NothingLeftError
from pyomo_revconvex.core.context import Context
from pyomo_revconvex.core.cuts import Cut
from pyomo_revconvex.core.solution import Solution, Verdict
from pyomo_revconvex.problem import StandardProblem
from pyomo_revconvex.subsolvers import ConvexProgram, SupportProgram


class Query(NamedTuple):
    """Minimise `weights . y` over the points of D that cost less than the cutoff.

    Without weights, find the point nearest to `target`, by the largest difference in `widths`.
    """

    weights: Floats | None
    widths: Floats
    cutoff: float
    target: Floats | None = None


class ImageLps:
    """One worker's HiGHS instances. If it `projects`, it also answers queries without weights."""

    def __init__(
        self,
        problem: StandardProblem,
        context: Context,
        *,
        projects: bool = False,
        like: ImageLps | None = None,
    ) -> None:
        self._problem, self._context, self._projects = problem, context, projects
        self._like = like
        free, count = np.flatnonzero(~problem.monotone), len(problem.forms)
        self._axes = np.concatenate([np.arange(count), free])
        self._signs = np.concatenate([np.ones(count), -np.ones(len(free))])
        self._distance: tuple[int, Indices] | None = None
        self._has_projected = False
        # The last weights, as a unit vector in units of the widths.
        self.direction: Floats = np.zeros(count) if like is None else like.direction

    @cached_property
    def _support(self) -> SupportProgram | None:
        if self._like is not None:
            return self._like._support and self._like._support.twin()
        region = self._problem.region
        if region.integer.any():
            return None
        return SupportProgram(region, self._problem.forms, self._context)

    @cached_property
    def region(self) -> ConvexProgram:
        """The program for all of D. Many runs on an objective need only the smaller support LP."""
        problem = self._problem
        region = ConvexProgram(problem.region, self._context)
        region.cuts.is_watched[problem.forms] = True
        program = region.program
        if problem.level is not None:
            self.cost_row = program.add_cost_row(problem.region.cost)
            self.spare_row = int(program.add_free_rows(1, len(problem.forms))[0])
        if self._projects and problem.region.convex:
            # These rows must come before the first tangent.
            self._add_distance(region)
        program.require_integers(True)
        return region

    def worker(self) -> ImageLps:
        """Return the same LPs on HiGHS instances of their own."""
        other = ImageLps(self._problem, self._context, projects=self._projects, like=self)
        # The copy reads this worker's state, so it is made now, on the calling thread.
        _ = other._support
        return other

    def solve(self, query: Query) -> Solution:
        """Answer a query. Raise `NothingLeftError` if no point of D is under the cutoff."""
        if query.weights is None:
            self._aim_at_target(query)
            return self.minimize(query.cutoff)
        direction = query.weights * query.widths
        direction /= math.sqrt(direction.dot(direction))
        step, self.direction = direction - self.direction, direction
        change = math.sqrt(step.dot(step))
        if self._support is None:
            self.region.program.set_sparse_cost(self._problem.forms, query.weights)
            return self.minimize(query.cutoff, change)
        return _unless_empty(self._support.lowest(query.weights, query.cutoff, change))

    def minimize(self, cutoff: float, objective_change: float = 0.0) -> Solution:
        """Minimise the present cost of `region` under the cutoff."""
        region = self.region
        if self._problem.level is not None:
            limit = cutoff - self._problem.region.offset
            region.program.set_row_limits(self.cost_row, np.array([limit]))
        return _unless_empty(region.minimize(objective_change=objective_change))

    def cut(self, query: Query, solution: Solution) -> Cut:
        """Return what the solution of a query proves, on whichever worker it was found."""
        if query.weights is not None:
            if self._support is None:
                return Cut(query.weights, solution.bound, solution.origin)
            return Cut(*self._support.flattened(query.weights, solution), solution.origin)
        assert self._distance is not None
        duals = np.maximum(-solution.duals[self._distance[1]], 0.0)
        normal = np.bincount(self._axes, self._signs * duals).astype(float)
        assert query.target is not None
        return Cut(normal, float(normal @ query.target) + solution.bound, solution.origin)

    def _add_distance(self, region: ConvexProgram) -> tuple[int, Indices]:
        column = region.program.add_column(0.0, math.inf)
        self._distance = column, region.program.add_free_rows(len(self._axes), 2)
        return self._distance

    def _aim_at_target(self, query: Query) -> None:
        assert query.target is not None
        program = self.region.program
        distance, rows = self._distance or self._add_distance(self.region)
        if not self._has_projected:
            for row, axis, sign in zip(rows, self._axes, self._signs, strict=True):
                columns = [self._problem.forms[axis], distance]
                program.set_row(row, columns, [sign, -query.widths[axis]], 0.0)
            self._has_projected = True
        program.set_row_limits(rows, self._signs * query.target[self._axes])
        program.set_sparse_cost([distance], 1.0)


def _unless_empty(solution: Solution) -> Solution:
    if solution.verdict is Verdict.INFEASIBLE:
        raise NothingLeftError(solution.origin)
    return solution
