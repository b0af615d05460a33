"""The image g(D) of problem (P), as the methods that work in the space of the forms see it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from copy import copy
from functools import cached_property

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.algorithms.image.probes import difference_quotient, exit_step
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.core.cuts import Cut, CutPool
from pyomo_revconvex.core.solution import Solution, Verdict
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.geometry import Polyhedron
from pyomo_revconvex.problem import StandardProblem
from pyomo_revconvex.run import InapplicableError, MissingBoundError, Status, Stop
from pyomo_revconvex.subsolvers import (
    ConvexProgram,
    LinearProgram,
    SupportProgram,
    suits_mip_solver,
)

_MOST_DESCENT_STEPS = 30


class ExhaustedError(Exception):
    """No point of D is under the cutoff: the search is over."""


def required_standard(search: Search) -> StandardProblem:
    """Return the model as problem (P), or refuse it."""
    problem = search.structure.standard
    if isinstance(problem, InapplicableError):
        raise problem
    if problem.region.integer.any() and not suits_mip_solver(problem.region):
        raise InapplicableError(
            "this method solves MILPs, and the numbers in a row span too wide a range for that",
            "use a smaller big-M, tighter bounds or other units; or use 'polyannex.boxes'",
        )
    return problem


def stalled(method: str) -> Stop:
    return Stop(Status.NUMERICAL_TROUBLE, f"Rounding keeps '{method}' from making progress.")


def _unless_empty(solution: Solution) -> Solution:
    if solution.verdict is Verdict.INFEASIBLE:
        raise ExhaustedError
    return solution


class Image:
    """Oracles over the points of D that could still beat the incumbent.

    To prove the incumbent optimal is to show that phi is at least `level` on all of them. For an
    objective that level falls with the incumbent; for a row it is D that shrinks.
    """

    def __init__(
        self, search: Search, problem: StandardProblem, pool: CutPool | None = None
    ) -> None:
        self.search, self.problem = search, problem
        self.forms, self.phi = problem.forms, problem.phi
        self.pool = CutPool(len(self.forms)) if pool is None else pool
        self.points: list[Floats] = []
        # For a row: the cheapest point of D, which violates it.
        self.anchor = np.empty(0)
        self.lower = problem.region.lower[self.forms]
        self.upper = problem.region.upper[self.forms]
        self.widths = np.ones(len(self.forms))
        self._least_slopes = np.where(problem.monotone, 0.0, -np.inf)
        # The last weights that were minimised, as a unit vector in units of the widths.
        self.direction = np.zeros(len(self.forms))

    @cached_property
    def _support(self) -> SupportProgram | None:
        region = self.problem.region
        if region.integer.any():
            return None
        return SupportProgram(region, self.forms, self.search.context)

    @cached_property
    def region(self) -> ConvexProgram:
        """All of D. Many runs on an objective need no more than the support LP."""
        region = ConvexProgram(self.problem.region, self.search.context)
        region.cuts.is_watched[self.forms] = True
        program = region.program
        if self.problem.level is not None:
            self._cost_row = program.add_cost_row(self.problem.region.cost)
            self._tangent_row = int(program.add_free_rows(1, len(self.forms))[0])
        program.require_integers(True)
        return region

    @property
    def program(self) -> LinearProgram:
        return self.region.program

    @property
    def level(self) -> float:
        if self.problem.level is None:
            return self.search.cutoff
        # While there is no point, the level must leave the row all its tolerance.
        search = self.search
        share = max(0.2 * search.tolerance, 2 * search.least_violation)
        share = min(share, search.settings.feasibility_tol)
        return self.problem.level + share * self.problem.level_size

    @property
    def cost_cutoff(self) -> float:
        """For a row, the cost that a point of the image is under."""
        return math.inf if self.problem.level is None else self.search.cutoff

    @property
    def threshold(self) -> float:
        """The greatest phi at which a point of a subproblem may be a better incumbent."""
        return self.search.incumbent if self.problem.level is None else self.level

    def value(self, y: Floats) -> float:
        return float(self.phi(y[None])[0])

    def prepare(self, solve_all: Callable[[list[Floats]], list[Solution]] | None = None) -> None:
        """Find a first incumbent and a box round the image. Add rows of your own before.

        `solve_all` may give the results of `lowest` for several weights by quicker means.
        """
        if self.problem.level is not None:
            self._start_from_cheapest()
        axes = np.eye(len(self.forms))
        sides = [*axes, *-axes[~self.problem.monotone]]
        if self.problem.region.convex and (cost_axis := self.problem.cost_axis) is not None:
            # Its solution tells the convex oracle which columns to leave out of the others.
            self._move_side(weights := sides.pop(cost_axis), self.lowest(weights))
        self._set_box(sides, solve_all(sides) if solve_all else map(self.lowest, sides))
        if self.problem.level is None:
            self.descend(min(self.points, key=self.value))

    def prepare_from(self, cheapest: Solution | None) -> None:
        """Do the same with fewer LPs. For an objective, its least linear cost may be given."""
        axes, cost_axis = np.eye(len(self.forms)), self.problem.cost_axis
        if self.problem.level is not None:
            self._start_from_cheapest()
        elif cost_axis is not None:
            self._move_side(axes[cost_axis], cheapest or self.lowest(axes[cost_axis]))
        is_open = np.isinf(self.upper) & ~self.problem.monotone
        sides = [*axes[np.isinf(self.lower)], *-axes[is_open]]
        sides = sides if self.points or sides else [axes[0]]
        self._set_box(sides, map(self.lowest, sides))

    def _set_box(self, sides: list[Floats], solutions: Iterable[Solution]) -> None:
        for weights, solution in zip(sides, solutions, strict=True):
            self._move_side(weights, solution)
        np.maximum(self.upper, self.lower, out=self.upper)
        spans = (
            np.where(self.problem.monotone, np.max(self.points, axis=0), self.upper) - self.lower
        )
        units = self.problem.region.natural_units[self.forms]
        is_flat = spans <= tolerances.LP_ACCURACY * np.abs(self.lower) + tolerances.SNAP * units
        self.widths[:] = np.where(is_flat, np.maximum(np.abs(self.lower), 1.0), spans)

    @property
    def sides(self) -> Floats:
        """The far corner of a box round the image plus K, in `(y - lower) / widths`."""
        return np.where(self.problem.monotone, np.inf, (self.upper - self.lower) / self.widths)

    def known_cuts(self) -> Iterator[tuple[Floats, float]]:
        """Yield each `normal . z <= offset`, beyond that box, that holds on the image plus K."""
        normals, offsets = self.problem.domain
        for normal, offset in [
            *zip(*self.pool.under(self.cost_cutoff), strict=True),
            *zip(-normals, -offsets, strict=True),
        ]:
            if np.count_nonzero(normal) > 1 and (normal[self.problem.monotone] >= 0).all():
                yield -normal * self.widths, float(normal @ self.lower - offset)

    def polyhedron(self) -> Polyhedron:
        """Return that box with those cuts made."""
        polyhedron = Polyhedron.box(
            np.zeros(len(self.forms)),
            self.sides,
            max_vertices=self.search.settings.max_vertices,
            clock=self.search.clock,
        )
        for normal, offset in self.known_cuts():
            polyhedron.cut(normal, offset)
        return polyhedron

    def twin(self) -> Image:
        """Return the same image on HiGHS instances of its own. The box stays shared."""
        twin = copy(self)
        vars(twin).pop("region", None)
        twin._support = self._support and self._support.twin()
        return twin

    def minimize(self, objective_change: float = 0.0) -> Solution:
        """Minimise the program's cost under the cutoff."""
        program = self.program
        if self.problem.level is not None:
            limit = self.search.cutoff - self.problem.region.offset
            program.set_row_limits(self._cost_row, np.array([limit]))
        return _unless_empty(self.region.minimize(objective_change=objective_change))

    def lowest(self, weights: Floats) -> Solution:
        """Minimise `weights . y`; the weights on monotone components must not be negative."""
        direction = weights * self.widths
        direction /= math.sqrt(direction.dot(direction))
        change, self.direction = direction - self.direction, direction
        objective_change = math.sqrt(change.dot(change))
        if self._support is None:
            self.program.set_sparse_cost(self.forms, weights)
            return self.minimize(objective_change)
        return _unless_empty(self._support.lowest(weights, self.cost_cutoff, objective_change))

    def cut(self, weights: Floats, solution: Solution) -> Cut:
        """Return what a result of `lowest` proves."""
        if self._support is None:
            return Cut(weights, solution.bound)
        return Cut(*self._support.flattened(weights, solution))

    def consider(self, solution: Solution, *, descend: bool = True) -> bool:
        """Use a subproblem's point to better the incumbent; return whether it did."""
        x = solution.x
        y = x[self.forms]
        if not self.value(y) <= self.threshold:
            return False
        before = self.search.cutoff
        self._offer_with_crossing(x)
        if descend and self.search.cutoff < before:
            self.descend(y)
        return self.search.cutoff < before

    def slope(self, y: Floats) -> Floats:
        """Return a difference quotient of phi that does not fall along K."""
        quotient = difference_quotient(
            self.problem,
            y,
            tolerances.SLOPE_STEP * np.maximum(np.abs(y), tolerances.NUDGE * self.widths),
        )
        return np.maximum(quotient, self._least_slopes)

    def descend(self, y: Floats) -> None:
        """Linearise phi, solve, and repeat for as long as that gains."""
        if self.problem.level is None:
            self._descend_phi(y)
        else:
            self._descend_cost(y)

    def _move_side(self, weights: Floats, solution: Solution) -> None:
        axis = int(weights.nonzero()[0][0])
        if not solution.is_optimal:
            raise MissingBoundError(int(self.problem.region.nodes[self.forms[axis]]))
        self.points.append(solution.x[self.forms])
        self.search.allow(solution.row_relaxation)
        self.consider(solution, descend=self.problem.level is not None)
        if weights[axis] > 0:
            self.lower[axis] = max(solution.bound, self.lower[axis])
        else:
            self.upper[axis] = min(-solution.bound, self.upper[axis])

    def _start_from_cheapest(self) -> None:
        self.program.set_cost(self.problem.region.cost)
        solution = self.minimize()
        if not solution.is_optimal:
            raise InapplicableError(
                "the objective is unbounded without the nonconvex row",
                "use 'polyannex' or 'polyannex.boxes', or bound the variables",
            )
        self.search.allow(solution.row_relaxation)
        self._offer(solution.x)
        self.search.prove(solution.bound + self.problem.region.offset)
        if self.search.is_finished:
            raise ExhaustedError
        self.anchor = solution.x[: len(self.problem.region.cost)]
        y = self.anchor[self.forms]
        self.points.append(y)
        self._descend_cost(y)
        if self.search.point is None:
            self._descend_phi(y)

    def _descend_phi(self, y: Floats) -> None:
        value = self.value(y)
        for _ in range(_MOST_DESCENT_STEPS):
            slope = self.slope(y)
            solution = self.lowest(slope) if slope.any() else None
            if not (solution and solution.is_optimal):
                return
            self.pool.add(Cut(slope, solution.bound))
            is_row = self.problem.level is not None
            if self.consider(solution, descend=is_row) and is_row:
                return
            y, previous = solution.x[self.forms], value
            value = self.value(y)
            if not value < previous - self.search.gap_at(previous):
                return

    def _descend_cost(self, y: Floats) -> None:
        """Beyond a tangent to the level set every point is feasible; take the cheapest."""
        problem, program, search = self.problem, self.program, self.search
        origin = self.anchor[self.forms]
        assert problem.level is not None
        if not self.value(origin) > problem.level:
            return
        if np.array_equal(y, origin):
            slope = self.slope(origin)
            excess = self.value(origin) - problem.level
            y = origin - slope * excess / max(float(slope @ slope), tolerances.TINY)
        program.set_cost(problem.region.cost)
        program.free_row(int(self._cost_row[0]))
        previous, best = math.inf, None
        try:
            for _ in range(_MOST_DESCENT_STEPS):
                step = self._exit_step(y)
                if step > 1 and self.value(y) <= self.level and search.point is not None:
                    # The row may hold only to the tolerance, with no point beyond its exact edge.
                    step = 1.0 if search.least_violation > tolerances.PLAINLY_MET else step
                edge = origin + step * (y - origin)
                slope = self.slope(edge)
                if not program.set_row(self._tangent_row, self.forms, slope, float(slope @ edge)):
                    break
                solution = self.region.minimize()
                cost = solution.bound + problem.region.offset
                if not (solution.is_optimal and cost < previous):
                    break
                best, y = solution.x, solution.x[self.forms]
                if not cost < previous - 0.3 * search.gap_at(cost):
                    break
                previous = cost
        finally:
            program.free_row(self._tangent_row)
            if best is not None:
                self._offer_with_crossing(best)

    def _exit_step(self, y: Floats) -> float:
        return exit_step(self.problem, self.anchor[self.forms], y)

    def _offer_with_crossing(self, x: Floats) -> None:
        """Offer the first feasible point on the way from the anchor to x; failing that, x."""
        if self.problem.level is not None and not self.problem.region.integer.any():
            step = self._exit_step(x[self.forms]) * (1 + tolerances.OVERREACH)
            if step < 1 and self._offer(self.anchor + step * (x[: len(self.anchor)] - self.anchor)):
                return
        self._offer(x)

    def _offer(self, x: Floats) -> bool:
        if is_better := self.search.offer(x):
            self.pool.centre = x[self.forms]
        return is_better
