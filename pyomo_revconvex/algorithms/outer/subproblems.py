"""The tasks that Benders decomposition runs on a block, wherever that block lives."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.core.context import Context
from pyomo_revconvex.core.solution import Basis, Verdict
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.subsolvers import Block


class BlockQuery(NamedTuple):
    """The two bounds of the varied columns, a basis to start from, and what to send back."""

    ends: Floats
    start: Basis | None
    wants_duals: bool
    wants_basis: bool


class BlockCut(NamedTuple):
    """A block's part of a cut: its bound, or its margin if it is empty, and the rates of that."""

    verdict: Verdict
    height: float
    rates: Floats
    # The point's values in the varied columns, with NaN for those that the block does not have.
    values: Floats
    row_relaxation: float
    duals: Floats | None
    basis: Basis | None


class Subproblem:
    """A block that keeps its last point until it is asked for it."""

    def __init__(
        self, problem: Problem, columns: Indices, varied: Indices, context: Context
    ) -> None:
        self._block, self._x = Block(problem, columns, varied, context), np.empty(0)
        self._is_here = np.isin(varied, columns)
        self._places = columns.searchsorted(varied[self._is_here])

    def solve(self, query: BlockQuery) -> BlockCut:
        block, values = self._block, np.full(len(self._is_here), np.nan)
        block.start_from(query.start)
        solution = block.solve(*query.ends)
        if solution.verdict is Verdict.UNBOUNDED:
            return BlockCut(solution.verdict, solution.bound, values, values, 0.0, None, None)
        if solution.is_optimal:
            self._x, values[self._is_here] = solution.x, solution.x[self._places]
        return BlockCut(
            solution.verdict,
            solution.bound if solution.is_optimal else solution.margin,
            block.rates(solution),
            values,
            solution.row_relaxation,
            solution.duals if query.wants_duals else None,
            block.basis() if query.wants_basis else None,
        )

    def point(self, _: None) -> Floats:
        return self._x
