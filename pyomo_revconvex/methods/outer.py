"""Primal outer approximation of the image g(D)."""

from __future__ import annotations

import math

import numpy as np

from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.geometry import Polyhedron
from pyomo_revconvex.methods.image import Image, stalled, standard_problem
from pyomo_revconvex.methods.search import Search
from pyomo_revconvex.run import InapplicableError
from pyomo_revconvex.subproblems import Solution


def outer(search: Search) -> None:
    """Minimise phi(g(x)) over D, or a linear cost under phi(g(x)) <= level.

    A polyhedron S holds g(D) + K. As phi is quasiconcave and does not fall along K, its least
    value on S is at a vertex.

    1. Start from the box of the least and greatest value of each form.
    2. Take the vertex v with the least phi. Stop if that reaches the level.
    3. Cut v from S by a hyperplane that supports g(D) + K: the one parallel to the level surface
       at v, or else the one at the point nearest to v, from that LP's duals. The point of support
       may be a better incumbent. Go to 2.

    Departures from the source: step 3 replaces a degenerate Farkas LP, and yields a point as well
    as a cut. A row is handled by restricting D to costs under the incumbent's; earlier cuts stay
    valid as that falls. Local descent improves each new incumbent.

    References
    ----------
    H. Tuy and B. T. Tam, Polyhedral annexation vs outer approximation for the decomposition of
    monotonic quasiconcave minimization problems: Algorithm 1 and Remark 1.
    """
    problem = standard_problem(search)
    if problem.region.integer.any():
        raise InapplicableError(
            "outer approximation needs LP duals, which integer variables do not allow",
            "use 'polyannex.annex' or 'polyannex.boxes'",
        )
    image = Image(search, problem)
    projection = _Projection(image)
    image.prepare()
    polyhedron = image.enclosure()
    tangents = _Tangents(image)
    while True:
        slot, least = _lowest_vertex(image, polyhedron)
        search.peak_vertices = max(search.peak_vertices, len(polyhedron))
        if problem.level is None:
            search.prove(min(least, search.incumbent))
        if least >= image.level:
            return
        search.count_iteration()
        vertex = polyhedron.points(np.array([slot]))[0]
        if tangents.are_useful and tangents.cut(polyhedron, vertex, slot):
            continue
        solution, normal = projection.nearest(vertex)
        if solution.bound > 0:
            polyhedron.cut(-normal, -(normal @ vertex + solution.bound))
            search.effort.cuts += 1
        improved = image.consider(solution)
        is_cut_off = polyhedron.labels[slot] == math.inf and solution.bound > 1e-11
        if not (improved or is_cut_off or search.offer(solution.x, last_resort=True)):
            raise stalled("outer")


def _lowest_vertex(image: Image, polyhedron: Polyhedron) -> tuple[int, float]:
    labels = polyhedron.labels
    fresh = (labels == -math.inf).nonzero()[0]
    if len(fresh):
        values = image.phi(image.lower + polyhedron.points(fresh) * image.widths)
        # The infinite labels are reserved for new and dead slots.
        labels[fresh] = np.where(polyhedron.is_ray(fresh), 1e300, np.clip(values, -1e300, 1e300))
    slot = int(labels.argmin())
    least = float(labels[slot])
    return slot, least if abs(least) < 1e300 else math.copysign(math.inf, least)


class _Tangents:
    """Cuts parallel to the level surface of phi at the vertex.

    Only the cost of the LP changes, which takes half the pivots of a projection. If the cut misses
    the vertex, the LP's point has no greater phi than the vertex, and is a new incumbent.
    """

    def __init__(self, image: Image) -> None:
        self._image = image
        self._touched: set[bytes] = set()
        self._count = 0

    @property
    def are_useful(self) -> bool:
        """Where cuts keep touching the same corners, the image has few facets: project instead."""
        return len(self._touched) >= 0.8 * self._count

    def cut(self, polyhedron: Polyhedron, vertex: Floats, slot: int) -> bool:
        """Return whether the vertex is cut off or the incumbent improved."""
        image = self._image
        slope = image.slope(image.lower + vertex * image.widths)
        if not slope.any():
            return False
        solution = image.lowest(slope)
        if not solution.is_optimal:
            return False
        self._count += 1
        self._touched.add(
            ((solution.x[image.forms] - image.lower) / image.widths + 1).round(7).tobytes()
        )
        polyhedron.cut(-slope * image.widths, float(slope @ image.lower - solution.bound))
        image.search.effort.cuts += 1
        return image.consider(solution) or polyhedron.labels[slot] == math.inf


class _Projection:
    """The LP for the distance from a point to g(D) + K, in the largest scaled coordinate.

    From one point to the next only row limits change, so the dual simplex method restarts warm.
    """

    def __init__(self, image: Image) -> None:
        self._image = image
        self._distance = image.program.add_column(0.0, math.inf)
        free = np.flatnonzero(~image.problem.monotone)
        self._axes = np.concatenate([np.arange(len(image.forms)), free])
        self._signs = np.concatenate([np.ones(len(image.forms)), -np.ones(len(free))])
        self._rows = image.program.add_free_rows(len(self._axes))
        self._is_filled = False

    def nearest(self, point: Floats) -> tuple[Solution, Floats]:
        """Return the solution and a normal: `normal . (z - point) >= distance` on the image."""
        image, program = self._image, self._image.program
        widths = image.widths[self._axes]
        if not self._is_filled:
            for row, axis, sign, width in zip(
                self._rows, self._axes, self._signs, widths, strict=True
            ):
                program.set_row(row, [image.forms[axis], self._distance], [sign, -width], 0.0)
            self._is_filled = True
        target = image.lower + point * image.widths
        program.set_row_limits(self._rows, self._signs * target[self._axes])
        program.set_sparse_cost([self._distance], 1.0)
        solution = image.minimize()
        if not solution.is_optimal:
            raise stalled("outer")
        weights = np.maximum(-program.duals(solution, self._rows), 0.0) * widths
        return solution, np.bincount(self._axes, self._signs * weights, len(point)).astype(float)
