"""On-line vertex enumeration that updates only the open vertices, which score below a level.

A node is a basis of k inequalities, linked to k neighbours as in `bases`, with a point that lies on
*or beyond* each of the k. By weak duality that point bounds the polyhedron in every direction of
the basis's normal cone. Whichever nodes a cut replaces, the cones still cover all directions in
which the polyhedron is bounded, so the points and rays always span a superset of it.

A cut therefore need replace only the open nodes that violate it. Each link from those to another
node gets a new node: where the link crosses the cut or, if the far end violates the cut too, at the
far end. A pruned node is never cut, and is deleted once no open node links to it.

No coordinate is negative, so computing a new point loses no digits to cancellation.
"""

import math
from collections.abc import Callable

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Flags, Floats, Indices, with_room
from pyomo_revconvex.geometry.frontier import Frontier
from pyomo_revconvex.geometry.ridges import RowSets, ridge_partners
from pyomo_revconvex.geometry.storage import check_vertex_limit, chunks
from pyomo_revconvex.run import Clock, Status, Stop

_SPARE_NODES = 20_000
# A chunk of this size stays in the cache, and keeps BLAS on one thread.
_POINTS_PER_CHUNK = 2048


class Mesh:
    """The box `0 <= y <= upper` and its cuts. The open nodes are those of `frontier`."""

    def __init__(
        self, upper: Floats, score: Callable[[Floats], Floats], max_vertices: int, clock: Clock
    ) -> None:
        self._score, self._max_vertices, self._clock = score, max_vertices, clock
        self._width = len(upper)
        self._row_count = 2 * len(upper)
        corner_count = 2 ** int((upper < math.inf).sum())
        check_vertex_limit(corner_count, max_vertices)
        # End `k * n + i` is the link that leaves row `i` of node `n`. Only the rows and links of
        # open nodes are ever read.
        self._points, self._bases, self._far_ends = _box_nodes(upper)
        self._extent = self._extent_when_packed = len(self._points)
        self._stays: Flags = np.ones(self._extent, dtype=bool)
        self.frontier = Frontier(len(upper))
        corners = self._points[:corner_count].T
        self.frontier.add_open(corners, self._scores(corners), 0)

    def cut(self, row: Floats) -> None:
        """Impose `row @ (y, 1) <= 0`. If `Stop` is raised, nothing has changed."""
        entries = self.frontier.violating(lenient(row))
        if len(entries):
            self._replace(entries, row)
            self._row_count += 1
        if self._extent > 2 * self._extent_when_packed + _SPARE_NODES:
            self._forget_unlinked()

    def _replace(self, entries: Indices, row: Floats) -> None:
        """Swap these entries of the frontier for a node on each link that leads away from them."""
        width = self._width
        removed = self.frontier.nodes[entries]
        far_ends = self._far_ends.take(removed, axis=0).ravel()
        neighbours = far_ends // width
        self._stays[removed] = False
        links = self._stays[neighbours].nonzero()[0]
        self._stays[removed] = True
        check_vertex_limit(len(self.frontier) - len(removed) + len(links), self._max_vertices)
        kept_ends, kept = far_ends[links], neighbours[links]
        owners = links // width
        sources = removed[owners]

        # The cut replaces the row that the link leaves. It goes last, as `ridge_partners` skips it.
        bases = self._bases.take(sources, axis=0)
        first_ends = np.arange(0, bases.size, width)
        bases.ravel()[first_ends + (links - owners * width)] = bases[:, -1]
        bases[:, -1] = self._row_count
        partners = ridge_partners(bases, self._row_count, self._clock, width - 1)
        if partners is None:
            raise Stop(Status.NUMERICAL_TROUBLE, "The edges of a new facet do not join up.")
        columns, scores = np.empty((width + 1, len(links))), np.empty(len(links))
        for part in chunks(len(links), self._clock, _POINTS_PER_CHUNK):
            self._cross(sources[part], kept[part], row, columns[:, part])
            scores[part] = self._scores(columns[:, part])

        added = self._new_nodes(len(links))
        self._points[added], self._bases[added] = columns.T, bases
        shift = added.start * width
        np.add(partners, shift, out=self._far_ends[added])
        self._far_ends[added, -1] = kept_ends
        self._far_ends.ravel()[kept_ends] = first_ends + (shift + width - 1)
        self.frontier.remove(entries)
        self.frontier.add_open(columns, scores, added.start)

    def _cross(self, outside: Indices, kept: Indices, row: Floats, columns: Floats) -> None:
        """Fill `columns` with where each link crosses the cut, or its kept end if that violates."""
        near, far = self._points.take(outside, axis=0), self._points.take(kept, axis=0)
        np.multiply(near.T, np.minimum(far.dot(row), 0.0) / near.dot(row), out=columns)
        np.subtract(far.T, columns, out=columns)

    def _scores(self, columns: Floats) -> Floats:
        """Normalise the homogeneous points in place and score them: a ray +inf, and NaN -inf."""
        weights = columns[-1].copy()
        has_rays = np.count_nonzero(weights) < len(weights)
        columns /= weights + (weights == 0) if has_rays else weights
        scores = np.fmax(self._score(columns[:-1].T), -math.inf)
        return np.where(weights, scores, math.inf) if has_rays else scores

    def _new_nodes(self, count: int) -> slice:
        start, self._extent = self._extent, self._extent + count
        if self._extent > len(self._points):
            self._points = with_room(self._points, self._extent)
            self._bases = with_room(self._bases, self._extent)
            self._far_ends = with_room(self._far_ends, self._extent)
            self._stays = np.ones(len(self._points), dtype=bool)
        return slice(start, self._extent)

    def _forget_unlinked(self) -> None:
        """Delete all but the open nodes, which move to the front, and their neighbours."""
        entries = self.frontier.entries()
        open_nodes = self.frontier.nodes[entries]
        far_ends = self._far_ends.take(open_nodes, axis=0)
        neighbours = far_ends // self._width
        is_pruned = np.zeros(self._extent, dtype=bool)
        is_pruned[neighbours] = True
        is_pruned[open_nodes] = False
        kept = np.concatenate((open_nodes, is_pruned.nonzero()[0]))
        shifts = np.empty(self._extent, dtype=np.intp)
        shifts[kept] = (np.arange(len(kept)) - kept) * self._width
        self._points[: len(kept)] = self._points.take(kept, axis=0)
        self._bases[: len(open_nodes)] = self._bases.take(open_nodes, axis=0)
        np.add(far_ends, shifts.take(neighbours), out=self._far_ends[: len(open_nodes)])
        self.frontier.nodes[entries] = np.arange(len(open_nodes))
        self._extent = self._extent_when_packed = len(kept)


def lenient(rows: Floats) -> Floats:
    """Relax homogeneous rows by their rounding error, which is valid for points `y >= 0`."""
    return rows - tolerances.OUTSIDE_A_CUT * np.abs(rows)


def _box_nodes(upper: Floats) -> tuple[Floats, RowSets, Indices]:
    """The homogeneous points, bases and far ends of a box: its corners, and then its rays."""
    width, is_ray = len(upper), upper == math.inf
    sides, rays = np.flatnonzero(~is_ray), np.flatnonzero(is_ray)
    corners = np.arange(2 ** len(sides))
    ray_nodes = len(corners) + np.arange(len(rays))
    points = np.zeros((len(corners) + len(rays), width + 1))
    points[corners, -1] = points[ray_nodes, rays] = 1.0
    bases = np.tile(np.arange(width, dtype=np.int32), (len(points), 1))
    far_ends = np.zeros(bases.shape, dtype=np.intp)
    far_ends[:, rays] = ray_nodes * width
    for bit, axis in enumerate(sides):
        at_upper = corners[corners >> bit & 1 == 1]
        points[at_upper, axis] = upper[axis]
        bases[at_upper, axis] += width
        far_ends[corners, axis] = (corners ^ 1 << bit) * width + axis
    return points, bases, far_ends
