"""Convex polygons in the plane of two forms, with their corners in anticlockwise order."""

from __future__ import annotations

import math
import sys

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.core.context import Context
from pyomo_revconvex.geometry import Polyhedron
from pyomo_revconvex.problem import StandardProblem
from pyomo_revconvex.run import Clock
from pyomo_revconvex.subsolvers import ConvexProgram


class Outliner:
    """Traces the image g(D), or its convex hull if D has integer variables."""

    def __init__(self, problem: StandardProblem) -> None:
        self._forms, self._offset = problem.forms, problem.region.offset
        self._region = ConvexProgram(problem.region, Context())
        self._region.cuts.is_watched[self._forms] = True
        self._program = program = self._region.program
        self._cost_row = program.add_cost_row(problem.region.cost)
        program.require_integers(True)

    def confine(self, seen: list[Floats]) -> tuple[Floats, Floats] | None:
        """Return a window round the image and `seen`, and bound the forms just outside it."""
        ends = [self._lowest(sign * axis) for sign in (1, -1) for axis in np.eye(2)]
        points = np.array([*seen, *(end for end in ends if end is not None)])
        if not len(points):
            return None
        lower, upper = points.min(axis=0), points.max(axis=0)
        spans = np.where(upper > lower, upper - lower, np.maximum(np.abs(lower), 1.0))
        margins = np.where(np.reshape([end is None for end in ends], (2, 2)), 0.5, 0.08) * spans
        # The bounds lie beyond the window, so that an unbounded image runs out of the picture.
        program, forms = self._program, self._forms
        least = np.maximum(lower - 1.2 * margins[0], program.lower[forms])
        program.set_bounds(forms, least, np.minimum(upper + 1.2 * margins[1], program.upper[forms]))
        self._spans = spans
        return lower - margins[0], upper + margins[1]

    def outline(self, cutoff: float = math.inf) -> Floats:
        """Return the corners of the part of the confined image that costs at most the cutoff.

        Each side found so far is pushed outwards by one subproblem, until none moves.
        """
        self._program.set_row_limits(self._cost_row, np.array([cutoff - self._offset]))
        found = [self._lowest(sign * axis) for sign in (1, -1) for axis in np.eye(2)]
        pending = [corner for corner in found if corner is not None]
        corners = pending[:1]
        pending = corners + pending[:0:-1]
        while pending:
            across, up = (pending[-1] - corners[-1]) / self._spans
            inward = (
                np.array([-up, across]) / max(math.hypot(across, up), tolerances.TINY) / self._spans
            )
            beyond = self._lowest(inward) if inward.any() else None
            if (
                beyond is not None
                and inward @ (corners[-1] - beyond) > tolerances.PICTURE_RESOLUTION
            ):
                pending.append(beyond)
            else:
                corners.append(pending.pop())
        return np.reshape(corners, (-1, 2))

    def _lowest(self, weights: Floats) -> Floats | None:
        self._program.set_sparse_cost(self._forms, weights)
        solution = self._region.minimize(accuracy=tolerances.PICTURE_RESOLUTION**2)
        return solution.x[self._forms] if solution.is_optimal else None


def clipped(lower: Floats, upper: Floats, normals: Floats, offsets: Floats) -> Floats:
    """Return the corners of the part of a box where `normals @ y <= offsets`."""
    # The box becomes the unit square, since the two forms may differ widely in scale.
    polygon = Polyhedron.from_inequalities(
        np.vstack((-np.eye(2), np.eye(2), normals * (upper - lower))),
        np.concatenate(([0, 0, 1, 1], offsets - normals @ lower)),
        max_vertices=sys.maxsize,
        clock=Clock(),
    )
    corners = polygon.points(polygon.slots())
    across, up = (corners - corners.sum(axis=0) / max(len(corners), 1)).T
    return lower + corners[np.arctan2(up, across).argsort()] * (upper - lower)
