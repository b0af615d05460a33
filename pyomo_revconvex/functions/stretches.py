"""Proving where the derivative of a formula keeps its sign, by splitting its range into cells."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Flags, Floats
from pyomo_revconvex.functions.bounding import Cells
from pyomo_revconvex.functions.formula import Formula, TooLargeError
from pyomo_revconvex.functions.intervals import Interval

_FRACTIONS = np.linspace(0.0, 1.0, 17)[:, None]
_MOST_ROUNDS, _MOST_OPEN_CELLS = 30, 400
_DECADES = np.append(tolerances.NEAREST_TO_ZERO, 10.0 ** np.arange(-12, 20, 2))


class SignChanges(NamedTuple):
    """The sign of a function at the low end of its range, and where that changes."""

    first: float
    points: tuple[float, ...]

    def at(self, y: float) -> float:
        return self.first * (-1) ** sum(point < y for point in self.points)


def slope_signs(formula: Formula, domain: Interval) -> SignChanges | None:
    """Return the signs of the derivative, or None if they cannot be proved or it has a pole.

    A cell may stay undecided only if the formula changes on it by no more than its rounding, or if
    it is a sliver. A point with no derivative may only be an end of the domain.
    """
    spellings = [formula.derivative]
    with suppress(TooLargeError):
        spellings = list(dict.fromkeys([*spellings, formula.derivative.together()]))
    low, high = np.clip(domain, -tolerances.NO_BOUND, tolerances.NO_BOUND).tolist()
    edges = np.unique(np.clip([low, high, 0.0, *_DECADES, *-_DECADES], low, high))
    ends, decided = np.array([edges[:-1], edges[1:]]), []
    for _ in range(_MOST_ROUNDS):
        signs, is_smooth, is_flat = _examined(formula, spellings, ends)
        size = np.abs(ends).max(axis=0)
        is_sliver = (ends[1] - ends[0] <= tolerances.SLIVER * size) | (size <= _DECADES[0])
        reach = 100 * tolerances.SLIVER * size + _DECADES[0]
        is_at_end = (ends[1] - low <= reach) | (high - ends[0] <= reach)
        if (is_sliver & ~is_smooth & ~is_at_end).any():
            return None
        decided.append(np.vstack([ends, signs])[:, is_smooth & (signs != 0)])
        ends = ends[:, ~(is_sliver | (is_smooth & ((signs != 0) | is_flat)))]
        if not ends.size:
            return _changes(np.concatenate(decided, axis=1))
        if ends.shape[1] > _MOST_OPEN_CELLS:
            return None
        ends = _split(ends)
    return None


def _examined(
    formula: Formula, spellings: list[Formula], ends: Floats
) -> tuple[Floats, Flags, Flags]:
    """Return each cell's sign or 0, whether it is smooth, and whether the formula is flat on it."""
    cells, signs, steepest = Cells(ends), np.zeros(ends.shape[1]), np.inf
    size = cells.bounds(formula).logs[0]
    for spelling in spellings:
        found = cells.bounds(spelling)
        signs, steepest = (
            np.where(signs == 0, found.signs, signs),
            np.minimum(steepest, found.logs[1]),
        )
    is_flat = steepest + np.log(ends[1] - ends[0]) <= size + math.log(tolerances.NEGLIGIBLE_CHANGE)
    return signs, cells.is_smooth, is_flat


def _split(ends: Floats) -> Floats:
    """Split each cell evenly; one that spans decades, by its logarithm."""
    low, high = ends
    logs = np.log(np.abs(ends))
    by_logs = np.sign(low) * np.exp(logs[0] + _FRACTIONS * (logs[1] - logs[0]))
    edges = np.where(np.abs(logs[1] - logs[0]) > 1, by_logs, low + _FRACTIONS * (high - low))
    edges[0], edges[-1] = low, high
    return np.array([edges[:-1].ravel(), edges[1:].ravel()])


def _changes(decided: Floats) -> SignChanges:
    starts, stops, signs = decided[:, decided[0].argsort()]
    is_change = signs[1:] != signs[:-1]
    points = (stops[:-1] + starts[1:])[is_change] / 2
    return SignChanges(signs.item(0) if len(signs) else 1.0, tuple(points.tolist()))
