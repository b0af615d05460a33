"""What the duals of earlier LPs say about a box.

Let v(y) be the least linear cost with the forms held at y. Each LP's duals give a plane under v
that holds everywhere. That plane plus the concave costs is a lower bound on the objective which
is separable and concave, so both its minimum on a box and where it exceeds the cutoff are cheap.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_revconvex.arrays import Flags, Floats, Indices

_CELLS = 32
_SHARES = np.linspace(0.0, 1.0, _CELLS + 1)
_CUTS_USED = 12
_MOST_CUTS = 2048


class Narrowed(NamedTuple):
    """A grid with a row for each form, and which of its cells may still hold a better point.

    Those lie between the points numbered `first` and `last`.
    """

    grid: Floats
    costs: Floats
    is_open: Flags
    first: Indices
    last: Indices
    bound: float

    def ends(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the lower and upper corner of the open part, and the costs there."""
        axes = np.arange(len(self.grid))
        first, last = (axes, self.first), (axes, self.last)
        return self.grid[first], self.grid[last], self.costs[first], self.costs[last]


class OptimalityCuts:
    def __init__(self, costs: Callable[[Floats], Floats], dimension: int) -> None:
        self._costs = costs
        self._heights, self._slopes = np.empty(64), np.empty((64, dimension))
        self._count = 0
        self._ones = np.ones(dimension)

    def add(self, height: float, slopes: Floats) -> None:
        """Record that v(y) >= height + slopes . y."""
        if self._count == _MOST_CUTS:
            # The oldest planes are the least likely to be near the boxes to come.
            self._heights = np.roll(self._heights, _MOST_CUTS // 4 * 3)
            self._slopes = np.roll(self._slopes, _MOST_CUTS // 4 * 3, axis=0)
            self._count -= _MOST_CUTS // 4
        if self._count == len(self._heights):
            self._heights = np.tile(self._heights, 2)
            self._slopes = np.tile(self._slopes, (2, 1))
        self._heights[self._count], self._slopes[self._count] = height, slopes
        self._count += 1

    def narrow(
        self, lower: Floats, upper: Floats, cutoff: float, *, latest: bool = False
    ) -> Narrowed | None:
        """Return the part of a box that may be under the cutoff, if there is any."""
        used = slice(max(self._count - _CUTS_USED, 0) if latest else 0, self._count)
        heights, slopes = self._heights[used], self._slopes[used]
        widths = upper - lower
        grid = np.multiply.outer(widths, _SHARES)
        grid += lower[:, None]
        grid[:, -1] = upper
        costs = self._costs(grid)
        gains = costs - costs[:, :1]
        spans = slopes * widths
        # Along each axis: the change from the lower to the upper end, if that is a fall.
        falls = np.minimum(spans + gains[:, -1], 0.0)
        bounds = slopes.dot(lower) + falls.dot(self._ones) + heights
        start = sum(costs[:, 0].tolist())
        bound = bounds.item(bounds.argmax()) + start if len(bounds) else -np.inf
        if bound >= cutoff:
            return None
        if len(bounds) > _CUTS_USED:
            best = bounds.argpartition(-_CUTS_USED)[-_CUTS_USED:]
            spans, falls, bounds = spans.take(best, 0), falls.take(best, 0), bounds[best]
        rises = np.multiply.outer(spans, _SHARES)
        rises += gains
        is_over = rises >= (falls + (cutoff - start - bounds)[:, None])[:, :, None]
        # By concavity, a cell is over the cutoff if both its ends are.
        is_open = ~np.logical_or.reduce(is_over[:, :, 1:] & is_over[:, :, :-1])
        if not all(np.logical_or.reduce(is_open, axis=1).tolist()):
            return None
        first, last = is_open.argmax(axis=1), _CELLS - is_open[:, ::-1].argmax(axis=1)
        return Narrowed(grid, costs, is_open, first, last, bound)
