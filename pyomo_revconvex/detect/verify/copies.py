"""Keeping the copies that a disjunct's functions take equal to their variables."""

from __future__ import annotations

import numpy as np

from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.detect.graph.written import Copy


class Copies:
    """A root would magnify the least difference between a copy and its variable."""

    def __init__(self, copies: list[Copy]) -> None:
        numbers = np.array([copy[:3] for copy in copies], np.intp)
        self._columns, self._originals, self._switches = numbers.T
        self._anchors = np.array([copy.anchor for copy in copies])

    def tied(self, x: Floats, earlier: Floats | None = None) -> Floats:
        """Return x with each copy at its variable, or at its anchor if its disjunct is not chosen.

        A variable follows its copy, unless that has not moved since `earlier`.
        """
        x, is_on = x.copy(), x[self._switches] > 0.5
        leads = is_on if earlier is None else is_on & (x != earlier)[self._columns]
        x[self._originals[leads]] = x[self._columns[leads]]
        x[self._columns] = np.where(is_on, x[self._originals], self._anchors)
        return x
