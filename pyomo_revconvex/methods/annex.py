"""Polyhedral annexation: an inner approximation of the level set, kept as its polar."""

from __future__ import annotations

import math

import numpy as np

from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.geometry import Polyhedron, ray_crossings
from pyomo_revconvex.methods.image import Image, stalled, standard_problem
from pyomo_revconvex.methods.search import Search

# A vertex passes if the image reaches beyond its facet by no more than this share.
_OVERREACH = 1e-9
# A ray that never leaves the level set is followed this far, in widths of the image.
_FAR = 1e4
_MOST_CORNER_DIMENSIONS = 12


def annex(search: Search) -> None:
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
    image = Image(search, standard_problem(search))
    image.prepare()
    _prove_box_bound(image)
    if search.is_finished:
        return
    origin = inner_point(image)
    polar = start_polar(image, origin)
    reached: dict[int, Floats] = {}
    while True:
        search.peak_vertices = max(search.peak_vertices, len(polar))
        slot = int(polar.labels.argmin())
        if polar.labels[slot] >= -1 - _OVERREACH:
            return
        if polar.labels[slot] == -math.inf:
            if _examine(image, origin, polar, slot, reached) and image.problem.level is not None:
                # Their points may cost more than the new cutoff.
                polar.labels[polar.labels < -1 - _OVERREACH] = -math.inf
            continue
        y = reached.pop(slot)
        step = max(1.0, min(image.crossing(origin, y, image.level)[0], _FAR))
        polar.cut(-step * (y - origin) / image.widths, 1.0)
        search.effort.cuts += 1
        if polar.labels[slot] != math.inf:
            raise stalled("annex")
        search.count_iteration()


def _examine(
    image: Image, origin: Floats, polar: Polyhedron, slot: int, reached: dict[int, Floats]
) -> bool:
    """Label a vertex with its subproblem's value; return whether the incumbent improved."""
    weights = polar.points(np.array([slot]))[0] / image.widths
    weights = np.where(image.problem.monotone, np.maximum(weights, 0.0), weights)
    if not weights.any():
        polar.labels[slot] = 0.0
        return False
    solution = image.lowest(weights)
    if not solution.is_optimal:
        raise stalled("annex")
    reached[slot] = y = solution.x[image.forms]
    polar.labels[slot] = max(solution.bound - weights @ origin, -1e300)
    improved = image.consider(solution)
    if not improved and image.value(y) < image.level:
        improved = image.search.offer(solution.x, last_resort=True)
        if not improved and polar.labels[slot] < -1 - _OVERREACH:
            raise stalled("annex")
    return improved


def inner_point(image: Image) -> Floats:
    """Return a point well inside the level set."""
    centre = np.mean(image.points, axis=0)
    if image.problem.level is not None:
        # The anchor itself may be on the edge of the domain of phi.
        anchor = image.anchor[image.forms]
        trials = anchor + np.array([0.01, 0.1, 0.5, 1.0, 1e-4, 0.0])[:, None] * (centre - anchor)
        values = image.phi(trials)
        centre = trials[values[:4].argmax() if values[:4].max() > image.level else values.argmax()]
    centre = centre + 1e-3 * image.widths * image.problem.monotone
    if not image.value(centre) > image.level:
        raise stalled(image.search.method)
    return centre


def start_polar(image: Image, origin: Floats) -> Polyhedron:
    """Return the polar of a simplex in the level set plus K, for `(y - origin) / widths`."""
    count = len(origin)
    directions = np.vstack([np.eye(count), -np.ones(count)])
    steps = ray_crossings(image.phi, origin, directions * image.widths, image.level)[0]
    if not steps.min() > 1e-10:
        raise stalled(image.search.method)
    offsets = np.where(np.append(image.problem.monotone, False), 0.0, 1 / np.minimum(steps, _FAR))
    limits = image.search.settings.max_vertices, image.search.clock
    return Polyhedron.from_inequalities(
        -directions, offsets, max_vertices=limits[0], clock=limits[1]
    )


def _prove_box_bound(image: Image) -> None:
    """Bound an objective by the corners of the box: annexation itself proves nothing until done."""
    if image.problem.level is None and (~image.problem.monotone).sum() <= _MOST_CORNER_DIMENSIONS:
        box = image.enclosure()
        slots = box.slots()
        corners = image.lower + box.points(slots[~box.is_ray(slots)]) * image.widths
        image.search.prove(image.phi(corners).min(initial=image.search.incumbent))
