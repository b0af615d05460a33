"""Outer approximation that takes the lexicographic minimum of infeasibility and cost."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.algorithms.classic.cost_image import CostImage, Separation
from pyomo_revconvex.algorithms.classic.restricted import descend_now_and_then
from pyomo_revconvex.algorithms.image.goals import image_of, refusal_as_problem_p
from pyomo_revconvex.algorithms.image.image import stalled
from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.core.algorithm import Algorithm, Running, Steps
from pyomo_revconvex.geometry import Polyhedron
from pyomo_revconvex.problem import StandardProblem, Structure
from pyomo_revconvex.run import InapplicableError

# A crossing is found to 8 ** -15 of its edge.
_SECTIONS, _ROUNDS = 8, 15
# So many known points of the image give a new candidate its first bound on h.
_LATEST_POINTS = 32


class Lexmin(Algorithm):
    """Minimise a convex cost f over D under phi(g(x)) <= level, or minimise phi(g(x)) over D.

    Write r = phi - level, and h for the distance from D. The optimum is the lexicographic minimum
    of (r - h, f) over the points of D with r >= 0. A polyhedron S holds the points of D that are
    under the cutoff, and w is a point inside D with r > 0.

    1. The candidates are the vertices of S with r <= 0, and the points where its edges cross
       r = 0. Their least cost is a bound on the optimum. Stop if none is under the cutoff.
    2. Take the candidate z with the lexicographically least (r - h, f).
    3. Follow the segment from w to z until it leaves D, and cut S by the hyperplane that supports
       D there. If it meets r = 0 first, it yields a better incumbent, and S is cut by the cost.
       Go to 1.

    This is the paper's Algorithm 2, which needs no stability. A convex cost is made linear by one
    more variable, as in its Section 6. For an objective, the level falls with the incumbent and f
    is constant. The vertices alone then suffice, which is its Algorithm 1, and their least phi is
    the bound.

    Departures from the source: S lies in the space of the forms and the cost, so that h and its
    subgradient come from an LP; h is found only for candidates that could be the least. w moves
    to the middle of the points found. D needs no interior: where the cut of step 3 is shallow, the
    one at the point nearest to z is taken. No feasible start is needed. Local descent finds
    incumbents, in place of the paper's projections of new vertices.

    References
    ----------
    P. T. Thach, Convex programs with several additional reverse convex constraints: Algorithms 1
    and 2.
    """

    name, summary = "lexmin", "lexicographic outer approximation"

    @classmethod
    def refusal(cls, structure: Structure) -> InapplicableError | None:
        problem = structure.standard
        if isinstance(problem, StandardProblem) and problem.region.integer.any():
            return InapplicableError(
                "its cuts need a convex region, which integer variables do not allow",
                "use 'polyannex.polar' or 'polyannex.boxes'",
            )
        return refusal_as_problem_p(structure)

    def run(self) -> Steps:
        search = self.search
        image = image_of(search)
        image.prepare()
        space = CostImage(image)
        polyhedron = space.polyhedron()
        candidates = _Candidates(space, polyhedron)
        capped_at = math.inf
        while True:
            if space.has_cost and search.cutoff < capped_at:
                capped_at = search.cutoff
                polyhedron.cut(*space.under_cutoff())
            search.peak_vertices = max(search.peak_vertices, len(polyhedron))
            candidates.renew()
            if not len(candidates.points):
                return self.proved(image.origin)
            search.prove(min(candidates.bound, search.cutoff), image.origin)
            if candidates.bound >= search.cutoff:
                return self.proved(image.origin)
            cutoff = search.cutoff
            point, nearest = candidates.least()
            descend_now_and_then(image, space.forms_of(point))
            has_moved = _cut_off(space, polyhedron, point, nearest) or search.cutoff < cutoff
            if not (has_moved or search.offer(nearest.x, last_resort=True)):
                raise stalled("lexmin")
            search.count_iteration()
            yield Running(search.log_gap(search.bound))


def _cut_off(space: CostImage, polyhedron: Polyhedron, point: Floats, nearest: Separation) -> bool:
    """Separate a point from the image; return false if it is too close for that."""
    if not nearest.depth > tolerances.SHALLOWEST_CUT:
        return False
    on_segment = space.towards(point, space.inner_point())
    least = parameters.LEAST_SEGMENT_DEPTH * nearest.depth
    cut = on_segment if on_segment and on_segment.depth >= least else nearest
    size = len(polyhedron)
    created = polyhedron.cut(-cut.normal, -float(cut.normal @ point + cut.depth))
    space.image.search.context.statistics.count(cuts=1)
    return len(created) > 0 or len(polyhedron) < size


class _Candidates:
    """The points of step 1, each with the least upper bound on h that is known.

    A vertex is labelled with its phi. A candidate is known from one polyhedron to the next by the
    serial numbers of the two ends of its edge, which for a vertex are the same.
    """

    def __init__(self, space: CostImage, polyhedron: Polyhedron) -> None:
        self._space, self._polyhedron = space, polyhedron
        self._serials, self._next_serial = np.empty(0, np.int64), 0
        self._keys = np.empty(0, np.int64)
        self.points = np.empty((0, space.dimension))
        self._values, self._distances = np.empty(0), np.empty(0)
        self._is_exact = np.empty(0, bool)

    @property
    def bound(self) -> float:
        if self._space.has_cost:
            return self._space.cost_of(float(self.points[:, -1].min()))
        least = float(self._values.min())
        return least if least > -tolerances.VAST else -math.inf

    def renew(self) -> None:
        """Update the candidates for the present polyhedron and level."""
        self._label_new_vertices()
        polyhedron, level = self._polyhedron, self._space.image.level
        outer, inner = self._ends(level)
        keys = self._serials[outer] << 32 | self._serials[inner]
        _, kept, known = np.intersect1d(self._keys, keys, assume_unique=True, return_indices=True)
        outer, inner = np.delete(outer, known), np.delete(inner, known)
        points, on_edge = polyhedron.points(outer), outer != inner
        points[on_edge] = _crossings(
            self._space.phi, polyhedron.points(inner[on_edge]), points[on_edge], level
        )
        values = np.where(on_edge, level, polyhedron.labels[outer])
        distances = np.full(len(points), np.inf)
        for seen in self._space.points[-_LATEST_POINTS:]:
            distances = np.minimum(distances, self._space.distances(points, seen))
        self._keys = np.concatenate([self._keys[kept], np.delete(keys, known)])
        self.points = np.concatenate([self.points[kept], points])
        self._values = np.concatenate([self._values[kept], values])
        self._distances = np.concatenate([self._distances[kept], distances])
        self._is_exact = np.concatenate([self._is_exact[kept], np.zeros(len(points), bool)])

    def least(self) -> tuple[Floats, Separation]:
        """Return the lexicographically least candidate, and its separation from the image."""
        space = self._space
        excess = (self._values - space.image.level) / space.phi_spread
        found: dict[int, Separation] = {}
        while True:
            first = excess - self._distances
            tied = np.flatnonzero(first == first.min())
            best = int(tied[self.points[tied, -1].argmin() if space.has_cost else 0])
            point = self.points[best]
            if self._is_exact[best]:
                return point, found.get(best) or space.nearest(point)
            found[best] = nearest = space.nearest(point)
            bounds = np.minimum(self._distances, space.distances(self.points, space.points[-1]))
            self._distances = np.where(self._is_exact, self._distances, bounds)
            self._distances[best], self._is_exact[best] = nearest.depth, True

    def _label_new_vertices(self) -> None:
        polyhedron, labels = self._polyhedron, self._polyhedron.labels
        fresh = np.flatnonzero(labels == -math.inf)
        if len(fresh):
            values = self._space.phi(polyhedron.points(fresh))
            values = np.clip(values, -tolerances.VAST, tolerances.VAST)
            labels[fresh] = np.where(polyhedron.is_ray(fresh), tolerances.VAST, values)
        self._serials = np.pad(self._serials, (0, max(len(labels) - len(self._serials), 0)))
        self._serials[fresh] = self._next_serial + np.arange(len(fresh))
        self._next_serial += len(fresh)

    def _ends(self, level: float) -> tuple[Indices, Indices]:
        """Return each candidate's end outside the level set, and its other end."""
        polyhedron = self._polyhedron
        is_outside = polyhedron.labels < level
        vertices = np.flatnonzero(is_outside)
        if not (self._space.has_cost and len(vertices)):
            return vertices, vertices
        edges = polyhedron.edges()
        edges = np.where(is_outside[edges[:, :1]], edges, edges[:, ::-1])
        edges = edges[is_outside[edges[:, 0]] & ~is_outside[edges[:, 1]]]
        # The cost does not fall along a ray, so its vertex stands for it.
        edges = edges[~polyhedron.is_ray(edges[:, 1])]
        return np.append(vertices, edges[:, 0]), np.append(vertices, edges[:, 1])


def _crossings(
    phi: Callable[[Floats], Floats], inner: Floats, outer: Floats, level: float
) -> Floats:
    """Return where each segment leaves the level set; unlike rays, they share no origin."""
    fractions = np.arange(1, _SECTIONS)[:, None] / _SECTIONS
    spans = outer - inner
    for _ in range(_ROUNDS if len(inner) else 0):
        trials = inner[:, None] + fractions * spans[:, None]
        values = phi(trials.reshape(-1, inner.shape[1])).reshape(len(inner), -1)
        spans = spans / _SECTIONS
        inner = inner + (values >= level).cumprod(axis=1).sum(axis=1)[:, None] * spans
    return inner + spans
