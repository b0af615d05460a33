"""The blocks of a decomposed model: their LPs for given linking columns, and the cuts of those."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.algorithms.periods.block_lp import BlockLp, LinkedQuery
from pyomo_revconvex.algorithms.periods.partition import MASTER, Decomposed
from pyomo_revconvex.algorithms.periods.pool import BlockPool
from pyomo_revconvex.algorithms.periods.telescoping import Telescoped, telescoped
from pyomo_revconvex.arrays import Floats, Indices, entry_rows
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.core.warm_start import BlockDuals, WarmStart
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.run import InapplicableError
from pyomo_revconvex.subsolvers import Block, block_executor
from pyomo_revconvex.subsolvers.safe_bound import cut_from_duals


def unbounded_part() -> InapplicableError:
    return InapplicableError(
        "a part of its decomposition has no least cost",
        "bound its variables, or use 'polyannex' or 'polyannex.boxes'",
    )


class Operation(NamedTuple):
    """The LP of some blocks. Each column has its place in the master, or -1 if it has none."""

    problem: Problem
    columns: Indices
    places: Indices
    # The master's columns whose sum is the LP's cost.
    value_columns: Indices


class Blocks:
    """Answers queries at points of the `master`, and pools the cuts. Close it after use.

    The master has the linking columns, the integers and every term, and a last column for each
    block's least cost, its *value*. If it `telescopes`, chains of bills are rewritten in it.
    """

    def __init__(self, search: Search, decomposed: Decomposed, *, telescopes: bool) -> None:
        self._search, (self._presolve, whole, split) = search, decomposed
        self._split, self.periods = split, split.periods
        self._own = own = np.flatnonzero(split.of_columns == MASTER)
        self._linear = replace(
            whole, convex=(), nonconvex=(), either_or=(), first_reach=whole.reach
        )
        master = whole.part(np.flatnonzero(split.of_rows == MASTER), own)
        self._telescoped = telescoped(master) if telescopes else Telescoped(master)
        self.is_telescoped = bool(self._telescoped.bills)
        parts = [self._operation([number]) for number in range(len(split.linking))]
        self._columns = [part.columns for part in parts]
        self.pools = [
            BlockPool(part.places[part.places >= 0], part.value_columns.item()) for part in parts
        ]
        self.linking_by_period = [
            np.unique(np.concatenate([self.pools[number].linking for number in self._of(period)]))
            for period in range(split.periods.max() + 1)
        ]
        self.master = _with_values(self._telescoped.problem, parts)
        # For each of the master's columns: 1 or -1 if more or less of it mostly loosens rows.
        self.loosening = np.zeros(len(self.master.cost))
        for pool, part in zip(self.pools, parts, strict=True):
            self.loosening[pool.linking] += _loosening(part.problem)[part.places >= 0]
        self.loosening = np.sign(self.loosening)
        # The size of the rows' limits, from which a capacity without bounds gets its first trial.
        limits = np.abs([whole.row_lower, whole.row_upper])
        self.limit_size = float(limits.max(initial=1.0, where=np.isfinite(limits)))
        makers = [
            partial(BlockLp, part.problem, part.columns, linking)
            for part, linking in zip(parts, split.linking, strict=True)
        ]
        self._kept = None
        if search.warm_start is not None:
            blocks = [make(search.context).block for make in makers]
            self._kept = self._recall(search.warm_start, blocks)
        is_large = whole.matrix.nnz >= parameters.FEWEST_NONZEROS_FOR_NODES
        self._executor = block_executor(search.context, makers, is_worth_threads=is_large)

    def master_part(self, point: Floats) -> Floats:
        """Return the master's own variables of a point of the model."""
        own = self._own[: self.master.variable_count]
        return np.clip(point[own], self.master.lower[: len(own)], self.master.upper[: len(own)])

    def on_all_columns(self, x: Floats) -> Floats:
        """Return a point of the master on the model's columns, with zero in the blocks' own."""
        whole = np.zeros(len(self._linear.cost))
        self._telescoped.restore(own := x[: len(self._own)].copy())
        whole[self._own] = own
        return whole

    def operation_of(self, period: int) -> Operation:
        """Return the blocks of a period as one LP."""
        return self._operation(self._of(period))

    def _of(self, period: int) -> list[int]:
        return [*map(int, np.flatnonzero(self.periods == period))]

    def _operation(self, numbers: list[int]) -> Operation:
        self._search.clock.check()
        split, own = self._split, self._own
        linking = np.concatenate([split.linking[number] for number in numbers])
        columns = np.union1d(np.flatnonzero(np.isin(split.of_columns, numbers)), linking)
        part = self._linear.part(np.flatnonzero(np.isin(split.of_rows, numbers)), columns)
        is_linking = split.of_columns[columns] == MASTER
        part.cost[is_linking], part.integer[is_linking] = 0.0, False
        # A feasibility cut gives way by the tolerance on every row, so every row must do so here.
        part = replace(part, exact_rows=0)
        places = np.where(is_linking, own.searchsorted(columns), -1)
        first_value = len(self._telescoped.problem.cost)
        return Operation(part, columns, places, first_value + np.array(numbers))

    def close(self) -> None:
        self._executor.close()

    def query(self, x: Floats) -> Floats:
        """Return x with the blocks' true values, which are infinite where it leaves no point."""
        return self.query_periods(dict.fromkeys(self.periods.tolist(), x))[0]

    def query_periods(self, points: Mapping[int, Floats]) -> dict[int, Floats]:
        """Solve the blocks of some periods, each period at a point of its own, as `query` does."""
        inside = {id(x): np.clip(x, self.master.lower, self.master.upper) for x in points.values()}
        results = {period: inside[id(x)] for period, x in points.items()}
        jobs = {
            number: LinkedQuery(results[period][self.pools[number].linking], self._kept is not None)
            for number, period in enumerate(self.periods.tolist())
            if period in points
        }
        for number, answer in self._executor.map(BlockLp.solve, jobs).items():
            if answer is None:
                raise unbounded_part()
            pool, z = self.pools[number], jobs[number].z
            pool.add(answer.weight, answer.offset, answer.rates)
            results[self.periods.item(number)][pool.value_column] = answer.value
            if self._kept is not None and answer.duals is not None:
                self._kept[number].append(BlockDuals(z, answer.duals, answer.weight))
        return results

    def _recall(self, warm_start: WarmStart, blocks: list[Block]) -> list[deque[BlockDuals]]:
        """Pool the cuts that the last solve's duals prove on these blocks, and return those."""
        kept: list[deque[BlockDuals]] = [deque(maxlen=parameters.MOST_KEPT_CUTS) for _ in blocks]
        for pool, block, earlier, own in zip(
            self.pools, blocks, warm_start.block_duals, kept, strict=False
        ):
            lower, upper = self.master.lower[pool.linking], self.master.upper[pool.linking]
            for each in (each for each in earlier if len(each.z) == len(lower)):
                self._search.clock.check()
                z = np.clip(each.z, lower, upper)
                if proved := block.proved_by(each.duals, z, z, has_cost=bool(each.weight)):
                    pool.add(each.weight, cut_from_duals(*proved, z), proved[1])
                    own.append(each)
        warm_start.block_duals = kept
        return kept

    def offer(self, x: Floats, *, last_resort: bool = False) -> bool:
        """Offer the search the point of the last query, which must have been of all blocks."""
        whole, jobs = self.on_all_columns(x), dict.fromkeys(range(len(self.pools)))
        for number, own in self._executor.map(BlockLp.point, jobs).items():
            whole[self._columns[number]] = own
        self._search.context.work.add(200 + len(whole) / 5)
        return self._search.offer(self._presolve.postsolve(whole), last_resort=last_resort)


def _loosening(part: Problem) -> Floats:
    """Return for each column how many more rows it loosens than it tightens, as it grows."""
    sides = np.isinf(part.row_upper) * 1.0 - np.isinf(part.row_lower)
    signs = np.sign(part.matrix.data) * sides[entry_rows(part.matrix)]
    return np.bincount(part.matrix.indices, signs, len(part.cost)).astype(float)


def _with_values(master: Problem, blocks: list[Operation]) -> Problem:
    """Return the master with a column for the value of each block."""
    count, matrix = len(blocks), master.matrix.copy()
    matrix.resize((matrix.shape[0], matrix.shape[1] + count))
    floors = [_least_cost(block.problem) for block in blocks]
    return replace(
        master,
        cost=np.append(master.cost, np.ones(count)),
        matrix=matrix,
        lower=np.append(master.lower, floors),
        upper=np.append(master.upper, np.full(count, math.inf)),
        integer=np.append(master.integer, np.zeros(count, bool)),
        nodes=np.append(master.nodes, np.zeros(count, np.intp)),
        first_reach=np.append(master.reach, np.full(count, math.inf)),
    )


def _least_cost(block: Problem) -> float:
    """Return a bound on a block's cost from the bounds of its columns alone."""
    costed = block.cost.nonzero()[0]
    terms = block.cost[costed] * np.where(block.cost > 0, block.lower, block.upper)[costed]
    return float(terms.sum() - tolerances.ROUNDING * np.abs(terms).sum())
