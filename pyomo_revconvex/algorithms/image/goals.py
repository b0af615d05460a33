"""The two kinds of problem (P): phi is the objective, or it is limited by a row."""

from __future__ import annotations

import math

import numpy as np

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.algorithms.image.image import Image, SolveAll
from pyomo_revconvex.algorithms.image.lps import ImageLps
from pyomo_revconvex.algorithms.image.probes import exit_step
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.core.algorithm import NothingLeftError
from pyomo_revconvex.core.cuts import CutPool
from pyomo_revconvex.core.solution import Solution
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.problem import StandardProblem, Structure
from pyomo_revconvex.run import InapplicableError
from pyomo_revconvex.subsolvers import suits_mip_solver


def refusal_as_problem_p(structure: Structure) -> InapplicableError | None:
    """Return why the algorithms on the image cannot take a model, if that is so."""
    problem = structure.standard
    if isinstance(problem, InapplicableError):
        return problem
    if problem.region.integer.any() and not suits_mip_solver(problem.region):
        return InapplicableError(
            "this method solves MILPs, and the numbers in a row span too wide a range for that",
            "use a smaller big-M, tighter bounds or other units; or use 'polyannex.boxes'",
        )
    return None


def image_of(
    search: Search,
    problem: StandardProblem | None = None,
    pool: CutPool | None = None,
    *,
    projects: bool = False,
) -> Image:
    """Return the image of a problem, by default that of the search."""
    standard = problem or search.structure.standard
    assert isinstance(standard, StandardProblem)
    kind = ObjectiveImage if standard.level is None else RowImage
    lps = ImageLps(standard, search.context, projects=projects)
    return kind(search, standard, CutPool(len(standard.forms)) if pool is None else pool, lps)


class ObjectiveImage(Image):
    """Minimise phi(g(x)) over D."""

    @property
    def level(self) -> float:
        return self.search.cutoff

    @property
    def cost_cutoff(self) -> float:
        return math.inf

    @property
    def threshold(self) -> float:
        return self.search.incumbent

    def log_gap(self, least: float) -> float:
        return self.search.log_gap(least)

    def prepare(self, solve_all: SolveAll | None = None) -> None:
        sides = self._all_sides()
        if self.problem.region.convex and self.problem.cost_axis is not None:
            # Its solution tells the conic solver which columns to leave out of the others.
            self._find_sides([sides.pop(self.problem.cost_axis)])
        self._find_sides(sides, solve_all)
        self._set_widths()
        self.descend(min(self.points, key=self.value))

    def prepare_from(self, cheapest: Solution | None) -> None:
        if (axis := self.problem.cost_axis) is not None:
            self._find_sides([(axis, 1)], None if cheapest is None else lambda _: [cheapest])
        self._find_sides(self._open_sides())
        self._set_widths()

    def descend(self, y: Floats) -> None:
        def use(solution: Solution) -> bool:
            self.consider(solution, descend=False)
            return True

        self._descend_phi(y, use, self.search.incumbent)


class RowImage(Image):
    """Minimise a linear cost over D under the reverse convex row phi(g(x)) <= level."""

    @property
    def level(self) -> float:
        # The bound must cover the points that miss the row by no more than the incumbents do.
        search = self.search
        missed = max(0.2 * search.tolerance, 2 * search.least_violation)
        return self._limit + min(missed, search.settings.feasibility_tol) * self.problem.level_size

    @property
    def cost_cutoff(self) -> float:
        return self.search.cutoff

    @property
    def threshold(self) -> float:
        return self.level

    @property
    def _limit(self) -> float:
        assert self.problem.level is not None
        return self.problem.level

    def log_gap(self, least: float) -> float:
        resolution = self.search.relative_gap * self.problem.level_size
        return math.log1p(max(self._limit - least, 0.0) / resolution)

    def prepare(self, solve_all: SolveAll | None = None) -> None:
        self._start_from_cheapest()
        self._find_sides(self._all_sides(), solve_all, descend=True)
        self._set_widths()

    def prepare_from(self, cheapest: Solution | None) -> None:
        self._start_from_cheapest()
        self._find_sides(self._open_sides(), descend=True)
        self._set_widths()

    def descend(self, y: Floats) -> None:
        """Minimise the cost beyond successive tangents to the level set, where the row holds."""
        problem, region, search = self.problem, self.lps.region, self.search
        program, row, origin = region.program, self.lps.spare_row, self.anchor[self.forms]
        if not (excess := self.value(origin) - self._limit) > 0:
            return
        if np.array_equal(y, origin):
            slope = self.slope(origin)
            y = origin - slope * excess / max(float(slope @ slope), tolerances.TINY)
        program.set_cost(problem.region.cost)
        program.free_row(int(self.lps.cost_row[0]))
        previous, best = math.inf, None
        try:
            for _ in range(parameters.MOST_DESCENT_STEPS):
                slope = self.slope(edge := self._edge_towards(y))
                if not program.set_row(row, self.forms, slope, float(slope @ edge)):
                    break
                solution = region.minimize()
                cost = solution.bound + problem.region.offset
                if not (solution.is_optimal and cost < previous):
                    break
                best, y = solution.x, solution.x[self.forms]
                if not cost < previous - 0.3 * search.gap_at(cost):
                    break
                previous = cost
        finally:
            program.free_row(row)
            if best is not None:
                self._offer_nearby(best)

    def _edge_towards(self, y: Floats) -> Floats:
        """Return where the ray from the anchor through y leaves the level set."""
        origin = self.anchor[self.forms]
        step = exit_step(self.problem, origin, y)
        is_near_miss = tolerances.PLAINLY_MET < self.search.least_violation < math.inf
        # The row may hold only to the tolerance, with no point beyond its exact edge.
        if step > 1 and is_near_miss and self.value(y) <= self.level:
            return y
        return origin + step * (y - origin)

    def _start_from_cheapest(self) -> None:
        search, region = self.search, self.problem.region
        self.lps.region.program.set_cost(region.cost)
        solution = self.lps.minimize(search.cutoff)
        if not solution.is_optimal:
            raise InapplicableError(
                "the objective is unbounded without the nonconvex row",
                "use 'polyannex' or 'polyannex.boxes', or bound the variables",
            )
        search.allow(solution.row_relaxation)
        self._offer(solution.x)
        search.prove(bound := solution.bound + region.offset, solution.origin)
        if bound >= search.cutoff:
            raise NothingLeftError(solution.origin)
        self.anchor = solution.x[: len(region.cost)]
        self.points.append(y := self.anchor[self.forms])
        self.descend(y)
        if search.point is None:
            self._descend_phi(y, lambda found: not self.consider(found))

    def _offer_nearby(self, x: Floats) -> None:
        """Offer the first feasible point on the way from the anchor to x; failing that, x."""
        if not self.problem.region.integer.any():
            step = exit_step(self.problem, self.anchor[self.forms], x[self.forms])
            step *= 1 + tolerances.OVERREACH
            if step < 1 and self._offer(self.anchor + step * (x[: len(self.anchor)] - self.anchor)):
                return
        self._offer(x)
