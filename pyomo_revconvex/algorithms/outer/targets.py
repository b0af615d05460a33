"""Choosing several vertices to cut at once, so that no cut does the work of another."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_revconvex import parameters
from pyomo_revconvex.algorithms.image.image import Image
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.geometry import Enclosure, Vertex

_FRACTIONS = np.linspace(0.0, 1.0, 17) ** 2


class Target(NamedTuple):
    """A vertex to be cut off, in scaled coordinates; a slope asks for a parallel cut."""

    vertex: Floats
    value: float
    slope: Floats | None


class Targets:
    """Chooses vertices and their slopes. The known points of the image limit a cut's depth."""

    def __init__(self, image: Image) -> None:
        self._image = image
        self._points = self._scaled(np.array(image.points))
        self._middle = self._points.mean(axis=0)
        self._touched: set[float] = set()
        self._parallel_cuts = 0
        # Irrational weights, under which distinct corners of the image get distinct numbers.
        self._fingerprint = np.log(np.arange(2, len(image.forms) + 2) + math.pi)

    def record(self, forms: Floats) -> None:
        """Record the points, one in each row, at which parallel cuts have touched the image."""
        points = self._scaled(forms)
        self._points = np.concatenate([self._points, points])
        self._middle = self._points.mean(axis=0)
        self._parallel_cuts += len(points)
        self._touched.update(points.dot(self._fingerprint).round(7).tolist())

    def choose(self, polyhedron: Enclosure, lowest: Vertex, most: int) -> list[Target]:
        """Return the lowest vertex, and then each lowest one that no cut before it can remove."""
        # Where parallel cuts keep touching the same corners, the image has few facets, and
        # projections find those.
        if len(self._touched) < 0.8 * self._parallel_cuts:
            return [Target(*lowest, None)]
        chosen, level = [self.parallel(*lowest)], self._image.level
        if most == 1 or chosen[0].slope is None or not math.isfinite(level - lowest.score):
            return chosen
        urgent = level - parameters.URGENT_VERTEX * (level - lowest.score)
        columns, scores = polyhedron.below(urgent)
        if len(scores) > (count := parameters.MOST_CANDIDATE_VERTICES):
            kept = (scores <= np.partition(scores, count)[count]).nonzero()[0]
            columns, scores = columns.take(kept, axis=1), scores[kept]
        vertex, slope = lowest.point, chosen[0].slope
        while len(chosen) < most:
            normal = slope * self._image.widths
            heights = self._points.dot(normal)
            reach = max(heights.item(heights.argmin()), float(normal.dot(vertex)))
            spared = (np.einsum("i,ij->j", normal, columns) > reach).nonzero()[0]
            if not len(spared):
                break
            columns, scores = columns.take(spared, axis=1), scores[spared]
            entry = scores.argmin()
            target = self.parallel(columns[:, entry].copy(), scores.item(entry))
            if target.slope is None:
                break
            chosen.append(target)
            vertex, slope = target.vertex, target.slope
        return self._ordered(chosen)

    def _ordered(self, targets: list[Target]) -> list[Target]:
        """Order the targets so that each slope is near the last, which saves pivots."""
        directions = np.array([target.slope for target in targets]) * self._image.widths
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        nearness = np.vstack([directions, self._image.lps.direction]).dot(directions.T)
        order = [len(targets)]
        for _ in targets:
            order.append(int(nearness[order[-1]].argmax()))
            nearness[:, order[-1]] = -math.inf
        return [targets[number] for number in order[1:]]

    def parallel(self, vertex: Floats, value: float) -> Target:
        """Return the vertex as a target, with the slope of phi for its cut.

        Where phi bends sharply, at the edge of its domain, the slope is taken where phi reaches the
        level. That cuts off far more than the vertex.
        """
        image = self._image
        slope = image.slope(image.lower + vertex * image.widths)
        if len(image.problem.domain[1]) and image.problem.points_per_call >= len(_FRACTIONS):
            inward = self._middle - vertex
            points = image.lower + (vertex + _FRACTIONS[:, None] * inward) * image.widths
            rises = image.phi(points) - value
            # The last point before the level set, on the way to the middle of the image.
            last = max(int((rises >= image.level - value).argmax()) - 1, 0)
            by_tangent = _FRACTIONS[last] * slope.dot(inward * image.widths)
            if by_tangent > parameters.SHARP_BEND * rises[last] > 0:
                slope = image.slope(points[last].copy())
        return Target(vertex, value, slope if np.count_nonzero(slope) else None)

    def _scaled(self, forms: Floats) -> Floats:
        return (forms - self._image.lower) / self._image.widths
