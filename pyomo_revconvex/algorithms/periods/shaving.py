"""Shrinking the ranges of a period's arguments, by the search that has priced it.

Once the other periods have their cuts, a better point leaves this period only a little room over
its least priced cost. A box is drawn round the known points that have that room, and the search
proves that there are none outside it.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyomo_revconvex import parameters
from pyomo_revconvex.algorithms.periods.pricing import Box, Pricing
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.core.tree import NodeQueue, Relaxation


class Shaving(Relaxation[Box, tuple[float, Sequence[Box]]]):
    """At its end, `lower` and `upper` hold the `columns` of every point that is under the level."""

    dive_depth = parameters.SECANT_DIVE_DEPTH

    def __init__(self, pricing: Pricing, level: float) -> None:
        self._pricing, self.cutoff, self.clock = pricing, level, pricing.clock
        self.root, self.columns = pricing.root, pricing.arguments
        self._margins = parameters.SHAVING_MARGIN * (self.root.upper - self.root.lower)
        self.lower, self.upper = self.root.upper.copy(), self.root.lower.copy()
        self._most_nodes = pricing.nodes + max(pricing.nodes, 50) * parameters.SHAVING_NODES
        pricing.level = level
        for x in pricing.points_under(level):
            self.record(x)
        self._queue = NodeQueue(self, self)

    def next_point(self) -> int | None:
        """Search on, and return the number of a point to be queried; None at the end."""
        self._pricing.wanted = None
        while self._pricing.wanted is None and self._queue.step():
            pass
        return self._pricing.wanted

    def record(self, x: Floats) -> None:
        """Take note of a point whose values a query has found."""
        if self._pricing.value(x) < self.cutoff + self._pricing.tolerance:
            self._keep(Box(x[self.columns] - self._margins, x[self.columns] + self._margins))

    def bound(self, box: Box, inherited: float) -> tuple[float, Sequence[Box]] | None:
        over, under = box.upper - self.upper, self.lower - box.lower
        if (over <= 0).all() and (under <= 0).all():
            return None
        has_overlap = (box.lower < self.upper) & (self.lower < box.upper) | (over <= 0) & (
            under <= 0
        )
        if has_overlap.all():
            excess = np.maximum(over, under) / np.where(self._margins > 0, self._margins, 1.0)
            axis = int(excess.argmax())
            at = self.upper[axis] if over[axis] >= under[axis] else self.lower[axis]
            below, above = Box(box.lower, box.upper.copy()), Box(box.lower.copy(), box.upper)
            below.upper[axis] = above.lower[axis] = at
            return inherited, [below, above]
        is_affordable = self._pricing.nodes < self._most_nodes
        result = self._pricing.bound(box, inherited) if is_affordable else (inherited, ())
        if result is not None and result[0] < self.cutoff and not result[1]:
            self._keep(box)
            return None
        return result

    def branch(self, box: Box, result: tuple[float, Sequence[Box]]) -> tuple[float, Sequence[Box]]:
        return result

    def _keep(self, box: Box) -> None:
        self.lower = np.minimum(self.lower, np.maximum(box.lower, self.root.lower))
        self.upper = np.maximum(self.upper, np.minimum(box.upper, self.root.upper))
