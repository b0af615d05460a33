"""Shrinking a big-M to what the bounds need, before the tolerances of HiGHS can act on it."""

from __future__ import annotations

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.subsolvers.lp_data import LpData

# A coefficient is left alone unless it is so many times what it needs to be.
_WORTHWHILE = 100


def shrink_big_ms(data: LpData, units: Floats) -> None:
    """Change rows like `x <= 1e9 * on`, with x at most 3, into `x <= 6 * on`, in place.

    One step of the integer frees such a row either way, so no integer point is lost. The room to
    spare covers the tolerance of the rows that bound x.
    """
    sizes = np.abs(data.terms_at(units))
    is_integer, is_one_sided = data.integer[data.columns], np.isinf(data.row_upper - data.row_lower)
    continuous = data.largest_by_row(sizes * ~is_integer)[data.rows]
    is_big = is_integer & (sizes > _WORTHWHILE * continuous) & (continuous > 0)
    entries = np.flatnonzero(is_big & is_one_sided[data.rows])
    # A row gives up only one of its coefficients.
    entries = entries[np.unique(data.rows[entries], return_index=True)[1]]
    if not len(entries):
        return
    lower, upper = data.tightest_bounds()
    rows, columns = data.rows[entries], data.columns[entries]
    signs = np.where(np.isfinite(data.row_upper), 1.0, -1.0)
    limits = np.where(signs > 0, data.row_upper, -data.row_lower)[rows]
    # As `rest + weight * integer <= limit`, which binds most at one end of the integer's range.
    values = data.values * signs[data.rows]
    weights, values[entries] = values[entries], 0.0
    greatest = np.where(
        values != 0, values * np.where(values > 0, upper[data.columns], lower[data.columns]), 0.0
    )
    ends = np.where(weights < 0, data.lower[columns], data.upper[columns])
    tightest = limits - weights * ends + tolerances.LAST_BIT * np.abs(weights * ends)
    spare = tolerances.NUDGE * data.by_row(np.abs(greatest))[rows]
    needed = 2 * (data.by_row(greatest)[rows] - tightest) + spare
    is_shrunk = (needed > 0) & (_WORTHWHILE * needed < np.abs(weights)) & (ends % 1 == 0)
    shrunk = np.copysign(needed, weights)
    limits = tightest + shrunk * ends + tolerances.LAST_BIT * np.abs(shrunk * ends)
    entries, rows, signs = entries[is_shrunk], rows[is_shrunk], signs[rows][is_shrunk]
    data.values[entries] = signs * shrunk[is_shrunk]
    data.row_upper[rows] = np.where(signs > 0, limits[is_shrunk], np.inf)
    data.row_lower[rows] = np.where(signs < 0, -limits[is_shrunk], -np.inf)
