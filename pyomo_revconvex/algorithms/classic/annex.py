"""Polyhedral annexation: an inner approximation of the level set, kept as its polar."""

from __future__ import annotations

import math

from pyomo_revconvex import tolerances
from pyomo_revconvex.algorithms.classic.level_set import Corners, LevelSet, LevelSetAlgorithm
from pyomo_revconvex.algorithms.image.image import Image, stalled
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.core.algorithm import Running, Steps
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.geometry import Polyhedron


class Annex(LevelSetAlgorithm):
    """Minimise phi(g(x)) over D, or a linear cost under phi(g(x)) <= level.

    The incumbent is optimal once g(D), less what costs more than it, lies in the convex set
    C = {phi >= level}. A polyhedron P inside C grows until it holds that image. It is kept as its
    polar M = {t : t . (y - origin) >= -1 on P}, whose vertices are the facets of P.

    1. Start from a simplex round an origin inside C, plus the cone K.
    2. For each vertex t of M that has not passed, minimise t . (g(x) - origin) over D. It passes
       if the value is at least -1, and then for good. Stop when all have passed.
    3. Take the point of the worst vertex. Outside C, it is a better incumbent. Otherwise extend
       it from the origin to the edge of C and annex that to P, which is one cut of M. Go to 2.

    Only values of phi are used, and no duals, so D may have integer variables.

    Departures from the sources: for an objective, M starts as a simplex (Remark 5), and the origin
    is the centre of some points of the image. A point within the tolerance of the level is an
    incumbent. Local descent improves each new incumbent.

    References
    ----------
    H. Tuy and N. D. Nghia, Decomposition algorithm for reverse convex programs: Section 4.
    H. Tuy and B. T. Tam, Polyhedral annexation vs outer approximation for the decomposition of
    monotonic quasiconcave minimization problems: Algorithm 2.
    """

    name, summary = "annex", "polyhedral annexation"

    def run(self) -> Steps:
        search = self.search
        image = yield from self.start()
        level_set = LevelSet.of(image)
        corners = Corners(level_set, search)
        polar = corners.polar
        reached: dict[int, Floats] = {}
        _show(search, level_set, polar)
        while True:
            search.peak_vertices = max(search.peak_vertices, len(polar))
            slot = int(polar.labels.argmin())
            if polar.labels[slot] >= -1 - tolerances.OVERREACH:
                return self.proved(image.origin)
            if polar.labels[slot] == -math.inf:
                improved = _examine(image, level_set, polar, slot, reached)
                if improved and image.problem.level is not None:
                    # The points of the failed vertices may cost more than the new cutoff.
                    polar.labels[polar.labels < -1 - tolerances.OVERREACH] = -math.inf
                continue
            direction = level_set.direction_to(reached.pop(slot))
            corner = min(level_set.steps(direction[None])[0], tolerances.ENDLESS_STEP) * direction
            corners.add(corner)
            if polar.labels[slot] != math.inf:
                raise stalled("annex")
            _show(search, level_set, polar)
            search.count_iteration()
            yield Running(search.log_gap(search.bound))


def _show(search: Search, level_set: LevelSet, polar: Polyhedron) -> None:
    if listener := search.settings.on_polyhedron:
        normals = -polar.points(polar.slots()) / level_set.widths
        listener(normals, 1 + normals @ level_set.origin)


def _examine(
    image: Image, level_set: LevelSet, polar: Polyhedron, slot: int, reached: dict[int, Floats]
) -> bool:
    """Label a vertex with its subproblem's value; return whether the incumbent improved."""
    weights = level_set.normal(polar, slot)
    if not weights.any():
        polar.labels[slot] = 0.0
        return False
    solution = image.lowest(weights)
    if not solution.is_optimal:
        raise stalled("annex")
    reached[slot] = y = solution.x[image.forms]
    polar.labels[slot] = max(solution.bound - float(weights @ level_set.origin), -tolerances.VAST)
    improved = image.consider(solution)
    if not improved and image.value(y) < image.level:
        improved = image.search.offer(solution.x, last_resort=True)
        if not improved and polar.labels[slot] < -1 - tolerances.OVERREACH:
            raise stalled("annex")
    return improved
