"""Shrinking a box by the cuts of the pool, without an LP.

Let v(y) be the least linear cost with the forms held at y. An optimality cut lies under v. That cut
plus the concave costs is a bound on the objective which is separable and concave, so both its
minimum on a box and where it exceeds the cutoff are cheap to find.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_revconvex import parameters
from pyomo_revconvex.arrays import Flags, Floats, Indices, with_room
from pyomo_revconvex.core.cuts import Cut, CutPool
from pyomo_revconvex.run import BoundOrigin
from pyomo_revconvex.subsolvers.safe_bound import rounding_on_box

_CELLS = 32
_FRACTIONS = np.linspace(0.0, 1.0, _CELLS + 1)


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


class PoolBounds:
    """Reads the latest cuts of a pool, in which the forms are on `axes`.

    The form on the `cost_axis`, plus the offset, is the objective without its concave costs.
    """

    def __init__(
        self,
        pool: CutPool,
        axes: Indices,
        cost_axis: int,
        offset: float,
        costs: Callable[[Floats], Floats],
    ) -> None:
        self.pool, self._axes, self._cost_axis, self._offset = pool, axes, cost_axis, offset
        self._costs, self._seen, self._ones = costs, 0, np.ones(len(axes))
        # The optimality cuts as `v(y) >= height + slopes . y`, with the height last in each row.
        self._cuts, self._count = np.empty((0, len(axes) + 1)), 0

    def add(self, offset: float, slopes: Floats) -> None:
        """Pool the cut `v(y) >= offset + slopes . y`."""
        normal = self.in_pool(-slopes, 1.0)
        self.pool.add(Cut(normal, offset - self._offset, BoundOrigin.CHECKED))

    def in_pool(self, on_forms: Floats, on_cost: float) -> Floats:
        values = np.full(len(self._axes) + 1, on_cost)
        values[self._axes] = on_forms
        return values

    def read_new_cuts(self, reach: Floats) -> None:
        """Read the cuts that are new in the pool, for forms no larger than `reach`."""
        normals, offsets = self.pool.under(math.inf, self._seen)
        self._seen = len(self.pool)
        for normal, offset in zip(normals, offsets.tolist(), strict=True):
            row = np.append(-normal[self._axes], offset)
            if (weight := normal.item(self._cost_axis)) > 0:
                row /= weight
                row[-1] += self._offset
                row[-1] -= rounding_on_box(row[-1], row[:-1], reach)
                self._cuts = with_room(self._cuts, self._count + 1)
                self._cuts[self._count], self._count = row, self._count + 1

    def narrow(
        self, lower: Floats, upper: Floats, cutoff: float, *, latest: bool = False
    ) -> Narrowed | None:
        """Return the part of a box that may be under the cutoff, if there is any."""
        most = parameters.BEST_CUTS_USED if latest else parameters.LATEST_CUTS_USED
        cuts = self._cuts[max(self._count - most, 0) : self._count]
        heights, slopes = cuts[:, -1], cuts[:, :-1]
        widths = upper - lower
        grid = np.multiply.outer(widths, _FRACTIONS)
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
        if len(bounds) > parameters.BEST_CUTS_USED:
            best = bounds.argpartition(-parameters.BEST_CUTS_USED)[-parameters.BEST_CUTS_USED :]
            spans, falls, bounds = spans.take(best, 0), falls.take(best, 0), bounds[best]
        rises = np.multiply.outer(spans, _FRACTIONS)
        rises += gains
        is_over = rises >= (falls + (cutoff - start - bounds)[:, None])[:, :, None]
        # By concavity, a cell is over the cutoff if both its ends are.
        is_open = ~np.logical_or.reduce(is_over[:, :, 1:] & is_over[:, :, :-1])
        if not all(np.logical_or.reduce(is_open, axis=1).tolist()):
            return None
        first, last = is_open.argmax(axis=1), _CELLS - is_open[:, ::-1].argmax(axis=1)
        return Narrowed(grid, costs, is_open, first, last, bound)
