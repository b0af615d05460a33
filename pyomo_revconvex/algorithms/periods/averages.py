"""The average over the steps of a period, as rows of the master, for the cuts on flow networks.

A pipe is as large as its flow in each hour, and so at least as large as its mean flow. Where the
hours of a period have the same rows, the means of their columns meet the means of those rows. That
is one small network, whose flows can be split by sink. Equal rows and columns are found by colour
refinement, and a mean row is kept only if it is verified to follow.

References
----------
M. Grohe, K. Kersting, M. Mladenov and E. Selman, Dimension reduction via colour refinement,
European Symposium on Algorithms (2014).
"""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse import csr_array

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.algorithms.flows.commodities import with_split_flows
from pyomo_revconvex.algorithms.periods.blocks import Blocks, Operation
from pyomo_revconvex.arrays import Flags, Floats, Indices, entry_rows
from pyomo_revconvex.extension import Extension
from pyomo_revconvex.problem import Problem


def with_mean_flows(blocks: Blocks) -> Problem:
    """Return the master of a single period with its mean network and commodities, if it has any.

    Several periods are better served by their hulls, and a network for each slows every LP.
    """
    master, extension = blocks.master, Extension(blocks.master)
    if len(blocks.linking_by_period) > 1 or not master.concave_curves:
        return master
    operation = blocks.operation_of(0)
    if (found := _add_means(extension, operation)) is None:
        return master
    if (split := with_split_flows(means := extension.problem())) is means:
        return master
    (columns, rates), values = found, operation.value_columns
    if np.isnan(rates).any():
        return split
    # The row for the cost comes last, as it would be taken for a node of the network.
    extension = Extension(split)
    row = extension.add_rows(np.array([-math.inf]), np.zeros(1))
    extension.add_entries(row.repeat(len(columns)), columns, rates)
    extension.add_entries(row.repeat(len(values)), values, -1.0)
    return extension.problem()


def _add_means(extension: Extension, operation: Operation) -> tuple[Indices, Floats] | None:
    """Add the mean columns and rows; return those columns, and rates that bound the cost."""
    problem, is_own = operation.problem, operation.places < 0
    kept = _steady_rows(problem.matrix, is_own)
    matrix = problem.matrix[kept]
    limits = problem.row_lower[kept], problem.row_upper[kept]
    of_rows, of_columns = _colours(matrix, is_own, limits)
    sums, members = _members(of_rows), _members(of_columns)
    if not 0 < sums.shape[0] <= len(of_rows) / parameters.FEWEST_LINKED_ROWS:
        return None
    totals = csr_array(sums @ matrix)
    totals.eliminate_zeros()
    firsts, sizes = members.indices[members.indptr[:-1]], np.diff(members.indptr)
    # A sum of rows is one on the means only if it weighs all columns of a colour alike.
    is_even = abs(totals - totals[:, firsts] @ members).sum(axis=1) == 0
    counts = np.diff(sums.indptr)[is_even]
    places, own = operation.places[firsts], np.flatnonzero(is_own[firsts])
    lower, upper = ((members @ ends / sizes)[own] for ends in (problem.lower, problem.upper))
    lower, upper = (
        lower - tolerances.ROUNDING * np.abs(lower),
        upper + tolerances.ROUNDING * np.abs(upper),
    )
    places[own] = extension.add_columns(upper, lower=lower)
    # Limits may cancel, so they are added without rounding.
    groups = np.split(sums.indices, sums.indptr[1:-1])
    low, high = (np.array([math.fsum(ends[group]) for group in groups]) for ends in limits)
    rows = extension.add_rows(low[is_even] / counts, high[is_even] / counts)
    means = totals[np.flatnonzero(is_even)][:, firsts].tocoo()
    values = means.data * sizes[means.col] / counts[means.row]
    extension.add_entries(rows[means.row], places[means.col], values)
    return places[own], (_least_rates(problem, members) * sizes)[own]


def _steady_rows(matrix: csr_array, is_own: Flags) -> Indices:
    """Return the rows without a linking column whose entries vary, as with the weather."""
    sizes, (least, most) = np.abs(matrix.data), np.array([[np.inf], [0.0]]).repeat(len(is_own), 1)
    np.minimum.at(least, matrix.indices, sizes)
    np.maximum.at(most, matrix.indices, sizes)
    return np.flatnonzero(abs(matrix) @ (~is_own & (least < most)) == 0)


def _colours(
    matrix: csr_array, is_own: Flags, limits: tuple[Floats, Floats]
) -> tuple[Indices, Indices]:
    """Colour rows and columns alike for as long as their entries do not tell them apart."""
    random, rows = np.random.default_rng(0), entry_rows(matrix)
    kinds = np.unique(matrix.data, return_inverse=True)[1]

    def refined(own: Indices, owners: Indices, others: Indices) -> Indices:
        pairs = np.unique(others * len(kinds) + kinds, return_inverse=True)[1]
        # Sums of random whole numbers are exact, and seldom equal for different sets.
        marks = np.bincount(owners, random.integers(2**30, size=len(pairs))[pairs], len(own))
        return np.unique(np.column_stack([own, marks]), axis=0, return_inverse=True)[1].ravel()

    of_rows = np.isinf(limits[0]) + 2 * np.isinf(limits[1]) + 4 * (limits[0] == limits[1])
    of_columns = np.where(is_own, -1, np.arange(len(is_own)))
    for _ in range(parameters.COLOURING_ROUNDS):
        of_rows = refined(of_rows, rows, of_columns[matrix.indices])
        of_columns = refined(of_columns, matrix.indices, of_rows[rows])
    return of_rows, of_columns


def _members(colours: Indices) -> csr_array:
    """Return the matrix that adds up the members of each colour."""
    count = len(colours)
    return csr_array(
        (np.ones(count), (colours, np.arange(count))), (colours.max(initial=-1) + 1, count)
    )


def _least_rates(problem: Problem, members: csr_array) -> Floats:
    """Return for each colour a cost of a unit that overstates none of its columns', or NaN."""
    costs, starts = problem.cost[members.indices], members.indptr[:-1]
    least, most = np.minimum.reduceat(costs, starts), np.maximum.reduceat(costs, starts)
    is_nonnegative = np.minimum.reduceat(problem.lower[members.indices], starts) >= 0
    return np.where((least == most) | is_nonnegative, least, np.nan)
