"""The image g(D) of problem (P): a box round it, and the points of it that are known."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.algorithms.image.lps import ImageLps, Query
from pyomo_revconvex.algorithms.image.probes import difference_quotient
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.core.cuts import Cut, CutPool
from pyomo_revconvex.core.solution import Solution
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.geometry import Polyhedron
from pyomo_revconvex.heuristics.conditional_gradient import descend_by_slopes
from pyomo_revconvex.problem import StandardProblem
from pyomo_revconvex.run import BoundOrigin, MissingBoundError, Status, Stop
from pyomo_revconvex.tighten.obbt import BoundSide, obbt

SolveAll = Callable[[list[Query]], Iterable[Solution]]


def stalled(method: str) -> Stop:
    return Stop(Status.NUMERICAL_TROUBLE, f"Rounding keeps '{method}' from making progress.")


class Image(ABC):
    """The points of D that could still beat the incumbent, seen in the space of the forms.

    To prove the incumbent optimal is to show that phi is at least `level` on all of them. For an
    objective that level falls with the incumbent; for a row it is D that shrinks.
    """

    def __init__(
        self, search: Search, problem: StandardProblem, pool: CutPool, lps: ImageLps
    ) -> None:
        self.search, self.problem, self.pool, self.lps = search, problem, pool, lps
        self.forms, self.phi = problem.forms, problem.phi
        self.points: list[Floats] = []
        self.lower = problem.region.lower[self.forms]
        self.upper = problem.region.upper[self.forms]
        self.widths = np.ones(len(self.forms))
        # For a row: the cheapest point of D, which violates it.
        self.anchor = np.empty(0)
        self._least_slopes = np.where(problem.monotone, 0.0, -np.inf)
        has_integers = problem.region.integer.any()
        self._origin = problem.origin | BoundOrigin.MILP if has_integers else problem.origin

    @property
    @abstractmethod
    def level(self) -> float: ...

    @property
    @abstractmethod
    def cost_cutoff(self) -> float:
        """The cost that every point of the image is under."""

    @property
    @abstractmethod
    def threshold(self) -> float:
        """The greatest phi at which a point of a subproblem may be a better incumbent."""

    @abstractmethod
    def prepare(self, solve_all: SolveAll | None = None) -> None:
        """Find a first incumbent, and the least and greatest value of each form."""

    @abstractmethod
    def prepare_from(self, cheapest: Solution | None) -> None:
        """Find a first incumbent, and only those ends of the box that are missing.

        For an objective, the solution with the least linear cost may be given.
        """

    @abstractmethod
    def descend(self, y: Floats) -> None:
        """Look for better incumbents by local descent from y."""

    @abstractmethod
    def log_gap(self, least: float) -> float:
        """Return the gap, as in `Search.log_gap`, that this bound on phi leaves."""

    @property
    def origin(self) -> BoundOrigin:
        """What a conclusion from the box, the cuts and the shape of phi rests on."""
        return self._origin | self.pool.origin

    @property
    def sides(self) -> Floats:
        """The far corner of a box round the image plus K, in `(y - lower) / widths`."""
        return np.where(self.problem.monotone, np.inf, (self.upper - self.lower) / self.widths)

    def value(self, y: Floats) -> float:
        return float(self.phi(y[None])[0])

    def slope(self, y: Floats) -> Floats:
        """Return a difference quotient of phi that does not fall along K."""
        steps = tolerances.SLOPE_STEP * np.maximum(np.abs(y), tolerances.NUDGE * self.widths)
        return np.maximum(difference_quotient(self.problem, y, steps), self._least_slopes)

    def query(self, weights: Floats | None, target: Floats | None = None) -> Query:
        return Query(weights, self.widths, self.cost_cutoff, target)

    def lowest(self, weights: Floats) -> Solution:
        """Minimise `weights . y`; the weights on monotone components must not be negative."""
        solution = self.lps.solve(self.query(weights))
        if solution.is_optimal and BoundOrigin.MILP in self._origin:
            # Each MILP's point is checked against the bounds of all earlier ones.
            if not solution.row_relaxation:
                self.pool.verify(solution.x[self.forms])
            size = abs(solution.bound) + float(np.abs(weights).dot(self.widths))
            tolerance = tolerances.REFUTING_CUT * size
            self.pool.add(Cut(weights, solution.bound, solution.origin, tolerance=tolerance))
        return solution

    def consider(self, solution: Solution, *, descend: bool = True) -> bool:
        """Use a subproblem's point to better the incumbent; return whether it did."""
        y, before = solution.x[self.forms], self.search.cutoff
        if not self.value(y) <= self.threshold:
            return False
        self._offer_nearby(solution.x)
        if descend and self.search.cutoff < before:
            self.descend(y)
        return self.search.cutoff < before

    def polyhedron(self) -> Polyhedron:
        """Return the box round the image plus K, less what the known cuts remove."""
        search, (normals, offsets) = self.search, self.problem.domain
        polyhedron = Polyhedron.box(
            np.zeros(len(self.forms)),
            self.sides,
            max_vertices=search.settings.max_vertices,
            clock=search.clock,
        )
        for normal, offset in [
            *zip(*self.pool.under(self.cost_cutoff), strict=True),
            *zip(-normals, -offsets, strict=True),
        ]:
            if np.count_nonzero(normal) > 1 and (normal[self.problem.monotone] >= 0).all():
                polyhedron.cut(-normal * self.widths, float(normal @ self.lower - offset))
        return polyhedron

    def _all_sides(self) -> list[BoundSide]:
        free = np.flatnonzero(~self.problem.monotone).tolist()
        return [*((axis, 1) for axis in range(len(self.forms))), *((axis, -1) for axis in free)]

    def _open_sides(self) -> list[BoundSide]:
        ends = {1: self.lower, -1: self.upper}
        sides = [side for side in self._all_sides() if math.isinf(ends[side[1]][side[0]])]
        return sides if self.points or sides else [(0, 1)]

    def _find_sides(
        self, sides: list[BoundSide], solve_all: SolveAll | None = None, *, descend: bool = False
    ) -> None:
        """Move these sides of the box to the image, by OBBT."""
        weights = [direction * np.eye(len(self.forms))[axis] for axis, direction in sides]
        solutions = iter(
            list(solve_all([*map(self.query, weights)])) if solve_all else map(self.lowest, weights)
        )
        box = self.lower, self.upper
        for (axis, _), solution in obbt(lambda *_: next(solutions), sides, box):
            if not solution.is_optimal:
                raise MissingBoundError(int(self.problem.region.nodes[self.forms[axis]]))
            self.points.append(solution.x[self.forms])
            self.search.allow(solution.row_relaxation)
            self.consider(solution, descend=descend)

    def _set_widths(self) -> None:
        reached = np.where(self.problem.monotone, np.max(self.points, axis=0), self.upper)
        spans, units = reached - self.lower, self.problem.region.natural_units[self.forms]
        is_flat = spans <= tolerances.LP_ACCURACY * np.abs(self.lower) + tolerances.SNAP * units
        self.widths[:] = np.where(is_flat, np.maximum(np.abs(self.lower), 1.0), spans)

    def _descend_phi(
        self, y: Floats, use: Callable[[Solution], bool], target: float = math.inf
    ) -> None:
        """Minimise phi locally. `use` gets each solution, and says whether to go on."""

        def lowest(slope: Floats) -> Floats | None:
            if not (slope.any() and (solution := self.lowest(slope)).is_optimal):
                return None
            self.pool.add(Cut(slope, solution.bound, solution.origin))
            return solution.x[self.forms] if use(solution) else None

        descend_by_slopes(self.search, y, self.value, self.slope, lowest, target)

    def _offer_nearby(self, x: Floats) -> None:
        """Offer x, or a better point that follows from it."""
        self._offer(x)

    def _offer(self, x: Floats) -> bool:
        if is_better := self.search.offer(x):
            self.pool.centre = x[self.forms]
        return is_better
