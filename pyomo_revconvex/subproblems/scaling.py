"""Scale factors that make the absolute tolerances of HiGHS meaningful. All are powers of two."""

from __future__ import annotations

import math

import numpy as np

from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.problem import Problem

# Values beyond this leave too few digits below them for a tolerance of 1e-9.
_COMFORTABLE = 2.0**16
# HiGHS may drop a matrix entry that is smaller.
SMALLEST_KEPT = 1e-11


def _power_of_two(values: Floats) -> Floats:
    return np.exp2(np.round(np.log2(values)))


def natural_units(problem: Problem) -> Floats:
    """Return 1 for each column, or the size of its whole range if that is smaller."""
    sizes = np.maximum(np.abs(problem.lower), np.abs(problem.upper))
    return np.where(sizes > 0, np.minimum(sizes, 1.0), 1.0)


def column_scales(sizes: Floats, variable_count: int) -> Floats:
    """Return the unit of each column, given the size of its values.

    Small columns are magnified. Only lifted columns shrink: a large bound on one of the model's
    own variables is often a loose one, and the tolerance on its rows must not grow with it.
    """
    sizes = np.where(np.isfinite(sizes) & (sizes > 0), sizes, 1.0)
    scales = np.clip(sizes, 1e-30, 1.0)
    scales[variable_count:] *= np.maximum(sizes[variable_count:] / _COMFORTABLE, 1.0)
    return _power_of_two(scales)


def row_factors(smallest: Floats, largest: Floats) -> Floats:
    """Return multipliers for rows whose entries have these extreme sizes.

    Entries end up on both sides of one. A row is not divided by its largest entry, as a big-M
    would then loosen the tolerance on the others.
    """
    factors = 1 / np.clip(1.0, smallest, largest)
    factors = np.maximum(factors, 1e-9 / smallest)
    return _power_of_two(np.minimum(factors, 1e11 / largest))


def row_factor(smallest: float, largest: float) -> float:
    """Return `row_factors` for one row, without the overhead of arrays."""
    factor = max(1 / min(max(1.0, smallest), largest), 1e-9 / smallest)
    return float(2.0 ** round(math.log2(min(factor, 1e11 / largest))))


def is_even(sizes: Floats) -> bool:
    """Return whether the sizes are finite and of one order of magnitude."""
    return bool(len(sizes) and sizes.max() < 10 * sizes.min())


def cost_factor(sizes: Floats, current: float) -> float:
    """Return a multiplier for costs of these sizes: `current` if it serves, NaN if none can."""
    sizes = sizes[sizes.nonzero()]
    if not len(sizes):
        return current
    smallest, largest = sizes.item(sizes.argmin()), sizes.item(sizes.argmax())
    if not largest < math.inf:
        return math.nan
    best = min(max(1 / largest, 1e-5 / smallest), 1e8 / largest)
    return current if best / 2 <= current <= best * 64 else float(2.0 ** round(math.log2(best) + 2))
