"""Finding, from the matrix alone, the master and the blocks of a model that invests and operates.

A capacity stands in many operating rows. Without such columns the matrix falls into components.
Those that use the same capacities again and again, as the hours of a period do, become blocks. The
others, such as the rows that add up what was built, stay in the master.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from pyomo_revconvex import parameters
from pyomo_revconvex.arrays import Flags, Indices, entry_rows
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.subsolvers.presolve import Presolve

MASTER = -1
_MOST_THRESHOLDS = 8


class Partition(NamedTuple):
    """The block of each row and column, or `MASTER`. A period's blocks share linking columns."""

    of_rows: Indices
    of_columns: Indices
    # For each block: the master's columns that stand in its rows, and the number of its period.
    linking: list[Indices]
    periods: Indices


class Decomposed(NamedTuple):
    """A problem without the columns that only add up its cost, and the partition of that."""

    presolve: Presolve
    problem: Problem
    partition: Partition


def decomposed(problem: Problem) -> Decomposed | None:
    """Return the decomposition of a problem. A row of total costs would join all its blocks."""
    presolve = Presolve(problem, kept=_nonlinear_columns(problem))
    partition = find_partition(presolved := presolve.problem())
    return partition and Decomposed(presolve, presolved, partition)


def find_partition(problem: Problem) -> Partition | None:
    """Return the partition with the least work for a round of Benders cuts, if there is any.

    Integers and the columns of terms are always the master's, so every block is an LP.
    """
    matrix = problem.matrix
    is_kept = problem.integer.copy()
    is_kept[_nonlinear_columns(problem)] = True
    degrees = np.bincount(matrix.indices, minlength=len(is_kept))
    distinct = np.unique(np.append(degrees[~is_kept], 0))
    thresholds = distinct[1:][np.argsort(distinct[:-1] / distinct[1:], kind="stable")]
    thresholds = thresholds[thresholds >= parameters.FEWEST_LINKED_ROWS][:_MOST_THRESHOLDS]
    # The variables of a form are mostly investments, but a form may also add up a period's hours.
    with_forms = is_kept.copy()
    with_forms[matrix.indices[matrix.indptr[problem.stated_row_count] :]] = True
    found = (
        _partition(problem, kept | (degrees >= least))
        for kept in ([with_forms, is_kept] if (with_forms > is_kept).any() else [is_kept])
        for least in (*thresholds.tolist(), matrix.nnz + 1)
    )
    return min(filter(None, found), key=lambda each: _work(matrix, each), default=None)


def _nonlinear_columns(problem: Problem) -> list[int]:
    terms = (*problem.nonconvex, *problem.convex)
    groups = (*((*term.args, term.result) for term in terms), *problem.either_or)
    return [column for group in groups for column in group]


def _work(matrix: csr_array, partition: Partition) -> float:
    """Return a measure of the master's size and of the fill of the largest block's bases."""
    degrees = np.bincount(matrix.indices, minlength=matrix.shape[1])
    fill = np.bincount(partition.of_columns + 1, degrees**2, 2)[1:].max()
    entries = np.diff(matrix.indptr)[partition.of_rows == MASTER].sum()
    columns = (partition.of_columns == MASTER).sum()
    return float(fill + parameters.FILL_PER_MASTER_ENTRY * (entries + columns))


def _partition(problem: Problem, is_master: Flags) -> Partition | None:
    matrix, rows = problem.matrix, entry_rows(problem.matrix)
    (row_count, column_count), is_linking = matrix.shape, is_master[matrix.indices]
    count, labels = _components(
        rows[~is_linking], row_count + matrix.indices[~is_linking], row_count + column_count
    )
    places = labels[rows[is_linking]], matrix.indices[is_linking]
    uses = csr_array((np.ones(is_linking.sum()), places), (count, column_count))
    is_eligible = np.bincount(labels[row_count:], ~is_master, count) > 0
    periods = _periods(uses, _operating(uses, is_eligible))
    if periods.max(initial=MASTER) == MASTER:
        return None
    blocks, of_blocks = _packed(periods, np.bincount(labels[rows], minlength=count))
    of_rows, of_columns = blocks[labels[:row_count]], blocks[labels[row_count:]]
    linked = is_linking & (of_rows[rows] != MASTER)
    ends = of_rows[rows[linked]], matrix.indices[linked]
    pattern = csr_array((np.ones(linked.sum()), ends), (len(of_blocks), column_count))
    linking = np.split(pattern.indices.astype(np.intp), pattern.indptr[1:-1])
    return Partition(of_rows, of_columns, linking, of_blocks)


def _components(first: Indices, second: Indices, size: int) -> tuple[int, Indices]:
    edges = csr_array((np.ones(len(first), bool), (first, second)), shape=(size, size))
    count, labels = connected_components(edges, directed=False)
    return int(count), labels.astype(np.intp)


def _operating(uses: csr_array, is_eligible: Flags) -> Flags:
    """Return the components that, with all that have the same linking columns, use those often."""
    pattern, sizes = uses.sign(), np.diff(uses.indptr)
    # Irrational weights, under which distinct sets of columns get distinct sums.
    fingerprints = (pattern @ np.log(np.arange(uses.shape[1]) + np.pi)).round(9)
    kinds = np.unique(fingerprints, return_inverse=True)[1]
    entries = np.bincount(kinds, uses.sum(axis=1) * is_eligible)[kinds]
    is_operating = is_eligible & (sizes > 0) & (entries >= parameters.FEWEST_LINKED_ROWS * sizes)
    # An hour that lacks a few of its period's capacities, as at night, goes with the others.
    firsts = np.unique(kinds[is_operating], return_index=True)[1]
    groups = pattern[np.flatnonzero(is_operating)[firsts]]
    shared = (pattern @ groups.T).tocoo()
    is_operating[shared.row[shared.data == sizes[shared.row]]] = True
    return is_operating & is_eligible


def _periods(uses: csr_array, is_operating: Flags) -> Indices:
    """Number the sets of operating components that are joined by their linking columns."""
    count, owners = uses.shape[0], entry_rows(uses)
    counts = is_operating[owners]
    labels = _components(owners[counts], count + uses.indices[counts], sum(uses.shape))[1]
    periods = np.full(count, MASTER)
    periods[is_operating] = np.unique(labels[:count][is_operating], return_inverse=True)[1]
    return periods


def _packed(periods: Indices, entries: Indices) -> tuple[Indices, Indices]:
    """Return the block of each component, and the period of each block.

    A large component stands alone. Small ones of a period are packed, in their order.
    """
    least = max(parameters.FEWEST_BLOCK_ENTRIES, entries.sum() // parameters.MOST_PACKED_BLOCKS)
    members = np.flatnonzero(periods != MASTER)
    members = members[np.lexsort((entries[members] >= least, periods[members]))]
    starts = np.cumsum(entries[members]) - entries[members]
    is_first = np.diff(periods[members], prepend=MASTER) > 0
    starts -= np.maximum.accumulate(starts * is_first)
    is_first |= (np.diff(starts // least, prepend=0) > 0) | (entries[members] >= least)
    blocks = np.full(len(periods), MASTER)
    blocks[members] = np.cumsum(is_first) - 1
    return blocks, periods[members[is_first]]
