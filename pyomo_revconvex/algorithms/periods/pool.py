"""The Benders cuts of each block, and an LP of the master that holds only those that it needs."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.arrays import Floats, Indices, with_room
from pyomo_revconvex.core.context import Context
from pyomo_revconvex.core.cuts import LocalCut
from pyomo_revconvex.core.solution import Solution
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.subsolvers.lifted_lp import LiftedLp


class BlockPool:
    """Cuts `weight * value >= offset + slopes . x[linking]` on one block's least cost.

    The weight is 1 for an optimality cut and 0 for a feasibility cut. `columns` are the master's
    linking columns, and last its column for the value.
    """

    def __init__(self, linking: Indices, value_column: int) -> None:
        self.linking, self.value_column = linking, value_column
        self.columns = np.append(linking, value_column)
        # Each row is the slopes, minus the weight, and the offset.
        self._rows, self._count = np.empty((0, len(linking) + 2)), 0

    def __len__(self) -> int:
        return self._count

    @property
    def rows(self) -> Floats:
        return self._rows[: self._count]

    def add(self, weight: float, offset: float, slopes: Floats) -> None:
        self._rows = with_room(self._rows, self._count + 1)
        self._rows[self._count] = *slopes, -weight, offset
        self._count += bool(np.isfinite(self._rows[self._count]).all())

    def cut(self, number: int) -> LocalCut:
        row = self._rows[number]
        kept = row[:-1].nonzero()[0]
        return LocalCut(self.columns[kept], row[kept], -row.item(-1))

    def values(self, points: Floats, first: int = 0) -> Floats:
        """Return the least value that the cuts from `first` on allow at each row of points."""
        rows = self.rows[first:]
        heights = np.einsum("pj,cj->pc", points, rows[:, :-2]) + rows[:, -1]
        has_value = rows[:, -2] != 0
        is_missed = heights[:, ~has_value] > tolerances.CUT_RESOLUTION * np.abs(
            rows[~has_value, -1]
        )
        values = heights[:, has_value].max(axis=1, initial=-math.inf)
        return np.where(is_missed.any(axis=1), math.inf, values)

    def deepest(self, x: Floats) -> tuple[list[int], float]:
        """Return the cuts that x violates most, and by how much it is short of the value."""
        rows, point = self.rows, np.append(x[self.columns], 1.0)
        depths = np.einsum("ij,j", rows, point)
        violated = (depths > 0).nonzero()[0]
        sizes = np.abs(rows[violated]) @ np.abs(point)
        is_clear = depths[violated] > tolerances.CUT_RESOLUTION * sizes
        violated, sizes = violated[is_clear], sizes[is_clear]
        if not len(violated):
            return [], 0.0
        has_value = rows[violated, -2] != 0
        # The depth of a feasibility cut is in no unit, and it goes before all others.
        ranks = np.where(has_value, -depths[violated], -tolerances.VAST * depths[violated] / sizes)
        chosen = violated[ranks.argsort(kind="stable")[: parameters.POOL_CUTS_PER_ROUND]]
        return chosen.tolist(), depths.item(chosen[0]) if has_value.all() else math.inf


class PooledLp(LiftedLp):
    """The relaxation of the master, or of a part of it, with the cuts of some blocks' pools."""

    def __init__(
        self, problem: Problem, context: Context, pools: Sequence[BlockPool], sizes: Floats
    ) -> None:
        super().__init__(problem, context, problem.lower, problem.upper, sizes)
        # The `shortfall` is what the last separation has returned.
        self.pools, self.shortfall = pools, 0.0
        # Further cuts, which hold on the present box and are added where they are violated.
        self.local_cuts: Sequence[LocalCut] = ()
        self._work = 100 + 30 * len(self.terms) ** 0.5

    def minimize(self, cutoff: float = math.inf, slack: float = 0.0) -> Solution:
        """Minimise the cost, and add pooled cuts until they would raise it by at most `slack`."""
        for _ in range(parameters.MOST_POOL_ROUNDS):
            solution = self.region.minimize(
                cutoff=cutoff, rounds=parameters.POOL_TANGENT_ROUNDS, accuracy=tolerances.ROOT_CUTS
            )
            self.program.context.work.add(self._work)
            if not (solution.is_optimal and solution.bound < cutoff):
                break
            self.shortfall = self.separate(solution)
            if not self.shortfall > slack:
                break
        return solution

    def separate(self, solution: Solution) -> float:
        """Add the deepest pooled cuts; return by how much the blocks' values fall short."""
        cuts: list[LocalCut] = []
        shortfall = 0.0
        for pool in self.pools:
            numbers, depth = pool.deepest(solution.x)
            cuts += map(pool.cut, numbers)
            shortfall += depth
            self.program.context.work.add(30 + pool.rows.size / 1000)
        for cut in self.local_cuts:
            terms = solution.x[cut.columns] * cut.values
            if (depth := terms.sum() - cut.limit) > tolerances.CUT_RESOLUTION * np.abs(terms).sum():
                cuts.append(cut)
                shortfall += depth
        if cuts:
            self.region.cuts.rows.grow_older(solution)
            self.add(cuts)
        return shortfall

    def with_pooled_values(self, x: Floats) -> Floats:
        """Return x with the value of each of its blocks raised to what the pool allows."""
        x = x.copy()
        for pool in self.pools:
            x[pool.value_column] = max(x[pool.value_column], pool.values(x[None, pool.linking])[0])
        return x

    def hidden_costs(self, solution: Solution) -> Floats:
        """Return, for each nonconvex term, about how much the bound would rise if it were met."""
        misses = np.maximum(self.violations(solution.x), 0.0)
        return np.nan_to_num(misses * self.prices(solution), nan=math.inf)
