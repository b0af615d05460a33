"""The LPs that cut a vertex off the image g(D) + K."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from pyomo_revconvex.algorithms.image.image import Image
from pyomo_revconvex.algorithms.outer.targets import Target
from pyomo_revconvex.arrays import Indices
from pyomo_revconvex.core.cuts import Cut
from pyomo_revconvex.core.solution import Solution


class SupportLps:
    """The two LPs that support g(D) + K.

    For a cut parallel to the level surface at the vertex only the cost changes, which takes half
    the pivots. If that cut misses the vertex, the LP's point has no greater phi than the vertex,
    and is a new incumbent. The other LP finds the distance from the vertex to g(D) + K, in the
    largest scaled coordinate.

    Each cut comes from one LP at one vertex. Blending the reduced costs of earlier LPs, or aiming
    at the middle of several vertices, saves too few LPs to be worth having.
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
        return program.add_column(0.0, math.inf), program.add_free_rows(len(self._axes), 2)

    def solve(self, target: Target) -> Solution:
        image = self.image
        if target.slope is not None:
            return image.lowest(target.slope)
        program, (distance, rows) = image.program, self._projection
        if not self._is_filled:
            for row, axis, sign in zip(rows, self._axes, self._signs, strict=True):
                columns = [image.forms[axis], distance]
                program.set_row(row, columns, [sign, -image.widths[axis]], 0.0)
            self._is_filled = True
        point = image.lower + target.vertex * image.widths
        program.set_row_limits(rows, self._signs * point[self._axes])
        program.set_sparse_cost([distance], 1.0)
        return image.minimize()

    def cut(self, target: Target, solution: Solution) -> Cut:
        image = self.image
        if target.slope is not None:
            return image.cut(target.slope, solution)
        duals = np.maximum(-solution.duals[self._projection[1]], 0.0)
        normal = np.zeros(len(image.forms))
        np.add.at(normal, self._axes, self._signs * duals)
        point = image.lower + target.vertex * image.widths
        return Cut(normal, float(normal @ point) + solution.bound)
