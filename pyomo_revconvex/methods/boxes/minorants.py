"""What the duals of earlier LPs say about a box.

Let v(y) be the least linear cost with the forms held at y. Each LP's duals give a plane under v
that holds everywhere. That plane plus the concave costs is a lower bound on the objective which
is separable and concave, so both its minimum on a box and where it exceeds the cutoff are cheap.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_revconvex.arrays import Flags, Floats

_CELLS = 32
_SHARES = np.linspace(0.0, 1.0, _CELLS + 1)
_PLANES_USED = 12
_MOST_PLANES = 2048


class Narrowed(NamedTuple):
    """A box, and which cells of a grid over a box round it may still hold a better point."""

    lower: Floats
    upper: Floats
    bound: float
    grid: Floats
    is_open: Flags

    def hole(self, axis: int) -> tuple[float, float] | None:
        """Return the widest closed interval inside the box along an axis."""
        cells = self.is_open[axis].nonzero()[0]
        gaps = cells[1:] - cells[:-1]
        if not len(gaps) or gaps.max() == 1:
            return None
        widest = int(gaps.argmax())
        return self.grid[axis, cells[widest] + 1], self.grid[axis, cells[widest + 1]]


class Minorants:
    def __init__(self, costs: Callable[[Floats], Floats], dimension: int) -> None:
        self._costs = costs
        self._heights, self._slopes = np.empty(64), np.empty((dimension, 64))
        self._count = 0
        self._axes = np.arange(dimension)

    def add(self, height: float, slopes: Floats) -> None:
        """Record that v(y) >= height + slopes . y."""
        if self._count == _MOST_PLANES:
            # The oldest planes are the least likely to be near the boxes to come.
            self._heights = np.roll(self._heights, _MOST_PLANES // 4 * 3)
            self._slopes = np.roll(self._slopes, _MOST_PLANES // 4 * 3, axis=1)
            self._count -= _MOST_PLANES // 4
        if self._count == len(self._heights):
            self._heights = np.tile(self._heights, 2)
            self._slopes = np.tile(self._slopes, 2)
        self._heights[self._count], self._slopes[:, self._count] = height, slopes
        self._count += 1

    def narrow(self, lower: Floats, upper: Floats, cutoff: float) -> Narrowed | None:
        """Return the part of a box that may be under the cutoff, if there is any."""
        heights, slopes = self._heights[: self._count], self._slopes[:, : self._count]
        widths = upper - lower
        grid = lower[:, None] + widths[:, None] * _SHARES
        grid[:, -1] = upper
        costs = self._costs(grid)
        start = costs[:, 0].sum()
        costs -= costs[:, :1]
        spans = slopes * widths[:, None]
        # Along each axis: the change from the lower to the upper end, if that is a fall.
        falls = np.minimum(spans + costs[:, -1:], 0.0)
        bounds = heights + lower @ slopes + falls.sum(axis=0) + start
        bound = float(bounds.max(initial=-np.inf))
        if bound >= cutoff:
            return None
        if len(bounds) > _PLANES_USED:
            best = bounds.argpartition(-_PLANES_USED)[-_PLANES_USED:]
            spans, falls, bounds = spans.take(best, axis=1), falls.take(best, axis=1), bounds[best]
        rises = spans[:, :, None] * _SHARES + costs[:, None, :]
        is_over = rises >= (falls + (cutoff - bounds))[:, :, None]
        # By concavity, a cell is over the cutoff if both its ends are.
        is_open = ~(is_over[:, :, 1:] & is_over[:, :, :-1]).any(axis=1)
        first, last = is_open.argmax(axis=1), _CELLS - is_open[:, ::-1].argmax(axis=1)
        if not is_open[self._axes, first].all():
            return None
        return Narrowed(grid[self._axes, first], grid[self._axes, last], bound, grid, is_open)
