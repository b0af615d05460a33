"""What an LP's optimum may have missed through duals that HiGHS took for zero."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from highspy import Highs

from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.subproblems.highs import HUGE, checked
from pyomo_revconvex.subproblems.solution import Solution

# A dual this small, relative to the terms it comes from, is rounding error.
_DUAL_ROUNDING = 1e-11


class LpState(NamedTuple):
    """An LP with its rows and columns scaled as HiGHS holds them, but not yet its cost."""

    cost: Floats
    lower: Floats
    upper: Floats
    # The largest entry of each column.
    column_sizes: Floats
    # For each row: its "lower" and "upper" limit, and its largest entry as "size".
    rows: Any
    cost_factor: float


def overlooked_gain(highs: Highs, lp: LpState, solution: Solution) -> tuple[float, float]:
    """Return how far the least cost may be below the solution's, by weak duality.

    If that is much, also return a factor on the cost under which HiGHS would see it; otherwise 0.
    """
    duals, costs = solution.scaled_duals, np.abs(lp.cost)
    limits = np.where(duals > 0, lp.rows["lower"], lp.rows["upper"])
    # Any duals give a bound. Without those that point at no limit, columns take the blame.
    has_limit = np.abs(limits) < HUGE
    unseen = float(np.abs(duals).max(where=~has_limit, initial=0.0)) or math.inf
    duals, limits = np.where(has_limit, (duals, limits), 0.0)
    reduced = _reduced_costs(highs, lp.cost, duals)
    ends = np.where(reduced > 0, lp.lower, lp.upper)
    gains = np.concatenate(
        [reduced * (solution.scaled_x - ends), duals * (solution.scaled_activities - limits)]
    )
    sizes = np.abs(np.concatenate([reduced, duals]))
    rounding = _DUAL_ROUNDING * np.concatenate(
        [costs + lp.column_sizes * np.abs(duals).max(initial=0.0), costs.max() / lp.rows["size"]]
    )
    is_overlooked = gains > 0
    is_overlooked[len(costs) :] &= np.abs(duals) * lp.cost_factor <= 1e-6
    is_real = is_overlooked & (sizes > rounding)
    gain = float(gains.sum(where=is_real | (is_overlooked & np.isfinite(gains))))
    gain += _lost_in_the_point(lp.cost, reduced, duals, solution)
    is_much = is_real & (gains > 1e-9 * max(abs(solution.bound), 1.0))
    if not is_much.any():
        return gain, 0.0
    return gain, 2.0 ** math.ceil(math.log2(1e-5 / min(sizes[is_much].max(), unseen)))


def _lost_in_the_point(cost: Floats, reduced: Floats, duals: Floats, solution: Solution) -> float:
    """Return how much more the point costs than its rows say: HiGHS rounds tiny values to zero."""
    terms = np.concatenate(
        [(cost - reduced) * solution.scaled_x, -duals * solution.scaled_activities]
    )
    excess = float(terms.sum())
    return excess if excess > _DUAL_ROUNDING * np.abs(terms).sum() else 0.0


def _reduced_costs(highs: Highs, cost: Floats, duals: Floats) -> Floats:
    """Return what these duals leave of the costs. HiGHS rounds those under 1e-14 to zero."""
    count, entries = len(cost), highs.getNumNz()
    status, starts, rows, values = highs.getColsEntries(count, np.arange(count, dtype=np.int32))
    checked(status)
    columns = np.repeat(np.arange(count), np.diff(starts, append=entries))
    terms = values[:entries] * duals[rows[:entries]]
    reduced = cost - np.bincount(columns, terms, count)
    rounding = 1e-13 * (np.abs(cost) + np.bincount(columns, np.abs(terms), count))
    return np.where(np.abs(reduced) > rounding, reduced, 0.0)
