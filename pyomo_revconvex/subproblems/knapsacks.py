"""An LP in which no two rows share a column, such as the demands of a sourcing model."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_revconvex.arrays import Floats, Indices


class _Rows(NamedTuple):
    """Rows of one length. A column adds between 0 and its `room` to its row's least activity."""

    columns: Indices
    entries: Floats
    room: Floats
    least: Floats
    most: Floats


class Knapsacks:
    """Each row is a continuous knapsack, which sorting solves. All bounds must be finite."""

    def __init__(
        self, matrix: csr_array, row_lower: Floats, row_upper: Floats, lower: Floats, upper: Floats
    ) -> None:
        self._lower, self._upper = lower, upper
        self._groups: list[_Rows] = []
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
            limits = (row_lower - base)[rows], (row_upper - base)[rows]
            self._groups.append(_Rows(columns, entries, room, *limits))

    @property
    def is_feasible(self) -> bool:
        return all(
            (np.maximum(least, 0.0) <= np.minimum(most, room.sum(axis=1) * (1 + 1e-12))).all()
            for _, _, room, least, most in self._groups
        )

    def cheapest(self, cost: Floats) -> Floats:
        """Return a point of least cost."""
        x = np.where(cost < 0, self._upper, self._lower)
        for columns, entries, room, least, most in self._groups:
            prices = cost.take(columns) / entries
            wanted = np.clip(np.einsum("ij,ij->i", room, prices < 0), least, most)
            order = prices.argsort(axis=1)
            order += np.arange(len(order))[:, None] * order.shape[1]
            # One place of every row at a time: NumPy is slow along a short axis.
            order = order.T.copy()
            ordered = room.take(order)
            before = np.zeros(ordered.shape)
            np.cumsum(ordered[:-1], axis=0, out=before[1:])
            taken = np.clip(wanted - before, 0.0, ordered)
            places = columns.take(order)
            x[places] = self._start.take(places) + taken / entries.take(order)
        return x
