"""The separator of outer approximation: hyperplanes that support the image g(D) + K."""

from __future__ import annotations

import enum
from functools import cached_property, partial

import numpy as np

from pyomo_revconvex import parameters
from pyomo_revconvex.algorithms.image.image import Image, stalled
from pyomo_revconvex.algorithms.image.lps import ImageLps, Query
from pyomo_revconvex.algorithms.outer.master import Master
from pyomo_revconvex.algorithms.outer.separator import MasterSeparator
from pyomo_revconvex.algorithms.outer.targets import Target, Targets
from pyomo_revconvex.core.executor import Executor
from pyomo_revconvex.core.solution import Solution
from pyomo_revconvex.geometry import Enclosure, Vertex


class _Gain(enum.IntEnum):
    """What an LP has done for the cuts and the incumbent."""

    NONE = 0
    LITTLE = 1
    MUCH = 2


class SupportSeparator(MasterSeparator):
    """Cuts off a round of vertices, each by one LP that supports the image.

    For a cut parallel to the level surface at the vertex only the cost changes, which takes half
    the pivots. If that cut misses the vertex, the LP's point has no greater phi than the vertex,
    and is a new incumbent. The other LP projects the vertex onto the image.

    Neither blending the reduced costs of earlier LPs nor aiming between several vertices is used,
    because each saves too few LPs.
    """

    def __init__(self, image: Image) -> None:
        super().__init__(image)
        is_large = image.problem.region.matrix.nnz >= parameters.FEWEST_NONZEROS_FOR_ROUNDS
        executor = Executor(
            image.search.context,
            lambda number: image.lps.worker() if number else image.lps,
            is_worth_threads=is_large,
        )
        self._solve_all = partial(self.resources.enter_context(executor).map, ImageLps.solve)
        # Rounds grow with the number of good cuts, and fall back once cuts gain little.
        self._streak = 0
        # Under a nonconvex row a cut holds only for costs below the cutoff, so it does not last.
        warm_start = image.search.warm_start if image.problem.level is None else None
        self._lasting = None if warm_start is None else warm_start.cuts_round(image.problem)
        for cut in self._lasting or ():
            image.pool.add(cut)

    @cached_property
    def _targets(self) -> Targets:
        return Targets(self.image)

    def prepare(self) -> None:
        """Find a first incumbent, and the least and greatest value of each form."""
        self.image.prepare(self._solve_all)

    def separate(self, lowest: Vertex, master: Master) -> None:
        """Cut off the lowest vertex and others that are far from it, or better the incumbent."""
        most = min(parameters.FIRST_ROUND + self._streak // 2, parameters.LARGEST_ROUND)
        assert isinstance(master.polyhedron, Enclosure)
        targets = self._targets.choose(master.polyhedron, lowest, most)
        gains = self._round(master, targets)
        self._streak = self._streak + len(gains) if min(gains) is _Gain.MUCH else self._streak // 2
        first = next(n for n, target in enumerate(targets) if target.vertex is lowest.point)
        if gains[first] is not _Gain.MUCH:
            self._project(master, targets[first], gains[first])

    def _round(self, master: Master, targets: list[Target]) -> list[_Gain]:
        solutions, depths = [], []
        queries = [*map(self._query, targets)]
        for target, solution in zip(targets, self._solve_all(queries), strict=True):
            self._search.count_iteration()
            solutions.append(solution)
            depths.append(self._cut(master, target, solution))
        # A new incumbent changes the tolerance that the workers read, so it waits for their end.
        improved = self._try_points(targets, solutions)
        return [self._gain(*each, improved) for each in zip(targets, depths, strict=True)]

    def _project(self, master: Master, target: Target, earlier: _Gain) -> None:
        """Cut a vertex off at its nearest point, after a cut that did little or nothing."""
        target = target._replace(slope=None)
        solution = self.image.lps.solve(self._query(target))
        improved = self._try_points([target], [solution])
        depth = self._cut(master, target, solution)
        if max(self._gain(target, depth, improved), earlier) > _Gain.NONE:
            return
        if not (solution.is_optimal and self._search.offer(solution.x, last_resort=True)):
            raise stalled("outer")

    def _try_points(self, targets: list[Target], solutions: list[Solution]) -> bool:
        """Return whether the LPs' points have bettered the incumbent."""
        image, before = self.image, self._search.cutoff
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

    def _cut(self, master: Master, target: Target, solution: Solution) -> float | None:
        """Return the depth of the LP's cut: zero if it spares the vertex, None if there is none."""
        if not solution.is_optimal:
            return None
        cut = self.image.lps.cut(self._query(target), solution)
        if self._lasting is not None:
            self._lasting.append(cut)
        return master.add(cut, target.vertex)

    def _gain(self, target: Target, depth: float | None, improved: bool) -> _Gain:
        shortfall = self.image.level - target.value
        if depth is None or not (improved or depth or shortfall <= 0):
            return _Gain.NONE
        # A parallel cut's depth is a change in phi, to first order. It is tiny near a root's zero.
        is_creeping = target.slope is not None and depth < 0.1 * shortfall
        return _Gain.LITTLE if is_creeping else _Gain.MUCH

    def _query(self, target: Target) -> Query:
        image = self.image
        return image.query(target.slope, image.lower + target.vertex * image.widths)
