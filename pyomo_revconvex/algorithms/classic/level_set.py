"""The convex set that a feasible point must avoid, seen from a point inside it."""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import dataclass

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.algorithms.image.goals import image_of, refusal_as_problem_p
from pyomo_revconvex.algorithms.image.image import Image, stalled
from pyomo_revconvex.arrays import Flags, Floats
from pyomo_revconvex.core.algorithm import Algorithm, Running
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.geometry import Polyhedron, ray_crossings
from pyomo_revconvex.problem import Structure
from pyomo_revconvex.run import InapplicableError

_MOST_CORNER_DIMENSIONS = 12


class LevelSetAlgorithm(Algorithm):
    """An algorithm for problem (P) that works from a point inside the level set."""

    @classmethod
    def refusal(cls, structure: Structure) -> InapplicableError | None:
        return refusal_as_problem_p(structure)

    def start(self) -> Generator[Running, None, Image]:
        """Take the first step, and return the prepared image."""
        search = self.search
        image = image_of(search)
        image.prepare()
        # These methods prove little until done, so the corners of the box bound an objective.
        problem = image.problem
        if problem.level is None and (~problem.monotone).sum() <= _MOST_CORNER_DIMENSIONS:
            box = image.polyhedron()
            slots = box.slots()
            corners = image.lower + box.points(slots[~box.is_ray(slots)]) * image.widths
            search.prove(image.phi(corners).min(initial=search.incumbent), image.origin)
        yield Running(search.log_gap(search.bound))
        return image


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
    # Inequalities `normals @ y <= offsets` that hold on the image: its box, and phi's domain.
    walls: tuple[Floats, Floats]

    @classmethod
    def of(cls, image: Image) -> LevelSet:
        """Return the level set of phi, round a point well inside it."""
        origin, monotone = _inner_point(image), image.problem.monotone
        axes, (normals, offsets) = np.eye(len(origin)), image.problem.domain
        return cls(
            image.phi,
            lambda: image.level,
            origin,
            image.widths,
            monotone,
            image.problem.points_per_call,
            (
                np.vstack([-axes, axes[~monotone], normals]),
                np.concatenate([-image.lower, image.upper[~monotone], offsets]),
            ),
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
        # The overreach must end inside the set, unless the function's domain ends first.
        beyond = self.function(
            self.origin + np.minimum(outer, tolerances.ENDLESS_STEP)[:, None] * rays
        )
        inner = np.where(beyond > -np.inf, inner * (1 - 2 * tolerances.OVERREACH), inner)
        is_in_cone = np.where(self.monotone, directions >= 0, directions == 0).all(axis=1)
        return np.where(is_in_cone, np.inf, np.minimum(inner, tolerances.ENDLESS_STEP))

    def holds_overreach(self, corners: Floats, others: Floats) -> bool:
        """Return whether the set holds what the overreach adds between two groups of points.

        A corner on the edge of the domain has no margin, so its overreach is outside. The nearest
        point within the walls must be in the set, and so must each segment from where it enters
        them. On a very wide image they may not be, and next to a pole the optimum can lie there.
        """
        first, second = (
            self.origin + (1 + tolerances.OVERREACH) * points * self.widths
            for points in (corners, np.vstack([others, 0 * self.origin]))
        )
        outside = [points[~(self.function(points) > -np.inf)] for points in (first, second)]
        points = np.vstack([outside[0], *map(_entries, outside, (second, first), [self.walls] * 2)])
        # Outside the domain, if only by rounding, the function's value would say nothing.
        for normal, offset in zip(*self.walls, strict=True):
            excess = np.maximum(points @ normal - offset, 0.0)
            points -= np.outer(excess, normal / max(normal.dot(normal), tolerances.TINY))
        values = self.function(points) if len(points) else np.empty(0)
        return not ((values > -np.inf) & (values < self.level())).any()

    def normal(self, polar: Polyhedron, slot: int) -> Floats:
        """Return a vertex of the polar as weights on y, without rounding's wrong signs."""
        weights = polar.points(np.array([slot]))[0] / self.widths
        return np.where(self.monotone, np.maximum(weights, 0.0), weights)


class Corners:
    """The corners of a polyhedron P that grows inside the level set, from its origin.

    P starts as a simplex in the set plus K, and `polar` is `{t : t . z >= -1 on P}`.
    """

    def __init__(self, level_set: LevelSet, search: Search) -> None:
        self._level_set, self._search = level_set, search
        self._points = np.empty((0, len(level_set.origin)))
        directions = level_set.spanning_directions
        steps = level_set.steps(directions)
        if not steps.min() > tolerances.SHORTEST_EDGE:
            raise stalled(search.method)
        self._record(np.minimum(steps, tolerances.ENDLESS_STEP)[:, None] * directions)
        self.polar = Polyhedron.from_inequalities(
            -directions, 1 / steps, max_vertices=search.settings.max_vertices, clock=search.clock
        )

    def add(self, corner: Floats) -> None:
        """Add a corner to P, which is one cut of its polar."""
        self._record(corner[None])
        self.polar.cut(-corner, 1.0)
        self._search.context.statistics.count(cuts=1)

    def _record(self, corners: Floats) -> None:
        """Stop the search if the overreach would hide a part of the image outside the set."""
        self._points = np.vstack([self._points, corners])
        if not self._level_set.holds_overreach(corners, self._points):
            raise stalled(self._search.method)


def _entries(starts: Floats, ends: Floats, walls: tuple[Floats, Floats]) -> Floats:
    """Return where each segment from a start to an end comes within the walls, if it does."""
    normals, offsets = walls
    before, after = (starts @ normals.T - offsets)[:, None], (ends @ normals.T - offsets)[None]
    fractions = before / (before - after)
    enters = np.where(before > 0, np.where(after < before, fractions, np.inf), 0.0).max(axis=2)
    leaves = np.where((after > 0) & (after > before), fractions, 1.0).min(axis=2)
    start, end = (enters <= leaves).nonzero()
    return starts[start] + enters[start, end, None] * (ends[end] - starts[start])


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
