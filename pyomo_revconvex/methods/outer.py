"""Primal outer approximation of the image g(D)."""

from __future__ import annotations

import enum
import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.geometry import Enclosure, Vertex
from pyomo_revconvex.methods.image import Image, stalled, standard_problem
from pyomo_revconvex.methods.lanes import Lanes, lane_count
from pyomo_revconvex.methods.search import Search
from pyomo_revconvex.run import InapplicableError
from pyomo_revconvex.subproblems import Solution

# A point that lies this many times as far beyond a vertex as the level does is not worth trying.
_CLEAR = 2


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
    valid as that falls. Of a large S, only the vertices under the level are kept. Local descent
    finds incumbents.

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
    first = _Oracle(Image(search, problem))
    first.image.prepare()
    others = [
        _Oracle(first.image.twin()) for _ in range(1, lane_count(problem.region, search.settings))
    ]
    with Lanes[_Oracle, _Target]([first, *others]) as lanes:
        _Approximation(first.image, lanes).refine()


class _Target(NamedTuple):
    """A vertex to be cut off, in scaled coordinates; a slope asks for a parallel cut."""

    vertex: Floats
    value: float
    slope: Floats | None


class _Gain(enum.IntEnum):
    """What an LP has done for the cuts and the incumbent."""

    NONE = 0
    LITTLE = 1
    MUCH = 2


class _Approximation:
    def __init__(self, image: Image, lanes: Lanes[_Oracle, _Target]) -> None:
        self._image, self._search, self._lanes = image, image.search, lanes
        self._enclosure = Enclosure(
            image.sides,
            lambda points: image.phi(image.lower + points * image.widths),
            max_vertices=image.search.settings.max_vertices,
            clock=image.search.clock,
        )
        for normal, offset in image.known_cuts():
            self._enclosure.cut(normal, offset, image.level)
        self._touched: set[float] = set()
        # Irrational weights, under which distinct corners of the image get distinct numbers.
        self._fingerprint = np.log(np.arange(2, len(image.forms) + 2) + math.pi) / image.widths
        self._parallel_cuts = 0

    def refine(self) -> None:
        image, search, lanes = self._image, self._search, self._lanes
        self._show()
        while True:
            least, lowest = self._enclosure.lowest(image.level)
            search.peak_vertices = max(search.peak_vertices, len(self._enclosure))
            if image.problem.level is None:
                search.prove(min(least, search.incumbent))
            if lowest is None:
                return
            search.count_iteration()
            while lanes.idle and (target := self._next_target(lowest)):
                lanes.start(target, lanes.idle[0].aim(target))
            oracle, target, solution = lanes.collect()
            gain = self._use(oracle, target, solution)
            if gain is _Gain.MUCH:
                continue
            target = target._replace(slope=None)
            solution = oracle.aim(target)()
            if max(self._use(oracle, target, solution), gain) > _Gain.NONE:
                continue
            if not (solution.is_optimal and search.offer(solution.x, last_resort=True)):
                raise stalled("outer")

    def _show(self) -> None:
        if listener := self._search.settings.on_polyhedron:
            normals, offsets = self._enclosure.inequalities()
            normals /= self._image.widths
            listener(normals, offsets + normals @ self._image.lower)

    def _next_target(self, lowest: Vertex) -> _Target | None:
        """Return the lowest vertex that the cut under way, if any, is not likely to remove."""
        image = self._image
        for vertex, value, slope in self._lanes.jobs:
            if slope is None:
                return None
            normal = slope * image.widths
            offset = float(normal @ vertex) + 2 * (image.level - value)
            if (beyond := self._enclosure.lowest_beyond(normal, offset)) is None:
                return None
            lowest = beyond
        vertex, value = lowest
        # Where parallel cuts keep touching the same corners, the image has few facets, and
        # projections find those.
        if len(self._touched) < 0.8 * self._parallel_cuts:
            return _Target(vertex, value, None)
        slope = image.slope(image.lower + vertex * image.widths)
        return _Target(vertex, value, slope if slope.any() else None)

    def _use(self, oracle: _Oracle, target: _Target, solution: Solution) -> _Gain:
        """Add the cut, and try the LP's point if it may be a better one."""
        image = oracle.image
        if not solution.is_optimal:
            return _Gain.NONE
        normal, offset = oracle.cut(target, solution)
        depth = offset - float(normal @ target.vertex)
        is_deep = depth > 1e-11 * (np.abs(normal) @ (np.abs(target.vertex) + 1))
        if is_deep:
            self._enclosure.cut(-normal, -offset, image.level)
            self._search.effort.count(cuts=1)
            self._show()
        # A parallel cut's depth is a change in phi, to first order.
        shortfall = image.level - target.value
        if target.slope is not None:
            self._parallel_cuts += 1
            self._touched.add(round(float(solution.x[image.forms] @ self._fingerprint), 7))
            if is_deep and depth > _CLEAR * shortfall:
                return _Gain.MUCH
        # For an objective, the next parallel cuts are the steps that a descent would take.
        improved = image.consider(solution, descend=image.problem.level is not None)
        if not (improved or is_deep or target.value >= image.level):
            return _Gain.NONE
        # Beside a root's zero, parallel cuts only creep.
        return _Gain.LITTLE if target.slope is not None and depth < 0.1 * shortfall else _Gain.MUCH


class _Oracle:
    """The two LPs that support g(D) + K.

    For a cut parallel to the level surface at the vertex only the cost changes, which takes half
    the pivots. If that cut misses the vertex, the LP's point has no greater phi than the vertex,
    and is a new incumbent. The other LP finds the distance from the vertex to g(D) + K, in the
    largest scaled coordinate.
    """

    def __init__(self, image: Image) -> None:
        self.image = image
        free = np.flatnonzero(~image.problem.monotone)
        self._axes = np.concatenate([np.arange(len(image.forms)), free])
        self._signs = np.concatenate([np.ones(len(image.forms)), -np.ones(len(free))])
        self._is_filled = False
        if image.problem.region.convex:
            # Rows that came after the pool's cuts would be renumbered.
            _ = self._projection

    @cached_property
    def _projection(self) -> tuple[int, Indices]:
        """The column of the distance, and the rows that hold the point near the vertex."""
        program = self.image.program
        return program.add_column(0.0, math.inf), program.add_free_rows(len(self._axes))

    def aim(self, target: _Target) -> Callable[[], Solution]:
        image = self.image
        if target.slope is not None:
            return image.aim(target.slope)
        program, (distance, rows) = image.program, self._projection
        if not self._is_filled:
            for row, axis, sign in zip(rows, self._axes, self._signs, strict=True):
                columns = [image.forms[axis], distance]
                program.set_row(row, columns, [sign, -image.widths[axis]], 0.0)
            self._is_filled = True
        point = image.lower + target.vertex * image.widths
        program.set_row_limits(rows, self._signs * point[self._axes])
        program.set_sparse_cost([distance], 1.0)
        return image.under_cutoff()

    def cut(self, target: _Target, solution: Solution) -> tuple[Floats, float]:
        """Return `normal . z >= offset`, which holds on the image in scaled coordinates."""
        image = self.image
        if target.slope is not None:
            return target.slope * image.widths, solution.bound - float(target.slope @ image.lower)
        duals = np.maximum(-image.program.duals(solution, self._projection[1]), 0.0)
        normal = np.zeros(len(image.forms))
        np.add.at(normal, self._axes, self._signs * duals * image.widths[self._axes])
        return normal, float(normal @ target.vertex) + solution.bound
