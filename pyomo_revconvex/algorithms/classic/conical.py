"""Branch and bound on cones with a common apex inside the level set."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.algorithms.classic.level_set import LevelSet, LevelSetAlgorithm
from pyomo_revconvex.algorithms.classic.restricted import (
    descend_now_and_then,
    offer_if_promising,
    own_region,
)
from pyomo_revconvex.algorithms.image.image import Image, stalled
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.core.algorithm import Steps
from pyomo_revconvex.core.solution import Solution
from pyomo_revconvex.core.tree import Relaxation, Tree


class _Cone(NamedTuple):
    """The edges, one a row, and how far each is known to stay in the level set, at `level`."""

    edges: Floats
    steps: Floats
    level: float
    generation: int


class _Bounded(NamedTuple):
    """A cone's bound and, unless that prunes it, the point of (L1) if there is one."""

    bound: float
    cone: _Cone | None = None
    farthest: Solution | None = None


class Conical(LevelSetAlgorithm):
    """Minimise a cost over D under phi(g(x)) <= level, or minimise phi(g(x)) over D.

    Cones with an apex w inside C = {phi >= level} cover the space of the forms. The edges u_j of a
    cone leave C at w + t_j u_j. As C is convex, a point g(x) = w + sum lambda_j u_j of the cone
    can be outside C only if sum lambda_j / t_j >= 1.

    1. Take the cone with the least bound. Stop if that reaches the cutoff.
    2. Maximise that sum over the cone's points under the cutoff: the paper's LP (L1). Delete the
       cone if it is at most 1.
    3. Bound the cone by the least cost of a point at which it is at least 1: the paper's LP (2.5).
       The point of either LP may be a better incumbent.
    4. Split the cone, and go to 1.

    For an objective the level falls with the incumbent. The simplex that the value of (L1) spans
    holds the cone's part of g(D), and the least phi at its corners is the bound of step 3. Only
    values of phi are used, and no duals, so D may have integer variables.

    Departures from the source: the cones lie in the space of the forms, where the cheapest point
    need not be a vertex. So k + 1 cones round w replace the one cone at a vertex, and D may be
    convex and degenerate. The paper always bisects the longest side. We split along the ray
    through the point of (L1) while the longest side shrinks at a set rate, and bisect when it falls
    behind; every nested sequence of cones still tends to a ray. Local descent finds incumbents.
    The objective of (L1) is misprinted there as sum lambda_j * t_j.

    References
    ----------
    L. D. Muu, A convergent algorithm for solving linear programs with an additional reverse convex
    constraint, Kybernetika 21 (1985).
    """

    name, summary = "conical", "branch and bound on cones"

    def run(self) -> Steps:
        image = yield from self.start()
        return (yield from Tree(self.search, _Cones(image)).run())


class _Cones(Relaxation[_Cone | None, _Bounded]):
    """Bounds and splits cones. The root, None, stands for the whole space."""

    def __init__(self, image: Image) -> None:
        self._image, self._search = image, image.search
        self.root, self.origin, self._level_set = None, image.origin, LevelSet.of(image)
        self._region = own_region(image)
        self._program = program = self._region.program
        self._weights = [program.add_column(0.0, math.inf) for _ in image.forms]
        count = len(image.forms)
        self._rows = program.add_free_rows(2 * count, count + 1).reshape(-1, 2).tolist()
        self._beyond_row = int(program.add_free_rows(1, count)[0])
        # For an objective the cost is zero, and this row stays free.
        self._cost_row = program.add_cost_row(image.problem.region.cost)
        program.require_integers(True)

    def bound(self, cone: _Cone | None, inherited: float) -> _Bounded:
        image = self._image
        if cone is None:
            return _Bounded(inherited)
        if cone.level != image.level:
            cone = cone._replace(steps=self._steps(cone.edges), level=image.level)
        self._restrict_to(cone)
        farthest = self._farthest(cone)
        reach = -farthest.bound
        if reach <= 1 + tolerances.OVERREACH:
            corners = np.minimum(cone.steps, tolerances.ENDLESS_STEP)[:, None] * cone.edges
            if reach > 1 - tolerances.OVERREACH and not self._level_set.holds_overreach(
                corners, corners
            ):
                raise stalled("conical")
            return _Bounded(self._search.cutoff)
        if not farthest.is_optimal:
            return _Bounded(inherited, cone)
        offer_if_promising(image, farthest.x)
        descend_now_and_then(image, farthest.x[image.forms])
        if image.problem.level is None:
            bound = self._least_phi(cone, reach)
        else:
            cheapest = self._cheapest(cone)
            bound = cheapest.bound + image.problem.region.offset
            if cheapest.is_optimal:
                offer_if_promising(image, cheapest.x)
        return _Bounded(bound, cone, farthest)

    def branch(self, node: _Cone | None, result: _Bounded) -> tuple[float, Sequence[_Cone]]:
        (bound, cone, farthest), self.origin = result, self._image.origin
        if cone is None or bound >= self._search.cutoff:
            return bound, self._first_cones() if node is None else []
        if farthest is None:
            return bound, self._split(cone, np.zeros(len(cone.edges)))
        parts = self._split(cone, np.maximum(farthest.x[self._weights], 0.0))
        if not parts:
            self._search.offer(farthest.x, last_resort=True)
        return bound, parts

    def _first_cones(self) -> list[_Cone]:
        edges = self._level_set.spanning_directions
        edges /= np.linalg.norm(edges, axis=1, keepdims=True)
        steps, level = self._steps(edges), self._image.level
        return [
            _Cone(np.delete(edges, left_out, axis=0), np.delete(steps, left_out), level, 0)
            for left_out in range(len(edges))
        ]

    def _steps(self, edges: Floats) -> Floats:
        steps = self._level_set.steps(edges)
        if not steps.min() > tolerances.SHORTEST_EDGE:
            raise stalled("conical")
        return steps

    def _restrict_to(self, cone: _Cone) -> None:
        """Write g(x) = w + sum lambda_j u_j, as two inequalities a form."""
        origin, spans = self._level_set.origin, cone.edges * self._level_set.widths
        for axis, (above, below) in enumerate(self._rows):
            columns = [int(self._image.forms[axis]), *self._weights]
            values = np.append(1.0, -spans[:, axis])
            self._program.set_row(above, columns, values, origin[axis])
            self._program.set_row(below, columns, -values, -origin[axis])

    def _farthest(self, cone: _Cone) -> Solution:
        """Solve (L1) over the points under the cutoff."""
        problem, program = self._image.problem, self._program
        if problem.level is not None:
            limit = self._search.cutoff - problem.region.offset
            program.set_row_limits(self._cost_row, np.array([limit]))
        program.free_row(self._beyond_row)
        program.set_sparse_cost(self._weights, -1 / cone.steps)
        return self._region.minimize(cutoff=-1.0)

    def _cheapest(self, cone: _Cone) -> Solution:
        """Solve (2.5)."""
        region = self._image.problem.region
        self._program.set_row(self._beyond_row, self._weights, -1 / cone.steps, -1.0)
        self._program.set_cost(region.cost)
        return self._region.minimize(cutoff=self._search.cutoff - region.offset)

    def _least_phi(self, cone: _Cone, reach: float) -> float:
        """Bound phi on the simplex that (L1) has proved to hold the cone's part of the image."""
        level_set = self._level_set
        # phi does not fall along the edges that never leave the level set.
        leaves = np.isfinite(cone.steps)
        corners = (1 + tolerances.OVERREACH) * reach * cone.steps[leaves, None] * cone.edges[leaves]
        values = self._image.phi(level_set.origin + corners * level_set.widths)
        return float(values.min(initial=cone.level))

    def _split(self, cone: _Cone, weights: Floats) -> list[_Cone]:
        """Put one new edge in place of each old edge that it is a combination of."""
        edges = cone.edges
        sides = np.linalg.norm(edges[:, None] - edges, axis=2)
        if not sides.max() > tolerances.NARROWEST_BOX:
            return []
        weights = np.where(weights > tolerances.LEAST_EDGE_SHARE * weights.sum(), weights, 0.0)
        halvings = cone.generation // (parameters.GENERATIONS_PER_HALVING * len(edges))
        if np.count_nonzero(weights) < 2 or sides.max() > 2 * 0.5**halvings:
            weights = np.zeros(len(edges))
            weights[[*np.unravel_index(sides.argmax(), sides.shape)]] = 1.0
        edge = weights @ edges / weights.sum()
        # HiGHS cannot hold what rounding leaves of a zero.
        edge[np.abs(edge) < tolerances.CANCELLED] = 0.0
        # The level may have fallen since the cone was bounded; its parts then renew all steps.
        step = self._steps(edge[None])[0]
        parts = []
        for replaced in np.flatnonzero(weights):
            part = _Cone(edges.copy(), cone.steps.copy(), cone.level, cone.generation + 1)
            part.edges[replaced], part.steps[replaced] = edge, step
            parts.append(part)
        return parts
