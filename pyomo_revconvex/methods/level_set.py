"""The convex set that a feasible point must avoid, seen from a point inside it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Flags, Floats
from pyomo_revconvex.geometry import Polyhedron, ray_crossings
from pyomo_revconvex.methods.image import Image, stalled
from pyomo_revconvex.methods.search import Search

_MOST_CORNER_DIMENSIONS = 12


@dataclass(frozen=True)
class LevelSet:
    """`{function >= level}` in the coordinates `(y - origin) / widths`.

    The level is asked for at each use, as that of an objective falls with the incumbent.
    """

    function: Callable[[Floats], Floats]
    level: Callable[[], float]
    origin: Floats
    widths: Floats
    monotone: Flags
    points_per_call: int
    # A box round the image.
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, image: Image) -> LevelSet:
        """Return the level set of phi, round a point well inside it."""
        origin, monotone = _inner_point(image), image.problem.monotone
        return cls(
            image.phi,
            lambda: image.level,
            origin,
            image.widths,
            monotone,
            image.problem.points_per_call,
            image.lower,
            image.upper,
        )

    @property
    def spanning_directions(self) -> Floats:
        """The axes and minus their sum: the corners of a simplex round the origin."""
        count = len(self.origin)
        return np.vstack([np.eye(count), -np.ones(count)])

    def direction_to(self, y: Floats) -> Floats:
        return (y - self.origin) / self.widths

    def steps(self, directions: Floats) -> Floats:
        """Return how far each direction stays in the set; for ever only if it is in the cone K."""
        rays = directions * self.widths
        inner, outer = ray_crossings(
            self.function, self.origin, rays, self.level(), points_per_call=self.points_per_call
        )
        # The overreach must end inside the set, unless the function's domain ends first. On a
        # very wide image the set may end within rounding of that, which shows at the image's edge.
        ends = self.origin + np.minimum(outer, tolerances.ENDLESS_STEP)[:, None] * rays
        beyond, at_edge = self.function(ends), self.function(np.clip(ends, self.lower, self.upper))
        leaves_set = (beyond > -np.inf) | ((at_edge > -np.inf) & (at_edge < self.level()))
        inner = np.where(leaves_set, inner * (1 - 2 * tolerances.OVERREACH), inner)
        is_in_cone = np.where(self.monotone, directions >= 0, directions == 0).all(axis=1)
        return np.where(is_in_cone, np.inf, np.minimum(inner, tolerances.ENDLESS_STEP))

    def start_polar(self, search: Search) -> Polyhedron:
        """Return `{t : t . z >= -1 on P}`, where P is a simplex in the set plus K."""
        directions = self.spanning_directions
        steps = self.steps(directions)
        if not steps.min() > tolerances.SHORTEST_EDGE:
            raise stalled(search.method)
        return Polyhedron.from_inequalities(
            -directions, 1 / steps, max_vertices=search.settings.max_vertices, clock=search.clock
        )

    def normal(self, polar: Polyhedron, slot: int) -> Floats:
        """Return a vertex of the polar as weights on y, without rounding's wrong signs."""
        weights = polar.points(np.array([slot]))[0] / self.widths
        return np.where(self.monotone, np.maximum(weights, 0.0), weights)


def prove_box_bound(image: Image) -> None:
    """Bound an objective by the corners of the box, for methods that prove little until done."""
    if image.problem.level is None and (~image.problem.monotone).sum() <= _MOST_CORNER_DIMENSIONS:
        box = image.polyhedron()
        slots = box.slots()
        corners = image.lower + box.points(slots[~box.is_ray(slots)]) * image.widths
        image.search.prove(image.phi(corners).min(initial=image.search.incumbent))


def _inner_point(image: Image) -> Floats:
    centre = np.mean(image.points, axis=0)
    if image.problem.level is not None:
        # The anchor itself may be on the edge of the domain of phi.
        anchor = image.anchor[image.forms]
        trials = anchor + np.array([0.01, 0.1, 0.5, 1.0, 0.01**2, 0.0])[:, None] * (centre - anchor)
        values = image.phi(trials)
        centre = trials[values[:4].argmax() if values[:4].max() > image.level else values.argmax()]
    centre = centre + tolerances.NUDGE * image.widths * image.problem.monotone
    if not image.value(centre) > image.level:
        raise stalled(image.search.method)
    return centre
