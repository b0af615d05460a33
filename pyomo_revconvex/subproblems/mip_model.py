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
from pyomo_revconvex.subproblems import scaling
from pyomo_revconvex.subproblems.table import Table

# Definitions are followed through this many levels, as from a total to the cost of each plant.
_DEEPEST_DEFINITION = 8


def suits_mip_solver(problem: Problem) -> bool:
    """Return whether in no row the integer terms dwarf the continuous ones, or vanish beside them.

    Beyond those limits the MIP solver has given false optima, and crashed, on small fixed-charge
    models; a tighter tolerance or no presolve did not help.
    """
    table = Table(problem)
    table.cost = problem.cost
    table = without_definitions(table).table
    units = mip_units(table, np.clip(0.0, table.lower, table.upper))
    terms, is_integer = table.terms_at(units), table.integer[table.columns]
    continuous, integer = (table.largest_by_row(terms * kind) for kind in (~is_integer, is_integer))
    is_lopsided = (integer > tolerances.LARGEST_BIG_M * continuous) | (
        integer < tolerances.FAINTEST_INTEGER * continuous
    )
    return not (is_lopsided & (continuous > 0) & (integer > 0)).any()


def mip_units(table: Table, near: Floats) -> Floats:
    """Return units in which no continuous column hides the rest of its rows."""
    # A continuous column's own range may be loose, and must not count as a number of its row.
    ranges = np.where(table.integer, np.maximum(np.maximum(-table.lower, table.upper), 1), np.inf)
    entries, limits = (table.rows, table.columns, table.values), table.limit_sizes()
    most = scaling.units_near(table, near)
    units = np.minimum(most, np.maximum(matching_sizes(*entries, limits, ranges), np.abs(near)))
    # Nor may it vanish beside the other columns, as it would if its limits were rounding errors.
    sizes = matching_sizes(*entries, limits, np.where(table.integer, ranges, units))
    units = np.minimum(most, np.maximum(sizes, units))
    sized = slice(len(units) - table.problem.sized_columns, None)
    widths = np.nan_to_num((table.upper - table.lower)[sized], posinf=1.0)
    least = np.maximum(np.minimum(widths, 1.0), widths / tolerances.REFITTED_VALUE)
    units[sized] = np.maximum(units[sized], least)
    units = np.maximum(units, tolerances.SMALLEST_UNIT)
    return np.where(table.integer, 1.0, scaling.power_of_two(units))


def visible_units(table: Table, near: Floats, own_rows: int) -> Floats:
    """Return `mip_units`, where no later row, such as a tangent at a zero, shrinks a column."""
    units = mip_units(table, near)
    if own_rows < len(table.row_lower):
        own = copy(table)
        own.values = table.values * (table.rows < own_rows)
        is_used = np.bincount(own.columns, own.values != 0, len(units)) > 0
        units = np.where(is_used, np.maximum(units, mip_units(own, near)), units)
    return units


def with_visible_costs(table: Table, units: Floats, factor: float) -> Floats:
    """Return units in which HiGHS sees the cost of each function's value, times this factor.

    A square that is zero at the start gets a tiny unit, though it may grow to decide the optimum.
    """
    columns = table.results_only[table.cost[table.results_only] != 0]
    needed = tolerances.LEAST_MIP_COST / (factor * np.abs(table.cost[columns]))
    most = (table.upper - table.lower)[columns] / tolerances.REFITTED_VALUE
    units = units.copy()
    units[columns] = scaling.power_of_two(np.maximum(units[columns], np.minimum(needed, most)))
    return np.where(table.integer, 1.0, units)


def without_faint_entries(table: Table, units: Floats, factors: Floats) -> Table | None:
    """Return a relaxation that lacks the entries which HiGHS would overlook, if there are any.

    Their rows give way by all that they can add within the bounds. So a poor choice of units can
    weaken a MILP, but cannot cut off one of its points.
    """
    sizes = np.abs(table.terms_at(units)) * factors[table.rows]
    is_faint = (sizes > 0) & (sizes <= tolerances.FAINTEST_MIP_ENTRY)
    if not is_faint.any():
        return None
    ends = np.where(is_faint, [table.terms_at(end) for end in table.closed_bounds()], 0.0)
    relaxed = copy(table)
    relaxed.values = np.where(is_faint, 0.0, table.values)
    relaxed.row_lower = table.row_lower - table.by_row(ends.max(axis=0))
    relaxed.row_upper = table.row_upper - table.by_row(ends.min(axis=0))
    return relaxed


class Reduced(NamedTuple):
    """A MILP with the same optima as another, and the constant that its cost lacks."""

    table: Table
    constant: float
    # For each level of definitions: the columns, and their values as `limits - matrix @ x`.
    levels: list[tuple[Indices, Floats, csr_array]]

    def completed(self, x: Floats) -> Floats:
        """Return the point with the values of the defined columns."""
        for columns, limits, matrix in reversed(self.levels):
            x[columns] += limits - matrix @ x
        return x


def without_definitions(table: Table) -> Reduced:
    """Put each row like `cost == ...` into the objective.

    Such a row spans the range of all prices, and hides them from the scaling of the objective.
    The columns keep their numbers, and the defined ones are held at zero.
    """
    added = len(table.cost) - len(table.problem.cost)
    problem = replace(
        table.problem,
        cost=table.cost,
        matrix=table.matrix(),
        row_lower=table.row_lower,
        row_upper=table.row_upper,
        lower=table.lower,
        upper=table.upper,
        integer=table.integer,
        first_reach=np.pad(table.problem.reach, (0, added), constant_values=np.inf),
        exact_rows=len(table.row_lower) - table.problem.stated_row_count,
    )
    reduced, constant, levels = Table(problem), 0.0, []
    reduced.cost = table.cost.copy()
    reduced.values[(np.isinf(table.row_lower) & np.isinf(table.row_upper))[reduced.rows]] = 0.0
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


def _definitions(table: Table) -> tuple[Indices, Floats]:
    """Return the entries whose column only its cost and this row decide, and that row's limit."""
    is_entry = table.values != 0
    uses = np.bincount(table.columns, is_entry, len(table.cost))
    is_free = (uses == 1) & (table.cost != 0) & ~table.integer
    entries = np.flatnonzero(is_entry & is_free[table.columns])
    rows, columns, pivots = table.rows[entries], table.columns[entries], table.values[entries]
    limits = np.where(
        table.cost[columns] / pivots > 0, table.row_lower[rows], table.row_upper[rows]
    )
    ends = np.where(is_entry, [table.terms_at(table.lower), table.terms_at(table.upper)], 0.0)
    # A row with two such columns defines neither: they are the slacks of a soft limit.
    is_alone = np.bincount(rows)[rows] == 1
    ends[:, entries] = 0.0
    rests = np.array([table.by_row(ends.min(axis=0)), table.by_row(ends.max(axis=0))])[:, rows]
    values = (limits - rests) / pivots
    is_implied = (values >= table.lower[columns]) & (values <= table.upper[columns])
    defines = is_alone & np.isfinite(limits) & is_implied.all(axis=0)
    return entries[defines], limits[defines]
