"""A MILP as the MIP solver of HiGHS is to get it, and the numbers on which that can be believed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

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
    table = without_definitions(table)[0]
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
    units = np.maximum(units, tolerances.SMALLEST_UNIT)
    return np.where(table.integer, 1.0, scaling.power_of_two(units))


def without_definitions(table: Table) -> tuple[Table, float]:
    """Put each row like `cost == ...` into the objective; return that MILP and a constant cost.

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
    reduced, constant = Table(problem), 0.0
    reduced.cost = table.cost.copy()
    reduced.values[(np.isinf(table.row_lower) & np.isinf(table.row_upper))[reduced.rows]] = 0.0
    for _ in range(_DEEPEST_DEFINITION):
        entries, limits = _definitions(reduced)
        if not len(entries):
            break
        rows, columns = reduced.rows[entries], reduced.columns[entries]
        weights = np.zeros(len(reduced.row_lower))
        weights[rows] = reduced.cost[columns] / reduced.values[entries]
        constant += float(weights[rows].dot(limits))
        np.subtract.at(reduced.cost, reduced.columns, reduced.values * weights[reduced.rows])
        reduced.cost[columns] = reduced.lower[columns] = reduced.upper[columns] = 0.0
        reduced.row_lower[rows], reduced.row_upper[rows] = -np.inf, np.inf
        reduced.values[weights[reduced.rows] != 0] = 0.0
    return reduced, constant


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
