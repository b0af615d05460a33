"""Tightening bounds by LPs: by minimising each column (OBBT), or from one LP's reduced costs."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Flags, Floats, Indices
from pyomo_revconvex.core.solution import Solution

# A column, and 1 for its lower bound or -1 for its upper one.
BoundSide = tuple[int, int]


def both_sides(columns: Iterable[int]) -> list[BoundSide]:
    return [(column, direction) for column in columns for direction in (1, -1)]


def obbt(
    minimize: Callable[[int, int], Solution],
    sides: Iterable[BoundSide],
    box: tuple[Floats, Floats],
    padding: float = 0.0,
    integer: Flags | None = None,
) -> Iterator[tuple[BoundSide, Solution]]:
    """Move each bound in place to that of `minimize(column, direction)`, and yield the solution.

    The sides are drawn one at a time, so the caller can skip those that a solution has attained.
    `padding` is relative to the new bound.
    """
    lower, upper = box
    for column, direction in sides:
        if (solution := minimize(column, direction)).is_optimal:
            least = solution.bound - padding * abs(solution.bound)
            if integer is not None and integer[column]:
                least = math.ceil(least - tolerances.INTEGRALITY)
            ends = lower if direction > 0 else upper
            ends[column] = min(max(direction * least, lower[column]), upper[column])
        yield (column, direction), solution


def tighten_by_reduced_costs(
    solution: Solution, cutoff: float, columns: Indices, box: tuple[Floats, Floats], integer: Flags
) -> None:
    """Cut off, in place, the parts of the columns' ranges in which the LP passes the cutoff."""
    if cutoff == math.inf:
        return
    (lower, upper), reduced = box, solution.reduced_costs[columns]
    reach = (cutoff - solution.bound) / np.abs(reduced) * (1 + tolerances.LP_ACCURACY)
    reach = np.where(integer[columns], np.floor(reach + tolerances.INTEGRALITY), reach)
    low, high = lower[columns], upper[columns]
    upper[columns] = np.where((reduced > 0) & np.isfinite(low), np.minimum(high, low + reach), high)
    lower[columns] = np.where((reduced < 0) & np.isfinite(high), np.maximum(low, high - reach), low)
