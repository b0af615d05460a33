"""Safe bounds: what multipliers of the rows prove about an LP, wherever they came from.

For `min c.x` with `A x` in `[L, U]` and `x` in `[l, u]`, any vector y gives a bound. With
`r = c - A'y`, it is the least of `y.s` over s in `[L, U]` plus the least of `r.x` over `[l, u]`.
With `c = 0`, a positive value proves that the LP has no point.

References
----------
A. Neumaier and O. Shcherbina, Safe bounds in linear and mixed-integer linear programming,
Mathematical Programming 99 (2004).
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Floats, dot
from pyomo_revconvex.subsolvers.lp_data import LpData

# The rounding of a sum of products, in units of the last place of the sum of their sizes.
_ULPS = 2
_EPSILON = {np.dtype(kind): float(np.finfo(kind).eps) for kind in (float, np.longdouble)}


class Proof(NamedTuple):
    """`cost . x >= bound` on the LP, by these multipliers."""

    bound: float
    duals: Floats
    # Zero where nothing but rounding is left of a cost.
    reduced_costs: Floats
    # Where the bound takes each row and each column to be.
    limits: Floats
    ends: Floats


def prove(
    data: LpData,
    cost: Floats,
    duals: Any,
    near: Floats,
    *,
    wanted: float = math.inf,
    hard: bool = False,
) -> Proof:
    """Return the bound that the multipliers give, less the rounding of this computation.

    A reduced cost that is rounding beside the terms of its own column has no sign, and is charged
    at the point `near`; that is spared if the bound is as `wanted` without. Trying `hard` takes
    the longest floats of the machine, and lets the rows supply missing bounds.
    """
    lower, upper = data.closed_bounds() if hard else (data.lower, data.upper)
    limits = np.where(duals > 0, data.row_lower, data.row_upper)
    duals = duals.astype(np.longdouble) if hard else duals
    if not abs(by_rows := dot(duals, limits)) < math.inf:
        duals, points_nowhere = duals.copy(), np.isinf(limits)
        duals[points_nowhere] = limits[points_nowhere] = 0.0
        by_rows = dot(duals, limits)
    reduced, terms = reduced_costs(data, cost, duals)
    ends = np.where(reduced > 0, lower, upper)
    error = _ULPS * _EPSILON[duals.dtype]
    if (bound := by_rows + dot(reduced, ends)) >= wanted:
        # By the inequality of Cauchy and Schwarz, this is no less than the rounding below.
        length = math.sqrt(len(terms) * dot(terms, terms)) + math.sqrt(dot(cost, cost))
        bound -= error * length * math.sqrt(dot(ends, ends))
        bound -= error * math.sqrt(dot(duals, duals) * dot(limits, limits))
    if not bound >= wanted:
        sizes: Any = np.abs(cost) + np.bincount(data.columns, np.abs(terms), len(cost))
        # Where a column has no bound, only a reduced cost of zero proves anything at all.
        is_open = np.isinf(np.where(reduced > 0, data.lower, data.upper) if hard else ends)
        noise = np.where(is_open, tolerances.ROUNDING, tolerances.LAST_DIGITS)
        is_noise = np.abs(reduced) <= noise * sizes
        np.copyto(ends, near, where=is_noise)
        rounding = dot(np.abs(ends), sizes) + dot(np.abs(duals), np.abs(limits))
        bound = by_rows + dot(reduced, ends) - error * rounding
        reduced[is_noise] = 0.0
    if hard:
        duals, reduced = duals.astype(float), reduced.astype(float)
    return Proof(float(bound) if bound < math.inf else -math.inf, duals, reduced, limits, ends)


def reduced_costs(data: LpData, cost: Floats, duals: Any) -> tuple[Any, Floats]:
    """Return `c - A'y` in the precision of y, and the term of each entry in it."""
    terms = duals.take(data.rows)
    terms *= data.values
    if terms.dtype == cost.dtype:
        return cost - np.bincount(data.columns, terms, len(cost)), terms
    reduced = cost.astype(terms.dtype)
    np.subtract.at(reduced, data.columns, terms)
    return reduced, terms.astype(float)


class Misfit(NamedTuple):
    """Every point misses some row of the model by `fraction` times that row's entry in `sizes`."""

    fraction: float
    sizes: Floats
    # What rounding may add to or take from each row.
    rounding: Floats


def margin_of(data: LpData, proof: Proof, infeasibility_tol: float) -> float:
    """Return what is left of a proof for a cost of zero, with each row's size overestimated."""
    weights = np.abs(proof.duals)
    terms = np.abs(data.values * proof.ends.take(data.columns))
    sizes = dot(weights, np.abs(proof.limits) + 1.0) + dot(weights.take(data.rows), terms)
    return float(proof.bound - (infeasibility_tol + tolerances.EMPTINESS_MARGIN) * sizes)


def misfit(data: LpData, proof: Proof) -> Misfit:
    """Return by how much a proof for a cost of zero shows that the model's own rows are missed."""
    x, is_integer = proof.ends, data.integer[data.columns]
    terms = data.terms_at(x)
    limits = np.where(proof.duals != 0, proof.limits, np.clip(0.0, data.row_lower, data.row_upper))
    rounding = tolerances.EMPTINESS_MARGIN * (np.abs(limits) + data.by_row(np.abs(terms)))
    sizes = data.row_sizes(x, limits - data.by_row(terms * is_integer))
    weights = np.abs(proof.duals)
    margin, room = proof.bound - float(dot(weights, rounding)), float(dot(weights, sizes))
    fraction = 0.0 if margin <= 0 else margin / room if room else math.inf
    return Misfit(fraction, sizes, rounding)


def plain_conflict(data: LpData) -> Floats:
    """Return multipliers that pick the row which the bounds alone keep farthest from its limits."""
    ends = data.terms_at(data.lower), data.terms_at(data.upper)
    least, most = (
        data.by_row(np.where(data.values != 0, pick(*ends), 0.0))
        for pick in (np.minimum, np.maximum)
    )
    sizes = np.maximum(data.limit_sizes(), tolerances.TINY)
    misses = np.nan_to_num([data.row_lower - most, least - data.row_upper] / sizes, nan=-np.inf)
    duals = np.zeros(len(sizes))
    if misses.max(initial=0.0) > 0:
        side, row = np.unravel_index(misses.argmax(), misses.shape)
        duals[row] = -1.0 if side else 1.0
    return duals


def longest_step(data: LpData, x: Floats, direction: Floats) -> float:
    """Return how far a direction can be followed from x; infinity if it is a ray of the LP."""
    terms = data.terms_at(direction)
    drift = data.by_row(terms)
    drift[np.abs(drift) <= tolerances.ROUNDING * data.by_row(np.abs(terms))] = 0.0
    rates = np.concatenate([drift, direction])
    starts = np.concatenate([data.by_row(data.terms_at(x)), x])
    lower = np.concatenate([data.row_lower, data.lower])
    ends = np.where(rates > 0, np.concatenate([data.row_upper, data.upper]), lower)
    moving = rates != 0
    return float(((ends - starts)[moving] / rates[moving]).min(initial=math.inf))


def cut_from_duals(height: float, slopes: Floats, at: Floats) -> float:
    """Return a safe offset for `value >= offset + slopes . y`, given `value >= height` at a point.

    The slopes are reduced costs, and `at` is where the proof takes their columns. This is a
    Benders cut: an optimality cut for a bound, and a feasibility cut for a margin of emptiness.
    """
    terms = slopes * np.where(slopes != 0, at, 0.0)
    rounding = tolerances.LAST_DIGITS * (abs(height) + float(np.abs(terms).sum()))
    return height - float(terms.sum()) - rounding


def rounding_on_box(offsets: Any, slopes: Floats, reach: Floats) -> Any:
    """Return a bound on the error of evaluating `offsets + slopes . y` where `|y| <= reach`."""
    return tolerances.CANCELLED * (np.abs(offsets) + (np.abs(slopes) * reach).sum(axis=-1))


def least_on_box(offsets: Any, slopes: Floats, lower: Floats, upper: Floats) -> Any:
    """Return a safe bound on `offsets + slopes . y` over a finite box; each may hold many rows."""
    least = offsets + np.minimum(slopes * lower, slopes * upper).sum(axis=-1)
    return least - rounding_on_box(offsets, slopes, np.maximum(-lower, upper))
