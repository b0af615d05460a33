"""What the solves over the large model have proved about the few forms, kept for the whole run."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_revconvex.arrays import Floats, with_room


class Cut(NamedTuple):
    """`normal . y + weight * cost >= offset` at every point of D that is under the cutoff.

    `y` are the forms of problem (P). Where phi is the objective, a linear cost is one of them, and
    the weight is zero. A plane does not depend on phi.
    """

    normal: Floats
    offset: float
    weight: float = 0.0


class CutPool:
    """The planes, in the order of their arrival, and the forms of the best point that is known."""

    def __init__(self, dimension: int) -> None:
        self._rows: Floats = np.empty((0, dimension + 2))
        self._count = 0
        self.centre: Floats | None = None
        # The numbers of the planes that have made a cut.
        self.used: set[int] = set()

    def __len__(self) -> int:
        return self._count

    def add(self, cut: Cut) -> None:
        self._rows = with_room(self._rows, self._count + 1)
        row = self._rows[self._count]
        row[:-2], row[-2], row[-1] = cut
        self._count += math.isfinite(row.sum())

    def under(self, cutoff: float) -> tuple[Floats, Floats]:
        """Return the normals and offsets of what the planes say of y alone, given the cutoff."""
        rows = self._rows[: self._count]
        return rows[:, :-2], rows[:, -2] - np.where(rows[:, -1] > 0, rows[:, -1] * cutoff, 0.0)
