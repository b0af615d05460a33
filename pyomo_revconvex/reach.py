"""The expected magnitude of each column, from which the least size of a row is derived."""

from __future__ import annotations

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Floats, Indices


def limit_sizes(lower: Floats, upper: Floats) -> Floats:
    """Return the size of each row's limit that is nearer to zero, or 0 if it has none."""
    sizes: Floats = np.minimum(np.abs(lower), np.abs(upper))
    sizes[np.isinf(sizes)] = 0.0
    return sizes


def matching_sizes(
    rows: Indices, columns: Indices, values: Floats, limits: Floats, ranges: Floats
) -> Floats:
    """Return the size at which each column matches the largest other number of any of its rows.

    Those numbers are the limit and the terms of a finite range. If a row has none, or the column
    is in no row, nothing is known and the size is infinite.
    """
    entries, sizes = np.abs(values), limits.copy()
    terms = entries * np.where(np.isfinite(ranges), ranges, 0.0)[columns]
    np.maximum.at(sizes, rows, terms)
    steps = sizes[rows] / np.maximum(entries, tolerances.TINY)
    steps[sizes[rows] == 0] = np.inf
    largest = np.zeros(len(ranges))
    np.maximum.at(largest, columns, np.where(entries > 0, steps, 0.0))
    return np.where(largest > 0, largest, np.inf)


def reach_of(
    rows: Indices,
    columns: Indices,
    values: Floats,
    limits: Floats,
    ranges: Floats,
    variable_count: int,
) -> Floats:
    """Return the size of each column's range; for an open one, its rows' size if that is under 1.

    So a row in tiny units is not met by any point just because its variables have no bounds.
    """
    is_open = np.isinf(ranges)
    if not is_open.any():
        return ranges
    sizes = matching_sizes(rows, columns, values, limits, ranges)
    # Beside a variable itself, a limit as small as that is what rounding has left of zero.
    variables = sizes[:variable_count]
    variables[variables <= tolerances.CANCELLED] = np.inf
    if is_open[variable_count:].any():
        # A function's value has no unit of its own, so beside it an open variable counts as 1.
        known = ranges.copy()
        np.minimum(variables, 1.0, out=known[:variable_count], where=is_open[:variable_count])
        sizes[variable_count:] = matching_sizes(rows, columns, values, limits, known)[
            variable_count:
        ]
    return np.where(is_open & (sizes < 1), sizes, ranges)
