"""Bound propagation through linear rows: the linear part of FBBT."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.arrays import Flags, Floats, entry_rows


class RowPropagator:
    """Tightens all columns by all rows at once."""

    def __init__(self, matrix: csr_array, lower: Floats, upper: Floats) -> None:
        # Each finite side becomes a row `a . x <= limit`.
        rows = entry_rows(matrix)
        rows = np.concatenate([rows, rows + len(lower)])
        values = np.concatenate([matrix.data, -matrix.data])
        self.limits = np.concatenate([upper, -lower])
        kept = np.isfinite(self.limits)[rows] & (values != 0)
        self._rows, values = rows[kept], values[kept]
        self._sizes = np.abs(values)
        # Bounds are stacked as (lower, -upper), so that an entry reads one and raises the other.
        columns, count = np.tile(matrix.indices, 2)[kept].astype(np.intp), matrix.shape[1]
        self._reads = columns + count * (values < 0)
        self._writes = columns + count * (values > 0)

    def propagated(
        self, lower: Floats, upper: Floats, integer: Flags, padding: float, least_step: float
    ) -> tuple[Floats, Floats] | None:
        """Return the bounds after a few passes, or None if they cross.

        A bound is moved only by `least_step` times its range, or more.
        """
        for _ in range(parameters.ROW_PROPAGATION_PASSES):
            low, high = whole_bounds(*self.implied(lower, upper, padding), integer)
            if (low > high).any():
                return None
            step = least_step * np.nan_to_num(upper - lower, posinf=0.0)
            raised = (low > lower + step) & (low > -tolerances.FARTHEST)
            lowered = (high < upper - step) & (high < tolerances.FARTHEST)
            if not (raised.any() or lowered.any()):
                break
            lower, upper = np.where(raised, low, lower), np.where(lowered, high, upper)
        return lower, upper

    def implied(
        self, lower: Floats, upper: Floats, padding: float | Floats
    ) -> tuple[Floats, Floats]:
        """Return the bounds after one pass. They cross if the rows cannot hold.

        `padding` is the share of its terms by which a row gives way; it may be one for each limit.
        """
        stacked = np.concatenate([lower, -upper])
        rows, count = self._rows, len(self.limits)
        least = self._sizes * stacked[self._reads]
        unbounded = np.isinf(least)
        has_unbounded = unbounded.any()
        if has_unbounded:
            least[unbounded] = 0.0
        slack = self.limits - np.bincount(rows, least, count)
        slack += padding * np.bincount(rows, np.abs(least), count)
        raised = -(slack[rows] + least) / self._sizes
        if has_unbounded:
            raised[np.bincount(rows, unbounded, count)[rows] > unbounded] = -np.inf
        np.fmax.at(stacked, self._writes, raised)
        return stacked[: len(lower)], -stacked[len(lower) :]


def whole_bounds(lower: Floats, upper: Floats, integer: Flags) -> tuple[Floats, Floats]:
    """Round the bounds of the integer columns inward, in place, and return both arrays."""
    if integer.any():
        lower[integer] = np.ceil(lower[integer] - tolerances.INTEGRALITY)
        upper[integer] = np.floor(upper[integer] + tolerances.INTEGRALITY)
    return lower, upper
