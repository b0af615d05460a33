"""One block where it runs, on a thread or on a worker: its LP, its bases and its last point."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_revconvex import parameters
from pyomo_revconvex.arrays import Floats, Indices, dot
from pyomo_revconvex.core.context import Context
from pyomo_revconvex.core.solution import Basis, Verdict
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.subsolvers import Block
from pyomo_revconvex.subsolvers.safe_bound import cut_from_duals


class LinkedQuery(NamedTuple):
    """Values of the linking columns, and whether the duals are to be sent back."""

    z: Floats
    wants_duals: bool


class BlockAnswer(NamedTuple):
    """The least cost, infinite if there is no point, and `weight * cost >= offset + rates . z`."""

    value: float
    weight: float
    offset: float
    rates: Floats
    duals: Floats | None


class BlockLp:
    """Starts each solve from the basis of the earlier cut that is highest at the new point."""

    def __init__(
        self, problem: Problem, columns: Indices, linking: Indices, context: Context
    ) -> None:
        self.block, self._x = Block(problem, columns, linking, context), np.empty(0)
        self._bases: list[Basis | None] = []
        self._cuts = np.empty((0, len(linking) + 1))

    def solve(self, query: LinkedQuery) -> BlockAnswer | None:
        """Return the answer, or None if the cost has no lower bound."""
        block, z = self.block, query.z
        if self._bases and (nearest := (self._cuts @ np.append(z, 1.0)).argmax()):
            block.start_from(self._bases[nearest])
        solution = block.solve(z, z)
        if solution.verdict is Verdict.UNBOUNDED:
            return None
        rates, duals = block.rates(solution), solution.duals if query.wants_duals else None
        if not solution.is_optimal:
            return BlockAnswer(
                math.inf, 0.0, cut_from_duals(solution.margin, rates, z), rates, duals
            )
        self._x, offset = solution.x, cut_from_duals(solution.bound, rates, z)
        most = parameters.MOST_BASIS_BYTES // sum(block.problem.matrix.shape)
        self._bases = [block.basis(), *self._bases[:most]]
        self._cuts = np.vstack([np.append(rates, offset), self._cuts[:most]])
        return BlockAnswer(float(dot(block.problem.cost, solution.x)), 1.0, offset, rates, duals)

    def point(self, _: None) -> Floats:
        """Return the solution of the last query that had one."""
        return self._x
