"""Primal outer approximation of the image g(D)."""

from __future__ import annotations

import enum

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.geometry import Enclosure
from pyomo_revconvex.run import InapplicableError
from pyomo_revconvex.search.image.oracles import Image, required_standard, stalled
from pyomo_revconvex.search.image.separation import Oracle
from pyomo_revconvex.search.image.targets import Target, Targets
from pyomo_revconvex.search.state import Search
from pyomo_revconvex.search.team import Team
from pyomo_revconvex.subproblems import Solution

# Longer rounds cut at vertices that a better incumbent or an earlier cut would have removed.
_FIRST_ROUND, _LARGEST_ROUND = 4, 32


def outer(search: Search) -> None:
    """Minimise phi(g(x)) over D, or a linear cost under phi(g(x)) <= level.

    A polyhedron S holds g(D) + K. As phi is quasiconcave and does not fall along K, its least
    value on S is at a vertex.

    1. Start from the box of the least and greatest value of each form.
    2. Take the vertex v with the least phi. Stop if that reaches the level.
    3. Cut v from S by a hyperplane that supports g(D) + K: the one parallel to the level surface
       at v, or else the one at the point nearest to v, from that LP's duals. The point of support
       may be a better incumbent. Go to 2.

    Departures from the source: step 3 replaces a degenerate Farkas LP, and yields a point as well
    as a cut. A row is handled by restricting D to costs under the incumbent's; earlier cuts stay
    valid as that falls. Step 2 takes several vertices that lie far apart, so that their LPs can
    run side by side. Of a large S, only the vertices under the level are kept. Local descent finds
    incumbents.

    References
    ----------
    H. Tuy and B. T. Tam, Polyhedral annexation vs outer approximation for the decomposition of
    monotonic quasiconcave minimization problems: Algorithm 1 and Remark 1.
    """
    problem = required_standard(search)
    if problem.region.integer.any():
        raise InapplicableError(
            "outer approximation needs LP duals, which integer variables do not allow",
            "use 'polyannex.annex' or 'polyannex.boxes'",
        )
    first = Oracle(Image(search, problem))
    with Team(first, lambda: Oracle(first.image.twin()), problem.region, search.settings) as team:
        first.image.prepare(lambda sides: list(team.map(_lowest, sides)))
        _Approximation(first, team).refine()


def _lowest(oracle: Oracle, weights: Floats) -> Solution:
    return oracle.image.lowest(weights)


class _Gain(enum.IntEnum):
    """What an LP has done for the cuts and the incumbent."""

    NONE = 0
    LITTLE = 1
    MUCH = 2


class _Approximation:
    def __init__(self, oracle: Oracle, team: Team[Oracle]) -> None:
        image = oracle.image
        self._oracle, self._team, self._image, self._search = oracle, team, image, image.search
        self._enclosure = Enclosure(
            image.sides,
            lambda points: image.phi(image.lower + points * image.widths),
            max_vertices=image.search.settings.max_vertices,
            clock=image.search.clock,
        )
        for normal, offset in image.known_cuts():
            self._enclosure.cut(normal, offset, image.level)
        self._targets = Targets(image, self._enclosure)

    def refine(self) -> None:
        image, search = self._image, self._search
        self._show()
        # Rounds grow with the number of good cuts, and fall back once cuts gain little.
        streak = 0
        while True:
            least, lowest = self._enclosure.lowest(image.level)
            if image.problem.level is None:
                search.prove(min(least, search.incumbent))
            search.peak_vertices = max(search.peak_vertices, len(self._enclosure))
            if lowest is None:
                return
            targets = self._targets.choose(lowest, min(_FIRST_ROUND + streak // 2, _LARGEST_ROUND))
            gains = self._round(targets)
            streak = streak + len(gains) if min(gains) is _Gain.MUCH else streak // 2
            if gains[0] is not _Gain.MUCH:
                self._project(targets[0], gains[0])

    def _round(self, targets: list[Target]) -> list[_Gain]:
        solutions, depths = [], []
        for target, solution in zip(targets, self._team.map(Oracle.solve, targets), strict=True):
            self._search.count_iteration()
            solutions.append(solution)
            depths.append(self._cut(target, solution))
        # The second thread reads the cutoff, which therefore waits for the end of the round.
        improved = self._try_points(targets, solutions)
        return [self._gain(*each, improved) for each in zip(targets, depths, strict=True)]

    def _project(self, target: Target, earlier: _Gain) -> None:
        """Cut a vertex off at its nearest point, after a cut that did little or nothing."""
        target = target._replace(slope=None)
        solution = self._oracle.solve(target)
        improved = self._try_points([target], [solution])
        if max(self._gain(target, self._cut(target, solution), improved), earlier) > _Gain.NONE:
            return
        if not (solution.is_optimal and self._search.offer(solution.x, last_resort=True)):
            raise stalled("outer")

    def _show(self) -> None:
        if listener := self._search.settings.on_polyhedron:
            normals, offsets = self._enclosure.inequalities()
            normals /= self._image.widths
            listener(normals, offsets + normals @ self._image.lower)

    def _try_points(self, targets: list[Target], solutions: list[Solution]) -> bool:
        """Return whether the LPs' points have bettered the incumbent."""
        image, before = self._image, self._search.cutoff
        found = [solution for solution in solutions if solution.is_optimal]
        if not found:
            return False
        forms = np.array([solution.x[image.forms] for solution in found])
        if targets[0].slope is not None:
            self._targets.record(forms)
        for value, number in sorted(zip(image.phi(forms).tolist(), range(len(found)), strict=True)):
            if value <= image.threshold:
                # For an objective, the next parallel cuts are the steps that a descent would take.
                image.consider(found[number], descend=image.problem.level is not None)
        return self._search.cutoff < before

    def _cut(self, target: Target, solution: Solution) -> float | None:
        """Return the depth of the LP's cut: zero if it spares the vertex, None if there is none."""
        if not solution.is_optimal:
            return None
        normal, offset = self._oracle.cut(target, solution)
        depth = offset - float(normal.dot(target.vertex))
        if not depth > tolerances.SHALLOWEST_CUT * np.abs(normal).dot(np.abs(target.vertex) + 1.0):
            return 0.0
        self._enclosure.cut(-normal, -offset, self._image.level)
        self._search.peak_vertices = max(self._search.peak_vertices, len(self._enclosure))
        self._search.effort.count(cuts=1)
        self._show()
        return depth

    def _gain(self, target: Target, depth: float | None, improved: bool) -> _Gain:
        shortfall = self._image.level - target.value
        if depth is None or not (improved or depth or shortfall <= 0):
            return _Gain.NONE
        # A parallel cut's depth is a change in phi, to first order. Beside a root's zero it creeps.
        is_creeping = target.slope is not None and depth < 0.1 * shortfall
        return _Gain.LITTLE if is_creeping else _Gain.MUCH
