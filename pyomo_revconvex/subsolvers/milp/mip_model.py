"""A MILP as the MIP solver of HiGHS is to get it, and the numbers on which that can be believed."""

from __future__ import annotations

from copy import copy
from dataclasses import replace

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.reach import matching_sizes
from pyomo_revconvex.subsolvers.lp import scaling
from pyomo_revconvex.subsolvers.lp_data import LpData
from pyomo_revconvex.subsolvers.presolve import Presolve


def suits_mip_solver(problem: Problem, largest_big_m: float = tolerances.LARGEST_BIG_M) -> bool:
    """Return whether in no row the integer terms dwarf the continuous ones, or vanish beside them.

    Beyond those limits the MIP solver has given false optima, and crashed, on small fixed-charge
    models; a tighter tolerance or no presolve did not help.
    """
    data = Presolve(problem).data
    units = mip_units(data, np.clip(0.0, data.lower, data.upper))
    terms, is_integer = data.terms_at(units), data.integer[data.columns]
    continuous, integer = (data.largest_by_row(terms * kind) for kind in (~is_integer, is_integer))
    is_lopsided = (integer > largest_big_m * continuous) | (
        integer < tolerances.FAINTEST_INTEGER * continuous
    )
    return not (is_lopsided & (continuous > 0) & (integer > 0)).any()


def mip_units(data: LpData, near: Floats) -> Floats:
    """Return units in which no continuous column hides the rest of its rows."""
    # A continuous column's own range may be loose, and must not count as a number of its row.
    ranges = np.where(data.integer, np.maximum(np.maximum(-data.lower, data.upper), 1), np.inf)
    entries, limits = (data.rows, data.columns, data.values), data.limit_sizes()
    most = scaling.units_near(data, near)
    units = np.minimum(most, np.maximum(matching_sizes(*entries, limits, ranges), np.abs(near)))
    # Nor may it vanish beside the other columns, as it would if its limits were rounding errors.
    sizes = matching_sizes(*entries, limits, np.where(data.integer, ranges, units))
    units = np.minimum(most, np.maximum(sizes, units))
    sized = slice(len(units) - data.problem.sized_columns, None)
    widths = np.nan_to_num((data.upper - data.lower)[sized], posinf=1.0)
    least = np.maximum(np.minimum(widths, 1.0), widths / tolerances.REFITTED_VALUE)
    units[sized] = np.maximum(units[sized], least)
    units = np.maximum(units, tolerances.SMALLEST_UNIT)
    return np.where(data.integer, 1.0, scaling.power_of_two(units))


def visible_units(data: LpData, near: Floats, own_rows: int) -> Floats:
    """Return `mip_units`, where no later row, such as a tangent at a zero, shrinks a column."""
    units = mip_units(data, near)
    if own_rows < len(data.row_lower):
        own = copy(data)
        own.values = data.values * (data.rows < own_rows)
        is_used = np.bincount(own.columns, own.values != 0, len(units)) > 0
        units = np.where(is_used, np.maximum(units, mip_units(own, near)), units)
    return _beside_large_entries(data, _beside_big_ms(data, units))


def _largest_continuous(data: LpData, units: Floats) -> Floats:
    """Return, for each entry, the largest scaled entry of a continuous column in its row."""
    return data.largest_by_row(data.terms_at(units * ~data.integer))[data.rows]


def _beside_large_entries(data: LpData, units: Floats) -> Floats:
    """Raise, within its range, the unit of a column that the others would hide in some row."""
    is_entry, least = ~data.integer[data.columns] & (data.values != 0), np.zeros(len(units))
    needed = tolerances.LEAST_MIP_SHARE * _largest_continuous(data, units)[is_entry]
    np.maximum.at(least, data.columns[is_entry], needed / np.abs(data.values[is_entry]))
    least = np.minimum(least, data.upper - data.lower)
    return np.where(units < least, scaling.power_of_two(np.maximum(least, units)), units)


def _beside_big_ms(data: LpData, units: Floats) -> Floats:
    """Undo tiny units, taken from a point's noise, that would make a big-M too large for HiGHS."""
    is_integer = data.integer[data.columns]
    big_ms = data.largest_by_row(data.values * is_integer)[data.rows]
    is_beside, least = ~is_integer & (data.values != 0), np.zeros(len(units))
    needed = big_ms[is_beside] / (tolerances.LARGEST_BIG_M * np.abs(data.values[is_beside]))
    np.maximum.at(least, data.columns[is_beside], needed)
    if (units >= least).all():
        return units
    plain = mip_units(data, np.clip(0.0, data.lower, data.upper))
    return np.where(units < least, np.maximum(units, plain), units)


def with_visible_costs(data: LpData, units: Floats, factor: float) -> Floats:
    """Return units in which HiGHS sees the cost of each function's value, times this factor.

    A square that is zero at the start gets a tiny unit, though it may grow to decide the optimum.
    """
    columns = data.results_only[data.cost[data.results_only] != 0]
    needed = tolerances.LEAST_MIP_COST / (factor * np.abs(data.cost[columns]))
    most = (data.upper - data.lower)[columns] / tolerances.REFITTED_VALUE
    units = units.copy()
    units[columns] = scaling.power_of_two(np.maximum(units[columns], np.minimum(needed, most)))
    return np.where(data.integer, 1.0, units)


def without_faint_entries(data: LpData, units: Floats, factors: Floats) -> LpData | None:
    """Return a relaxation that lacks the entries which HiGHS would overlook, if there are any.

    Their rows are relaxed by all that they can add within the bounds. So a poor choice of units can
    weaken a MILP, but cannot cut off one of its points.
    """
    sizes = np.abs(data.terms_at(units)) * factors[data.rows]
    # HiGHS scales rows itself, so an entry is also lost beside one that is far larger.
    beside = np.maximum(_largest_continuous(data, units) * factors[data.rows], 1.0)
    is_faint = (sizes > 0) & (sizes <= tolerances.FAINTEST_MIP_ENTRY * beside)
    if not is_faint.any():
        return None
    ends = np.where(is_faint, [data.terms_at(end) for end in data.closed_bounds()], 0.0)
    relaxed = copy(data)
    relaxed.values = np.where(is_faint, 0.0, data.values)
    relaxed.row_lower = data.row_lower - data.by_row(ends.max(axis=0))
    relaxed.row_upper = data.row_upper - data.by_row(ends.min(axis=0))
    return relaxed


def presolved(data: LpData) -> Presolve:
    """Put each row like `cost == ...` into the objective.

    Such a row spans the range of all prices, and hides them from the scaling of the objective.
    """
    added = len(data.cost) - len(data.problem.cost)
    problem = replace(
        data.problem,
        cost=data.cost,
        matrix=data.matrix(),
        row_lower=data.row_lower,
        row_upper=data.row_upper,
        lower=data.lower,
        upper=data.upper,
        integer=data.integer,
        first_reach=np.pad(data.problem.reach, (0, added), constant_values=np.inf),
        exact_rows=len(data.row_lower) - data.problem.stated_row_count,
    )
    return Presolve(problem)
