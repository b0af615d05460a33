"""Tightening bounds by LPs: by minimising each column (OBBT), or from one LP's reduced costs."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Flags, Floats, Indices
from pyomo_revconvex.core.solution import Solution

# A column, and 1 for its lower bound or -1 for its upper one.
BoundSide = tuple[int, int]


def both_sides(columns: Iterable[int]) -> list[BoundSide]:
    return [(column, direction) for column in columns for direction in (1, -1)]


def in_mixed_order(columns: list[int]) -> list[int]:
    """Return the columns in a fixed mixed order, as a model lists each kind of term in a row."""
    return [*map(int, np.random.default_rng(0).permutation(columns))]


class ObbtRule(NamedTuple):
    """Which bounds get no LP."""

    # Those of a fixed column, and those that an earlier solution has attained.
    skips_attained: bool = False
    # All that are left, once so many LPs in a row have not shrunk a range under this part.
    misses: float = math.inf
    shrinkage: float = 1.0


_EVERY_BOUND = ObbtRule()


def obbt(
    minimize: Callable[[int, int], Solution],
    sides: Iterable[BoundSide],
    box: tuple[Floats, Floats],
    padding: float = 0.0,
    integer: Flags | None = None,
    rule: ObbtRule = _EVERY_BOUND,
) -> Iterator[tuple[BoundSide, Solution]]:
    """Move each bound in place to that of `minimize(column, direction)`, and yield the solution.

    The sides are drawn one at a time. `padding` is relative to the new bound.
    """
    lower, upper = box
    widths, is_attained, misses = upper - lower, np.zeros((2, len(lower)), bool), 0
    for column, direction in sides:
        is_settled = lower[column] >= upper[column] or is_attained[int(direction < 0), column]
        if rule.skips_attained and is_settled:
            continue
        if (solution := minimize(column, direction)).is_optimal:
            least = solution.bound - padding * abs(solution.bound)
            if integer is not None and integer[column]:
                least = math.ceil(least - tolerances.INTEGRALITY)
            ends = lower if direction > 0 else upper
            ends[column] = min(max(direction * least, lower[column]), upper[column])
            if rule.skips_attained:
                is_attained |= [solution.x <= lower, solution.x >= upper]
        yield (column, direction), solution
        misses = (
            0 if upper[column] - lower[column] < rule.shrinkage * widths[column] else misses + 1
        )
        if misses >= rule.misses:
            return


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
