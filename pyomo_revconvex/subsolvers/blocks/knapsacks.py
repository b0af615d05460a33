"""An LP in which no two rows share a column, such as the demands of a sourcing model."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Floats, Indices


class _Rows(NamedTuple):
    """Rows of one length. A column adds between 0 and its `room` to its row's least activity."""

    columns: Indices
    entries: Floats
    room: Floats
    least: Floats
    # None if the rows are all equalities.
    most: Floats | None


class Knapsacks:
    """Solves each row as a continuous knapsack, by sorting. All bounds must be finite."""

    def __init__(
        self, matrix: csr_array, row_lower: Floats, row_upper: Floats, lower: Floats, upper: Floats
    ) -> None:
        self._lower, self._upper = lower, upper
        self._groups: list[_Rows] = []
        self.is_feasible = True
        self._loose = np.flatnonzero(np.bincount(matrix.indices, minlength=len(lower)) == 0)
        # Where each column adds least to its row.
        self._start = lower.copy()
        self._start[matrix.indices] = np.where(
            matrix.data > 0, lower[matrix.indices], upper[matrix.indices]
        )
        base, lengths = matrix @ self._start, np.diff(matrix.indptr)
        for length in np.unique(lengths).tolist():
            rows = np.flatnonzero(lengths == length)
            places = matrix.indptr[rows, None] + np.arange(length)
            columns, entries = matrix.indices[places].astype(np.intp), matrix.data[places]
            room = np.abs(entries) * (upper - lower)[columns]
            least, most = np.maximum((row_lower - base)[rows], 0.0), (row_upper - base)[rows]
            self.is_feasible &= bool(
                (least <= np.minimum(most, room.sum(axis=1) * (1 + tolerances.ROUNDING))).all()
            )
            if length:
                has_range = (least < most).any()
                self._groups.append(
                    _Rows(columns, entries, room, least, most if has_range else None)
                )

    def cheapest(self, cost: Floats) -> Floats:
        """Return a point of least cost."""
        x, loose = self._start.copy(), self._loose
        x[loose] = np.where(cost[loose] < 0, self._upper[loose], self._lower[loose])
        for columns, entries, room, least, most in self._groups:
            prices = cost.take(columns)
            prices /= entries
            wanted = least
            if most is not None:
                wanted = np.clip(np.einsum("ij,ij->i", room, prices < 0), least, most)
            # Often the cheapest column has room for all, and then the row needs no sorting.
            best = prices.argmin(axis=1) + np.arange(0, prices.size, prices.shape[1])
            fits = wanted <= room.take(best)
            x[columns.take(best)] += np.where(fits, wanted, 0.0) / entries.take(best)
            if len(rows := (~fits).nonzero()[0]):
                # One place of every row at a time: NumPy is slow along a short axis.
                order = (prices[rows].argsort(axis=1) + rows[:, None] * prices.shape[1]).T.copy()
                ordered = room.take(order)
                before = np.zeros(ordered.shape)
                np.cumsum(ordered[:-1], axis=0, out=before[1:])
                taken = np.clip(wanted[rows] - before, 0.0, ordered)
                x[columns.take(order)] += taken / entries.take(order)
        return x
