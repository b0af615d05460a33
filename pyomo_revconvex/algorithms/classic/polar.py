"""The quasiconcave dual of a reverse convex program, minimised over the polar set."""

from __future__ import annotations

import math

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.algorithms.classic.level_set import Corners, LevelSet, LevelSetAlgorithm
from pyomo_revconvex.algorithms.classic.restricted import (
    descend_now_and_then,
    offer_if_promising,
    own_region,
)
from pyomo_revconvex.algorithms.image.image import Image, stalled
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.core.algorithm import Running, Steps
from pyomo_revconvex.core.solution import Solution, Verdict

# The label of a vertex whose subproblem has no point; the infinite labels are reserved.
_EMPTY = tolerances.VAST
# The epigraph variable stays within this many spreads of phi below the first incumbent.
_DEPTH = 1000.0


class Polar(LevelSetAlgorithm):
    """Minimise a cost over D under phi(g(x)) <= level, or minimise phi(g(x)) over D.

    Let w be inside C = {phi >= level}, and E = {t : t . (y - w) >= -1 on C} its polar. A point is
    outside the interior of C just if some t in E has t . (y - w) <= -1. So the optimum is the
    least value on E of the quasiconcave function

        h(t) = min {cost(x) : x in D, t . (g(x) - w) <= -1}.                             (L_t)

    1. Start from a simplex W that holds E.
    2. Solve (L_t) at each new vertex of W. The least value is a bound on the optimum.
    3. If the point x of that vertex t meets the row, it is optimal. Otherwise take a point v on
       the edge of C with t . (v - w) < -1, cut W by t . (v - w) >= -1, and go to 2.

    No stability is assumed, and no duals are used, so D may have integer variables.

    Departures from the source: there may be more than two forms, as its Section 5 foresees. The
    paper leaves v open. We extend two points from w to the edge of C, g(x) and the point of the
    image that is farthest beyond the hyperplane, and take the deeper cut. A vertex whose
    hyperplane only touches the image is dropped. w lies near the image of the cheapest point, not
    at it. Local descent finds incumbents, so the search ends once the gap is closed.

    The paper has no nonconvex objective. One with a linear part is concave, and becomes the row
    phi(y) <= s under the cost s. Any other becomes the row phi(y) <= cutoff, which tightens with
    each incumbent; a linearisation of phi is then the cost, and h orders the vertices but is no
    bound.

    References
    ----------
    P. T. Thach, R. E. Burkard and W. Oettli, Mathematical programs with a two-dimensional reverse
    convex constraint, Journal of Global Optimization 1 (1991): Algorithm 3.1.
    """

    name, summary = "polar", "the quasiconcave dual over the polar set"

    def run(self) -> Steps:
        search = self.search
        image = yield from self.start()
        dual = _dual_of(image)
        level_set = dual.level_set
        corners = Corners(level_set, search)
        polytope = corners.polar
        reached: dict[int, Floats] = {}
        while True:
            search.peak_vertices = max(search.peak_vertices, len(polytope))
            for slot in np.flatnonzero(polytope.labels == -math.inf).tolist():
                weights = level_set.normal(polytope, slot)
                polytope.labels[slot], reached[slot] = dual.evaluate(weights)
            slot = int(polytope.labels.argmin())
            if dual.conclude(float(polytope.labels[slot])):
                return self.proved(image.origin)
            weights = level_set.normal(polytope, slot)
            farthest = dual.farthest(weights)
            if farthest is None:
                polytope.labels[slot] = _EMPTY
                continue
            cutoff = search.cutoff
            image.consider(farthest)
            descend_now_and_then(image, reached[slot][: len(image.forms)])
            directions = level_set.direction_to(dual.leads(reached[slot], farthest.x[image.forms]))
            steps = np.minimum(level_set.steps(directions), tolerances.ENDLESS_STEP)
            edge_points = steps[:, None] * directions
            deepest = edge_points[(edge_points @ (weights * level_set.widths)).argmin()]
            corners.add(deepest)
            has_moved = polytope.labels[slot] == math.inf or search.cutoff < cutoff
            if not (has_moved or search.offer(farthest.x, last_resort=True)):
                raise stalled("polar")
            search.count_iteration()
            yield Running(search.log_gap(search.bound))


def _dual_of(image: Image) -> _Dual:
    if image.problem.level is not None:
        return _Dual(image)
    return _EpigraphDual(image) if image.problem.has_linear_part else _FallingLevelDual(image)


class _Dual:
    """The function h for a row."""

    def __init__(self, image: Image) -> None:
        self._image, self._search = image, image.search
        self._region = own_region(image)
        self._program = self._region.program
        self._row = int(self._program.add_free_rows(1, len(image.forms) + 1)[0])
        self._columns = image.forms.tolist()
        self._lower = image.lower
        self._upper = np.where(image.problem.monotone, image.lower, image.upper)
        self._offset = image.problem.region.offset
        self.level_set = LevelSet.of(image)
        self._program.set_cost(image.problem.region.cost)
        self._program.require_integers(True)

    def _solve(self, weights: Floats) -> Solution:
        """Solve (L_t), unless no point of the box round the image is beyond the hyperplane."""
        limit = float(weights @ self.level_set.origin) - 1
        least = float(weights @ np.where(weights > 0, self._lower, self._upper))
        if least > limit + tolerances.CLEARLY_BEYOND:
            return Solution(Verdict.INFEASIBLE)
        self._program.set_row(self._row, self._columns, weights, limit)
        return self._region.minimize(cutoff=self._ceiling - self._offset)

    def evaluate(self, weights: Floats) -> tuple[float, Floats]:
        """Return h and the image of the point that attains it; that may be a new incumbent."""
        solution = self._solve(weights)
        if solution.verdict is Verdict.UNBOUNDED:
            raise stalled("polar")
        value = solution.bound + self._offset
        if value >= self._ceiling:
            return min(value, _EMPTY), self.level_set.origin
        offer_if_promising(self._image, solution.x)
        return value, solution.x[self._columns]

    def conclude(self, least: float) -> bool:
        """Use the least value of h on the polytope; return whether the search is over."""
        if least < _EMPTY:
            self._search.prove(min(least, self._search.cutoff), self._image.origin)
        return least >= min(self._ceiling, _EMPTY)

    def farthest(self, weights: Floats) -> Solution | None:
        """Return the point of D under the cutoff that is farthest beyond the hyperplane, if any.

        One that only touches it does not count: C may end where the domain of phi does.
        """
        image, count = self._image, len(self._image.forms)
        on_forms = weights[:count]
        # Where only the epigraph variable has a weight, any point of D is as far as any other.
        solution = image.lowest(on_forms if on_forms.any() else np.eye(count)[0])
        if not solution.is_optimal:
            raise stalled("polar")
        least = weights[count:] @ self._lifted_cutoff + (solution.bound if on_forms.any() else 0.0)
        is_beyond = least - weights @ self.level_set.origin < -1 - tolerances.OVERREACH
        return solution if is_beyond else None

    def leads(self, reached: Floats, farthest: Floats) -> Floats:
        """Return points beyond the hyperplane, to be extended to the edge of C."""
        return np.array([reached, farthest])

    @property
    def _lifted_cutoff(self) -> Floats:
        """The coordinates after the forms, for a point at the cutoff."""
        return np.empty(0)

    @property
    def _ceiling(self) -> float:
        """The value of h from which a vertex is of no more interest."""
        return self._search.cutoff


class _EpigraphDual(_Dual):
    """For a concave objective: minimise s under phi(y) <= s. The last coordinate is -s."""

    def __init__(self, image: Image) -> None:
        super().__init__(image)
        inner, cutoff = self.level_set, self._search.cutoff
        values = image.phi(np.vstack([inner.origin, *image.points]))
        if not math.isfinite(cutoff):
            raise stalled("polar")
        spread = float(values.max() - cutoff)
        # In units of the spread, and from the cutoff, as a new column is not scaled.
        column = self._program.add_column(-1.0, _DEPTH)
        self._program.set_sparse_cost([column], -spread)
        self._offset, self._floor = cutoff, cutoff - 0.999 * _DEPTH * spread
        self._spread = spread
        self._columns.append(column)
        self._lower, self._upper = np.append(self._lower, -1.0), np.append(self._upper, -1.0)
        self.level_set = LevelSet(
            lambda points: image.phi(points[:, :-1]) + spread * points[:, -1],
            lambda: cutoff,
            np.append(inner.origin, 1.0),
            np.append(inner.widths, 1.0),
            np.append(inner.monotone, True),
            inner.points_per_call,
            (np.pad(inner.walls[0], ((0, 0), (0, 1))), inner.walls[1]),
        )

    def leads(self, reached: Floats, farthest: Floats) -> Floats:
        on_graph = (self._offset - self._image.value(farthest)) / self._spread
        return np.array([np.append(farthest, self._lifted_cutoff), np.append(farthest, on_graph)])

    @property
    def _lifted_cutoff(self) -> Floats:
        return np.array([(self._offset - self._search.cutoff) / self._spread])

    def conclude(self, least: float) -> bool:
        # At the floor it is the variable's own bound that holds h up.
        return least > self._floor and super().conclude(least)


class _FallingLevelDual(_Dual):
    """For a quasiconcave objective: the search is over once no (L_t) has a point."""

    def __init__(self, image: Image) -> None:
        super().__init__(image)
        self._offset = 0.0
        self._program.set_sparse_cost(image.forms, image.slope(self.level_set.origin))

    def conclude(self, least: float) -> bool:
        return least >= _EMPTY

    @property
    def _ceiling(self) -> float:
        return math.inf
