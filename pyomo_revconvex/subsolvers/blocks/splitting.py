"""An LP that falls apart, as into hours or scenarios, once a few linking columns are fixed."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.arrays import Floats, Indices, entry_rows
from pyomo_revconvex.core.context import Context
from pyomo_revconvex.core.solution import Basis, Solution
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.subsolvers import safe_bound
from pyomo_revconvex.subsolvers.blocks.bases import PortableStatuses
from pyomo_revconvex.subsolvers.convex_program import ConvexProgram
from pyomo_revconvex.subsolvers.lp_data import LpData


class Block:
    """Some rows of a problem, with the columns that only they have, and all linking columns.

    `columns` gives the number in the whole problem of each column here.
    """

    def __init__(
        self, problem: Problem, columns: Indices, varied: Indices, context: Context
    ) -> None:
        self.problem, self.columns, self._context = problem, columns, context
        # Which of the varied columns are here, and where.
        self._present = np.flatnonzero(np.isin(varied, columns))
        self._places = columns.searchsorted(varied[self._present])
        self._varied_count = len(varied)

    @cached_property
    def _region(self) -> ConvexProgram:
        region = ConvexProgram(self.problem, self._context)
        region.cuts.is_watched[self._places] = True
        region.program.set_cost(self.problem.cost)
        region.program.expect_fixed_columns()
        return region

    def basis(self) -> Basis | None:
        """Return the basis of the last solve, in a form that can be pickled."""
        basis = self._region.program.basis()
        return basis and Basis(basis.shape, PortableStatuses(basis.statuses))

    def start_from(self, basis: Basis | None) -> None:
        """Start the next solve from the basis of any block, if that has the same shape."""
        if basis is not None:
            self._region.program.start_from(Basis(basis.shape, basis.statuses.for_highs()))

    @cached_property
    def _data(self) -> LpData:
        return LpData(self.problem)

    def proved_by(
        self, duals: Floats, lower: Floats, upper: Floats, *, has_cost: bool
    ) -> tuple[float, Floats] | None:
        """Return the bound of any multipliers, or without a cost their margin, and its rates."""
        data = self._data
        if len(duals) != len(data.row_lower):
            return None
        data.lower[self._places] = lower[self._present]
        data.upper[self._places] = upper[self._present]
        cost = self.problem.cost if has_cost else 0.0 * self.problem.cost
        near = np.clip(0.0, data.lower, data.upper)
        proof = safe_bound.prove(data, cost, duals, near)
        if proof.bound == -np.inf:
            proof = safe_bound.prove(data, cost, duals, near, hard=True)
        tolerance = self._context.numerics.infeasibility_tol
        height = proof.bound if has_cost else safe_bound.margin_of(data, proof, tolerance)
        return (height, self._rates(proof.reduced_costs)) if np.isfinite(height) else None

    def solve(self, lower: Floats, upper: Floats) -> Solution:
        """Minimise the cost under these bounds on the varied columns."""
        program = self._region.program
        # The tolerance is doubled so that a point on an earlier feasibility cut counts as feasible.
        tolerance = self._context.numerics.infeasibility_tol
        program.infeasibility_tol = 2 * max(tolerance, tolerances.HIGHS_TOLERANCE)
        program.set_bounds(self._places, lower[self._present], upper[self._present])
        return self._region.minimize()

    def rates(self, solution: Solution) -> Floats:
        """Return how the solution's bound, or its margin, changes with each varied column."""
        return self._rates(solution.reduced_costs)

    def _rates(self, reduced_costs: Floats) -> Floats:
        rates = np.zeros(self._varied_count)
        rates[self._present] = reduced_costs[self._places]
        return rates


def split_into_blocks(
    problem: Problem, varied: Indices, linking: Indices, context: Context
) -> list[Block]:
    """Return blocks whose costs add up to the problem's, if the linking columns are always fixed.

    Those are among the `varied` columns, whose bounds change from one solve to the next.
    """
    matrix, everything = problem.matrix, np.arange(len(problem.cost))
    if problem.convex or not len(linking):
        return [Block(problem, everything, varied, context)]
    of_rows, of_columns = _groups(matrix, linking)
    of_columns[linking] = -1
    blocks: list[Block] = []
    for rows, own in zip(_members(of_rows, of_rows), _members(of_columns, of_rows), strict=True):
        block = problem.part(rows, columns := np.union1d(own, linking))
        if blocks:
            block.cost[columns.searchsorted(linking)] = 0.0
        blocks.append(Block(block, columns, varied, context))
    return blocks


def _groups(matrix: csr_array, linking: Indices) -> tuple[Indices, Indices]:
    """Return the number of the block of each row and each column. Every block has a row."""
    row_count, size = matrix.shape[0], sum(matrix.shape)
    rows = entry_rows(matrix)
    counts = ~np.isin(matrix.indices, linking)
    ends = rows[counts], row_count + matrix.indices[counts]
    count, labels = connected_components(
        csr_array((np.ones(len(ends[0]), bool), ends), shape=(size, size)), directed=False
    )
    entries = np.bincount(labels[rows], minlength=count)
    # A large part stands alone, so that equal hours give equal blocks. Small ones are packed.
    is_large = entries >= parameters.FEWEST_BLOCK_ENTRIES
    packs = (np.cumsum(entries * ~is_large) - 1).clip(0) // parameters.FEWEST_BLOCK_ENTRIES
    keys = np.where(is_large, np.arange(count), count + packs)
    used = np.unique(keys[labels[:row_count]])
    numbers = used.searchsorted(keys).clip(max=max(len(used) - 1, 0))[labels]
    return numbers[:row_count], numbers[row_count:]


def _members(numbers: Indices, of_rows: Indices) -> list[Indices]:
    """Return for each block the positions, in order, that have its number."""
    order = numbers.argsort(kind="stable")
    starts = numbers[order].searchsorted(np.arange(of_rows.max(initial=0) + 1))
    return np.split(order, starts)[1:]
