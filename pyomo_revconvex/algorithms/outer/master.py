"""The master problem: the least phi on a polyhedron round the image g(D), made of pooled cuts."""

from __future__ import annotations

import math

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.algorithms.image.image import Image
from pyomo_revconvex.algorithms.outer.box_master import BoxMaster
from pyomo_revconvex.arrays import Flags, Floats
from pyomo_revconvex.core.algorithm import NothingLeftError
from pyomo_revconvex.core.cuts import Cut
from pyomo_revconvex.geometry import Enclosure, Vertex
from pyomo_revconvex.run import InapplicableError

# So many doublings of a width reach beyond any range that has a meaning.
_MOST_DOUBLINGS = 60


class Master:
    """Minimises phi over the cuts alone. Its points are in `z = (y - lower) / widths`.

    The polyhedron is kept by its vertices or, `by_boxes`, searched by a tree. Along a form in which
    phi rises it runs on for ever, which saves vertices, unless that axis is to be `closed`: only
    then can it use a cut which says that more of the form costs more. A tree needs all closed.
    """

    def __init__(
        self, image: Image, closed: Flags | None = None, *, by_boxes: bool = False
    ) -> None:
        self._image, self._search = image, image.search
        sides, most = image.sides, image.search.settings.max_vertices
        if closed is not None and closed.any():
            sides = np.where(closed, self._closed_sides(), sides)
        self.is_ray = np.isinf(sides)
        self.polyhedron: Enclosure | BoxMaster
        if not by_boxes:
            self.polyhedron = Enclosure(
                sides, self._score, max_vertices=most, clock=image.search.clock
            )
        elif np.isfinite(self._parts(np.outer(sides, [0.0, 1.0]))).all():
            self.polyhedron = BoxMaster(sides, self._parts, most)
        else:
            raise InapplicableError("a form or its cost has no finite range", "bound the form")
        self.is_done, self._least = False, -math.inf
        # For each cut of the pool, the offset with which it was last applied.
        self._used = np.empty(0)
        for normal, offset in zip(*image.problem.domain, strict=True):
            if np.count_nonzero(normal) > 1 and (normal[self.is_ray] <= 0).all():
                self._cut(-normal * image.widths, float(normal @ image.lower - offset))

    @property
    def version(self) -> tuple[int, float, int]:
        """A key that changes whenever the lowest point may have changed."""
        return len(self._image.pool), self._search.cutoff, self._search.iterations

    @property
    def log_gap(self) -> float:
        return self._image.log_gap(self._least)

    def lowest(self) -> Vertex | None:
        """Return a point under the level that no pooled cut removes, for a separator to cut off.

        There is none once `is_done` is true, or if this call has only applied cuts or split boxes.
        """
        image, search, polyhedron = self._image, self._search, self.polyhedron
        self._least, vertex = polyhedron.lowest(image.level)
        if image.problem.level is None:
            search.prove(min(self._least, search.incumbent), image.origin)
        search.peak_vertices = max(search.peak_vertices, len(polyhedron))
        self.is_done = self._least >= image.level
        if isinstance(polyhedron, BoxMaster):
            search.context.work.add(polyhedron.work)
            polyhedron.work = 0.0
            if vertex is None:
                search.count_iteration()
        return None if vertex is None or self._cut_by_pool(vertex.point) else vertex

    def add(self, cut: Cut, point: Floats) -> float:
        """Pool a cut, apply it if the point violates it, and return that violation."""
        pool = self._image.pool
        count = len(pool)
        pool.add(cut)
        if len(pool) == count:
            return 0.0
        return self._use(count, point, *pool.under(self._image.cost_cutoff))

    def slack(self, cut: Cut, point: Floats) -> float:
        """Return the slack of a cut at a point."""
        cost = cut.weight and cut.weight * self._image.cost_cutoff
        normal, offset = self._scaled(cut.normal, cut.offset - cost)
        return float(normal.dot(point)) - offset

    def show(self) -> None:
        listener = self._search.settings.on_polyhedron
        if listener and isinstance(self.polyhedron, Enclosure):
            normals, offsets = self.polyhedron.inequalities()
            normals /= self._image.widths
            listener(normals, offsets + normals @ self._image.lower)

    def _cut_by_pool(self, point: Floats) -> bool:
        """Apply the cut that the point violates most, of those that are new or have moved."""
        image = self._image
        normals, offsets = image.pool.under(image.cost_cutoff)
        is_fresh = offsets > -math.inf
        is_fresh[: len(self._used)] &= offsets[: len(self._used)] > self._used
        if not len(fresh := is_fresh.nonzero()[0]):
            return False
        if isinstance(self.polyhedron, BoxMaster):
            # In a tree a cut costs next to nothing, and may prune boxes anywhere.
            return sum(self._use(number, point, normals, offsets) for number in fresh.tolist()) > 0
        scaled = self._closure(normals[fresh] * image.widths)
        depths = offsets[fresh] - normals[fresh].dot(image.lower) - scaled.dot(point)
        lengths = np.maximum(np.abs(scaled).sum(axis=1), tolerances.TINY)
        return bool(self._use(int(fresh[(depths / lengths).argmax()]), point, normals, offsets))

    def _use(self, number: int, point: Floats, normals: Floats, offsets: Floats) -> float:
        """Apply one of the pool's cuts, as it stands under the cutoff; return its depth."""
        normal, offset = self._scaled(normals[number], float(offsets[number]))
        depth = offset - float(normal.dot(point))
        if not depth > tolerances.SHALLOWEST_CUT * np.abs(normal).dot(np.abs(point) + 1.0):
            depth = 0.0
        is_wanted_anyway = isinstance(self.polyhedron, BoxMaster) and normal.any()
        if not (depth or (is_wanted_anyway and offset > -math.inf)):
            return 0.0
        if number >= len(self._used):
            self._used = np.append(self._used, np.full(len(offsets) - len(self._used), -math.inf))
        self._used[number] = offsets[number]
        if depth:
            self._image.pool.used.add(number)
        self._cut(normal, offset)
        self._search.context.statistics.count(cuts=1)
        self.show()
        return depth

    def _cut(self, normal: Floats, offset: float) -> None:
        """Keep `normal . z >= offset`."""
        search, polyhedron = self._search, self.polyhedron
        if not normal.any():
            raise NothingLeftError(self._image.origin)
        polyhedron.cut(-normal, -offset, self._image.level)
        search.peak_vertices = max(search.peak_vertices, len(polyhedron))
        if isinstance(polyhedron, Enclosure):
            search.context.work.add(300 + len(polyhedron) * len(normal) ** 2 / 1500)

    def _scaled(self, normal: Floats, offset: float) -> tuple[Floats, float]:
        image = self._image
        return self._closure(normal * image.widths), offset - float(normal.dot(image.lower))

    def _closure(self, normals: Floats) -> Floats:
        """Drop the terms that would cut off a ray. No z is negative, so the cut still holds."""
        return np.where(self.is_ray, np.maximum(normals, 0.0), normals)

    def _score(self, points: Floats) -> Floats:
        return self._image.phi(self._image.lower + points * self._image.widths)

    def _parts(self, points: Floats) -> Floats:
        image, parts = self._image, self._image.problem.parts
        assert parts is not None
        forms = image.lower[:, None] + points * image.widths[:, None]
        return parts(np.minimum(forms, image.upper[:, None]))

    def _closed_sides(self) -> Floats:
        """Return for each axis its bound, or a point from which on phi is at the level."""
        image, monotone = self._image, self._image.problem.monotone
        sides = (image.upper - image.lower) / image.widths
        corner = np.zeros(len(sides))
        if not monotone.all():
            if image.problem.parts is None:
                return sides
            ends = self._parts(np.outer(np.where(monotone, 0.0, sides), [0.0, 1.0]))
            corner = np.where(~monotone & (ends[:, 1] < ends[:, 0]), sides, 0.0)
        axes, step = np.flatnonzero(monotone), 1.0
        for _ in range(_MOST_DOUBLINGS):
            if not len(axes := axes[step < sides[axes]]):
                break
            reached = self._score(corner + step * np.eye(len(sides))[axes]) >= image.level
            sides[axes[reached]], step = step, 2 * step
        return sides
