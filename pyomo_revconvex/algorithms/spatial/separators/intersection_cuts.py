"""Intersection cuts for keep-out zones: rows that keep two or three forms out of a convex set.

Secants say little while a box reaches far beyond the zone. But from a corner of the box that is in
the zone, each edge leaves it somewhere, and the hyperplane through those exits cuts off only the
zone.

References
----------
H. Tuy, Concave programming under linear constraints, Soviet Mathematics 5 (1964).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.core.cuts import LocalCut, Separator
from pyomo_revconvex.core.solution import Solution
from pyomo_revconvex.functions import Abs, Box, Inequality, Interval, Power, Univariate
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.subsolvers.lifted_lp import LiftedLp

_MOST_FORMS = 3
# A split keeps this fraction of the zone's part of a range on either side.
_LEAST_FRACTION = 0.1


class Zone(NamedTuple):
    """The sum of `weights * functions(x[args])` is convex, and must be at least the `level`."""

    functions: list[Univariate]
    weights: list[float]
    args: list[int]
    results: list[int]
    level: float

    def depth(self, point: list[float]) -> float:
        """Return by how much a point misses the level."""
        return self.level - sum(self._parts(point))

    def cuts(self, box: Box, infeasibility_tol: float) -> list[Inequality]:
        """Return a cut on the arguments for each corner in the zone, the deepest first."""
        size = max(abs(self.level), tolerances.TINY)
        row_relaxation = (infeasibility_tol + tolerances.PROPAGATION_PADDING) * size
        found = []
        for sides in product((0, 1), repeat=len(box)):
            corner = [ends[side] for ends, side in zip(box, sides, strict=True)]
            if math.isfinite(sum(corner)) and (depth := self.depth(corner) - row_relaxation) > 0:
                steps = [
                    self._inside(n, corner[n], depth)[1 - side] - corner[n]
                    for n, side in enumerate(sides)
                ]
                if all(step * (1 - 2 * side) > 0 for step, side in zip(steps, sides, strict=True)):
                    terms = [y / step for y, step in zip(corner, steps, strict=True)]
                    rounding = tolerances.ROUNDING * (1 + sum(map(abs, terms)))
                    slopes = tuple(-1 / step for step in steps)
                    found.append((-depth, Inequality(slopes, rounding - 1 - sum(terms))))
        return [cut for _, cut in sorted(found)]

    def split(self, point: list[float], box: Box) -> tuple[int, float]:
        """Return a column, and where to split it so that the point comes nearer to a corner."""
        depth, choices = self.depth(point), []
        for axis, (y, (low, high)) in enumerate(zip(point, box, strict=True)):
            first, last = self._inside(axis, y, depth)
            function, weight = self.functions[axis], self.weights[axis]
            low, high = max(low, first), min(high, last)
            heights = weight * function.value(np.array([low, y, high]))
            error = np.interp(y, (low, high), heights[::2]) - heights[1]
            margin = _LEAST_FRACTION * (high - low)
            at = min(max(y, low + margin), high - margin)
            choices.append((np.nan_to_num(error), self.args[axis], at))
        return max(choices)[1:]

    def _parts(self, point: list[float]) -> Iterator[float]:
        pairs = zip(self.weights, self.functions, point, strict=True)
        return (weight * float(function.value(y)) for weight, function, y in pairs)

    def _inside(self, axis: int, y: float, depth: float) -> Interval:
        """Return how far one form can move from y, either way, and add no more than the depth."""
        function, weight = self.functions[axis], self.weights[axis]
        edge = float(function.value(y)) + depth / weight
        return function.narrow([function.domain], (-math.inf, edge))[0]


class IntersectionSeparator(Separator[Solution, LiftedLp]):
    """Adds the cuts from those corners of the box that cut a solution out of a zone."""

    def __init__(self, problem: Problem) -> None:
        self._zones = zones_of(problem)
        # For each zone: the last box and tolerance for which its cuts were found, and those cuts.
        self._latest: list[tuple[object, list[LocalCut]]] = [(None, [])] * len(self._zones)

    def anticipate(self, lp: LiftedLp) -> None:
        """Add the cuts of the zones whose box is new. That spares most nodes a second LP."""
        cuts = []
        for number, (_, earlier) in enumerate(self._latest):
            if (present := self._cuts(number, lp)) is not earlier:
                cuts += present
        lp.add(cuts)

    def separate(self, solution: Solution, lp: LiftedLp) -> None:
        x, cuts = solution.x, []
        for number in range(len(self._zones)):
            cuts += [
                cut
                for cut in self._cuts(number, lp)
                if np.dot(cut.values, x[cut.columns]) > cut.limit + tolerances.CUT_RESOLUTION
            ]
        lp.add(cuts)

    def _cuts(self, number: int, lp: LiftedLp) -> list[LocalCut]:
        zone = self._zones[number]
        key = lp.box_of(zone.args), lp.program.context.numerics.infeasibility_tol
        if key != self._latest[number][0]:
            scope = lp.scope(zone.args)
            cuts = [LocalCut(zone.args, values, limit, scope) for values, limit in zone.cuts(*key)]
            self._latest[number] = key, cuts
        return self._latest[number][1]


def zones_of(problem: Problem) -> list[Zone]:
    """Return each side of a row that sets a lower limit on a few even powers or absolute values."""
    terms = {
        (term.result, term.sign): term
        for term in problem.nonconvex
        if isinstance(term.function, Power | Abs) and term.function.turning_points and term.sign < 0
    }
    matrix, zones = problem.matrix, []
    lengths = np.diff(matrix.indptr)[: problem.stated_row_count if terms else 0]
    for row in np.flatnonzero((lengths > 1) & (lengths <= _MOST_FORMS)).tolist():
        span = slice(*matrix.indptr[row : row + 2])
        for side, limit in ((1, problem.row_lower.item(row)), (-1, problem.row_upper.item(row))):
            columns, weights = matrix.indices[span].tolist(), (side * matrix.data[span]).tolist()
            keys = [
                (column, -1 if a > 0 else 1) for column, a in zip(columns, weights, strict=True)
            ]
            own = [terms[key] for key in keys if key in terms]
            args = [term.args[0] for term in own]
            if math.isfinite(limit) and len(set(args)) == len(keys):
                functions = [t.function for t in own if isinstance(t.function, Univariate)]
                zones.append(Zone(functions, weights, args, columns, side * limit))
    return zones


def deepest_split(
    zones: list[Zone], x: Floats, lower: Floats, upper: Floats
) -> tuple[int, float] | None:
    """Return a split for the zone in which x is deepest, if it is in any."""
    inside = np.clip(x[: len(lower)], lower, upper)
    depths = [zone.depth(inside[zone.args].tolist()) / (abs(zone.level) or 1.0) for zone in zones]
    if not max(depths, default=0.0) > tolerances.LP_ACCURACY:
        return None
    zone = zones[int(np.argmax(depths))]
    box = [(lower.item(arg), upper.item(arg)) for arg in zone.args]
    column, point = zone.split(inside[zone.args].tolist(), box)
    return (column, point) if lower[column] < point < upper[column] else None
