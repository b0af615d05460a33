"""The image of D in the space of the forms and the cost, and hyperplanes that support it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_revconvex import tolerances
from pyomo_revconvex.algorithms.classic.restricted import offer_if_promising, own_region
from pyomo_revconvex.algorithms.image.image import Image, stalled
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.geometry import Polyhedron

_FRACTIONS = 0.5 ** np.arange(20)


class Separation(NamedTuple):
    """`normal . (z - point) >= depth` on the image, with equality at the image of x."""

    normal: Floats
    depth: float
    x: Floats


class CostImage:
    """The points `((g(x) - lower) / widths, cost)` of D, plus the cone K and any extra cost.

    The cost is 0 at the cheapest point and 1 at the first cutoff. Where phi is the objective
    there is no such coordinate.
    """

    def __init__(self, image: Image) -> None:
        self.image, problem = image, image.problem
        self.has_cost = problem.level is not None
        self._region = own_region(image)
        self._program = program = self._region.program
        self._columns, self._lower, self._widths = image.forms, image.lower, image.widths
        self._monotone = problem.monotone
        # The points of the image that the subproblems have found.
        self.points = [] if self.has_cost else [self._scaled(y) for y in image.points]
        if self.has_cost:
            self._add_cost()
        self.dimension = len(self._columns)
        self._sum = np.sum(self.points, axis=0)
        values = image.phi(np.array(image.points))
        spread = float(np.abs(values[np.isfinite(values)] - image.level).max(initial=0.0))
        self.phi_spread = spread if 0 < spread < math.inf else 1.0
        free = np.flatnonzero(~self._monotone)
        self._axes = np.append(np.arange(self.dimension), free)
        self._signs = np.append(np.ones(self.dimension), -np.ones(len(free)))
        self._rows = program.add_free_rows(len(self._axes), 2)
        self._step = program.add_column(0.0, math.inf)
        program.set_sparse_cost([self._step], 1.0)

    def forms_of(self, points: Floats) -> Floats:
        return (self._lower + points * self._widths)[..., : len(self.image.forms)]

    def phi(self, points: Floats) -> Floats:
        return self.image.phi(self.forms_of(points))

    def cost_of(self, coordinate: float) -> float:
        return self._least_cost + coordinate * self._cost_width

    def under_cutoff(self) -> tuple[Floats, float]:
        """Return the normal and offset of the inequality `cost <= cutoff`."""
        limit = (self.image.search.cutoff - self._least_cost) / self._cost_width
        return np.eye(self.dimension)[-1], limit

    def polyhedron(self) -> Polyhedron:
        """Return a polyhedron round the part of the image that is under the cutoff."""
        forms_only, search = self.image.polyhedron(), self.image.search
        if not self.has_cost:
            return forms_only
        polyhedron = Polyhedron.box(
            np.zeros(self.dimension),
            np.full(self.dimension, np.inf),
            max_vertices=search.settings.max_vertices,
            clock=search.clock,
        )
        for normal, offset in zip(*forms_only.inequalities(), strict=True):
            polyhedron.cut(np.append(normal, 0.0), offset)
        return polyhedron

    def inner_point(self) -> Floats:
        """Return the middle of the points found, drawn in until it is cheap and breaks the row."""
        centre: Floats = self._sum / len(self.points)
        if self.has_cost:
            trials = self.points[0] + _FRACTIONS[:, None] * (centre - self.points[0])
            fits = (self.phi(trials) > self.image.level) & (trials[:, -1] < self.under_cutoff()[1])
            centre = trials[fits.argmax()]
        return centre

    def distances(self, points: Floats, seen: Floats) -> Floats:
        """Return upper bounds on the distances from the image, given one of its points."""
        gaps = seen - points
        return np.where(self._monotone, gaps, np.abs(gaps)).max(axis=1, initial=0.0)

    def nearest(self, point: Floats) -> Separation:
        """Separate at the nearest point; the depth is the distance in the largest coordinate."""
        separation = self._separate(point, np.ones(len(self._axes)))
        if separation is None:
            raise stalled(self.image.search.method)
        return separation

    def towards(self, point: Floats, inner: Floats) -> Separation | None:
        """Separate where the segment to `inner` enters the image; rounding may miss a flat one."""
        return self._separate(point, self._signs * (inner - point)[self._axes])

    def _separate(self, point: Floats, rates: Floats) -> Separation | None:
        """Relax each coordinate at its rate until the point is in the image, and separate there."""
        program, widths = self._program, self._widths[self._axes]
        limits = self._signs * (self._lower + point * self._widths)[self._axes]
        rates = np.where(np.abs(rates) > tolerances.HIGHS_TOLERANCE, rates, 0.0) * widths
        columns = self._columns[self._axes]
        for row, column, sign, rate, limit in zip(
            *(part.tolist() for part in (self._rows, columns, self._signs, rates, limits)),
            strict=True,
        ):
            program.set_row(row, [column, self._step], [sign, -rate], limit)
        solution = self._region.minimize()
        if not solution.is_optimal:
            return None
        weights = np.maximum(-solution.duals[self._rows], 0.0) * widths
        normal = np.bincount(self._axes, self._signs * weights, self.dimension).astype(float)
        size = float(np.abs(normal).sum())
        self.points.append(self._scaled(solution.x[self._columns]))
        self._sum = self._sum + self.points[-1]
        offer_if_promising(self.image, solution.x)
        if not (size > 0 and solution.bound > 0):
            return Separation(normal, 0.0, solution.x)
        return Separation(normal / size, solution.bound / size, solution.x)

    def _scaled(self, values: Floats) -> Floats:
        return (values - self._lower) / self._widths

    def _add_cost(self) -> None:
        image, region = self.image, self.image.problem.region
        # The bound is that of the cheapest point, or better; no point below it meets the row.
        self._least_cost = least = image.search.bound
        width = image.search.cutoff - least
        self._cost_width = width if math.isfinite(width) else max(abs(least), 1.0)
        column = self._program.add_column(0.0, math.inf)
        self._program.add_rows(
            csr_array(np.append(region.cost, -self._cost_width)[None]),
            np.array([-np.inf]),
            np.array([least - region.offset]),
        )
        self.points.append(np.append(self._scaled(image.anchor[image.forms]), 0.0))
        self._columns = np.append(image.forms, column)
        self._monotone = np.append(self._monotone, True)
        self._lower, self._widths = np.append(self._lower, 0.0), np.append(self._widths, 1.0)
