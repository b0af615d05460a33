"""The polyhedron of an outer approximation, which finds its vertex of lowest score."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Floats, with_room
from pyomo_revconvex.geometry.frontier import Vertex
from pyomo_revconvex.geometry.mesh import Mesh, lenient
from pyomo_revconvex.run import Clock, Status, Stop

# Up to this many vertices, pruning would hardly speed up a cut, so all are kept.
_WHOLE_UP_TO = 1000


class Enclosure:
    """The box `0 <= y <= upper` and cuts, searched for vertices that score below a falling level.

    A vertex is open while it scores below the level. A small polyhedron keeps all its vertices.
    A larger one prunes those that are not open, which relaxes it slightly: a vertex next to a
    pruned one may be stale, that is, violate an earlier cut. Either way, no point of the true
    polyhedron scores below the bound from `lowest`.

    Near a pruned vertex that scores just above the level, stale vertices call for the same cuts
    again and again. So the polyhedron is rebuilt once most cuts are spent on stale vertices.

    Parameters
    ----------
    upper
        An infinite entry gives a ray.
    score
        From an (n, k) array to n values. Quasiconcave, and does not fall along a ray.
    max_vertices
        Limits `len`, with all the vertices that a cut creates counted.
    """

    def __init__(
        self, upper: Floats, score: Callable[[Floats], Floats], *, max_vertices: int, clock: Clock
    ) -> None:
        upper = np.array(upper, dtype=float)
        if not (upper >= 0).all():
            raise Stop(Status.NUMERICAL_TROUBLE, "A side of a box is negative or not a number.")
        self._upper, self._clock = upper, clock
        self._ray_axes: list[int] = np.flatnonzero(upper == math.inf).tolist()
        self._new_mesh = partial(Mesh, upper, score, max_vertices, clock)
        self._mesh = self._new_mesh()
        self._level = math.inf
        self._cuts: Floats = np.empty((0, len(upper) + 1))
        self._cut_count = 0
        # Cuts of stale vertices minus cuts of true ones; a positive count triggers a rebuild.
        self._stale_lead = 0
        # A cut adds at most one vertex an edge, so up to this size none can exceed the limit.
        self._safe_size = max_vertices // (len(upper) + 1)
        self._whole_up_to = min(_WHOLE_UP_TO, self._safe_size)

    def __len__(self) -> int:
        """The number of vertices not pruned. A degenerate one counts once for each basis."""
        return len(self._mesh.frontier)

    def lowest(self, level: float) -> tuple[float, Vertex | None]:
        """Return a lower bound on the score, and the lowest vertex if it is below the level."""
        self._lower_level(level)
        vertex = self._mesh.frontier.lowest()
        if vertex is None:
            return level, None
        return vertex.score, vertex if vertex.score < level else None

    def below(self, score: float) -> tuple[Floats, Floats]:
        """The open vertices that score below this, a column each, and their scores."""
        return self._mesh.frontier.below(min(score, self._level))

    def points(self) -> Floats:
        """A copy of the vertices not pruned."""
        return self._mesh.frontier.points()

    def inequalities(self) -> tuple[Floats, Floats]:
        """The normals and offsets of the box and of the cuts, redundant ones included."""
        axes, bounded = np.eye(len(self._upper)), self._upper < math.inf
        cuts = self._cuts[: self._cut_count]
        return (
            np.vstack((-axes, axes[bounded], cuts[:, :-1])),
            np.concatenate((np.zeros(len(self._upper)), self._upper[bounded], -cuts[:, -1])),
        )

    def cut(self, normal: Floats, offset: float, level: float) -> None:
        """Keep `normal @ y <= offset`, which must hold along every ray.

        A vertex that violates it by less than a relative 1e-12 stays. If `Stop` is raised, the cut
        has not been made.
        """
        row = self._homogeneous(normal, offset)
        self._lower_level(level)
        if self._whole_up_to < self._safe_size:
            self._stale_lead += self._staleness(row)
            if self._stale_lead > 0:
                self._rebuild()
        self._mesh.cut(row)
        self._cuts = with_room(self._cuts, self._cut_count + 1)
        self._cuts[self._cut_count] = row
        self._cut_count += 1

    def _homogeneous(self, normal: Floats, offset: float) -> Floats:
        # On so few numbers, plain Python is faster than NumPy.
        row = [*normal.tolist(), -offset]
        size = sum(map(abs, row))
        if not size < math.inf:
            raise Stop(Status.NUMERICAL_TROUBLE, "An inequality of a polyhedron is not finite.")
        for axis in self._ray_axes:
            if row[axis] > 0:
                raise ValueError(f"A cut must keep every ray, but cuts off that of axis {axis}.")
            if row[axis]:
                row[axis] = min(row[axis], -tolerances.LEAST_SLOPE * size)
        return np.array(row, dtype=float)

    def _lower_level(self, level: float) -> None:
        if not level <= self._level:
            raise ValueError(f"The level may only fall, but went from {self._level} to {level}.")
        self._level = level
        self._prune(self._mesh, self._whole_up_to)

    def _prune(self, mesh: Mesh, whole_up_to: int) -> None:
        frontier = mesh.frontier
        if frontier.level < math.inf or len(frontier) > whole_up_to:
            frontier.lower_level(self._level)

    def _staleness(self, row: Floats) -> int:
        """1 if this cut removes a stale lowest vertex, -1 if a true one, and otherwise 0."""
        frontier = self._mesh.frontier
        if frontier.level == math.inf:
            return -1
        vertex = frontier.lowest()
        if vertex is None or row[:-1] @ vertex.point <= -row[-1]:
            return 0
        cuts = lenient(self._cuts[: self._cut_count])
        return 1 if (cuts[:, :-1] @ vertex.point > -cuts[:, -1]).any() else -1

    def _rebuild(self) -> None:
        """Reapply every cut to a new box, and from now on prune only near `max_vertices`."""
        mesh = self._new_mesh()
        for row in self._cuts[: self._cut_count]:
            self._clock.check()
            self._prune(mesh, self._safe_size)
            mesh.cut(row)
        self._prune(mesh, self._safe_size)
        self._mesh, self._whole_up_to = mesh, self._safe_size
