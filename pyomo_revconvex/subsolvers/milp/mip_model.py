"""A MILP as the MIP solver of HiGHS is to get it, and the numbers on which that can be believed."""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.reach import matching_sizes
from pyomo_revconvex.subsolvers.lp import scaling
from pyomo_revconvex.subsolvers.lp_data import LpData

# Definitions are followed through this many levels, as from a total to the cost of each plant.
_DEEPEST_DEFINITION = 8


def suits_mip_solver(problem: Problem) -> bool:
    """Return whether in no row the integer terms dwarf the continuous ones, or vanish beside them.

    Beyond those limits the MIP solver has given false optima, and crashed, on small fixed-charge
    models; a tighter tolerance or no presolve did not help.
    """
    data = LpData(problem)
    data.cost = problem.cost
    data = without_definitions(data).data
    units = mip_units(data, np.clip(0.0, data.lower, data.upper))
    terms, is_integer = data.terms_at(units), data.integer[data.columns]
    continuous, integer = (data.largest_by_row(terms * kind) for kind in (~is_integer, is_integer))
    is_lopsided = (integer > tolerances.LARGEST_BIG_M * continuous) | (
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
    return units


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

    Their rows give way by all that they can add within the bounds. So a poor choice of units can
    weaken a MILP, but cannot cut off one of its points.
    """
    sizes = np.abs(data.terms_at(units)) * factors[data.rows]
    is_faint = (sizes > 0) & (sizes <= tolerances.FAINTEST_MIP_ENTRY)
    if not is_faint.any():
        return None
    ends = np.where(is_faint, [data.terms_at(end) for end in data.closed_bounds()], 0.0)
    relaxed = copy(data)
    relaxed.values = np.where(is_faint, 0.0, data.values)
    relaxed.row_lower = data.row_lower - data.by_row(ends.max(axis=0))
    relaxed.row_upper = data.row_upper - data.by_row(ends.min(axis=0))
    return relaxed


class Reduced(NamedTuple):
    """A MILP with the same optima as another, and the constant that its cost lacks."""

    data: LpData
    constant: float
    # For each level of definitions: the columns, and their values as `limits - matrix @ x`.
    levels: list[tuple[Indices, Floats, csr_array]]

    def completed(self, x: Floats) -> Floats:
        """Return the point with the values of the defined columns."""
        for columns, limits, matrix in reversed(self.levels):
            x[columns] += limits - matrix @ x
        return x


def without_definitions(data: LpData) -> Reduced:
    """Put each row like `cost == ...` into the objective.

    Such a row spans the range of all prices, and hides them from the scaling of the objective.
    The columns keep their numbers, and the defined ones are held at zero.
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
    reduced, constant, levels = LpData(problem), 0.0, []
    reduced.cost = data.cost.copy()
    reduced.values[(np.isinf(data.row_lower) & np.isinf(data.row_upper))[reduced.rows]] = 0.0
    for _ in range(_DEEPEST_DEFINITION):
        entries, limits = _definitions(reduced)
        if not len(entries):
            break
        rows, columns = reduced.rows[entries], reduced.columns[entries]
        pivots = reduced.values[entries]
        levels.append((columns, limits / pivots, csr_array(problem.matrix[rows] / pivots[:, None])))
        weights = np.zeros(len(reduced.row_lower))
        weights[rows] = reduced.cost[columns] / pivots
        constant += float(weights[rows].dot(limits))
        np.subtract.at(reduced.cost, reduced.columns, reduced.values * weights[reduced.rows])
        reduced.cost[columns] = reduced.lower[columns] = reduced.upper[columns] = 0.0
        reduced.row_lower[rows], reduced.row_upper[rows] = -np.inf, np.inf
        reduced.values[weights[reduced.rows] != 0] = 0.0
    return Reduced(reduced, constant, levels)


def _definitions(data: LpData) -> tuple[Indices, Floats]:
    """Return the entries whose column only its cost and this row decide, and that row's limit."""
    is_entry = data.values != 0
    uses = np.bincount(data.columns, is_entry, len(data.cost))
    is_free = (uses == 1) & (data.cost != 0) & ~data.integer
    entries = np.flatnonzero(is_entry & is_free[data.columns])
    rows, columns, pivots = data.rows[entries], data.columns[entries], data.values[entries]
    limits = np.where(data.cost[columns] / pivots > 0, data.row_lower[rows], data.row_upper[rows])
    ends = np.where(is_entry, [data.terms_at(data.lower), data.terms_at(data.upper)], 0.0)
    # A row with two such columns defines neither: they are the slacks of a soft limit.
    is_alone = np.bincount(rows)[rows] == 1
    ends[:, entries] = 0.0
    rests = np.array([data.by_row(ends.min(axis=0)), data.by_row(ends.max(axis=0))])[:, rows]
    values = (limits - rests) / pivots
    is_implied = (values >= data.lower[columns]) & (values <= data.upper[columns])
    defines = is_alone & np.isfinite(limits) & is_implied.all(axis=0)
    return entries[defines], limits[defines]
