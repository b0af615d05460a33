"""Solving the master's LP, with queries of the blocks where its cuts are too few."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from pyomo_revconvex import parameters
from pyomo_revconvex.algorithms.periods.blocks import Blocks
from pyomo_revconvex.algorithms.periods.pool import BlockPool, PooledLp
from pyomo_revconvex.arrays import Floats, dot
from pyomo_revconvex.core.solution import Solution, Verdict
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.subsolvers import LinearProgram, grouped
from pyomo_revconvex.tighten.fbbt import Fbbt

# A linking column without a bound is tried at these multiples of the largest limit of a row.
_TRIAL_SIZES = [10.0**power for power in (0, 1, 2, 4, 6, 9)]


class BendersMaster:
    """The master problem, the blocks, and the best points that queries have found."""

    def __init__(self, search: Search, blocks: Blocks) -> None:
        self.search, self.blocks, self.problem = search, blocks, blocks.master
        self.linking = np.unique(np.concatenate([pool.linking for pool in blocks.pools]))
        self.with_exact_terms = self.terms_of(self.problem)
        # The master's part of the incumbent, if that was found here.
        self.best: Floats | None = None
        # The first point of all, with its blocks' values.
        last = self._last_point()
        self.start = self._plentiful_point() if last is None else last

    def new_lp(self, problem: Problem, period: int | None = None) -> PooledLp:
        """Return an LP whose first columns are the master's, with one period's pools or all."""
        pools = self.pools_of(period)
        sizes, near = np.maximum(-problem.lower, problem.upper), np.ones(len(problem.cost))
        near[: len(self.start)] = np.nan_to_num(
            self.start if self.best is None else self.best, posinf=1.0
        )
        sizes = np.where(np.isfinite(sizes), sizes, np.abs(near))
        lp = PooledLp(problem, self.search.context, pools, sizes)
        lp.add([pool.cut(len(pool) - 1) for pool in pools if len(pool)])
        return lp

    def pools_of(self, period: int | None) -> list[BlockPool]:
        pairs = zip(self.blocks.pools, self.blocks.periods.tolist(), strict=True)
        return [pool for pool, own in pairs if period in (own, None)]

    def terms_of(self, problem: Problem) -> Callable[[Floats], Floats]:
        """Return the function that gives a point the exact result of each nonconvex term."""
        groups = grouped(problem.nonconvex)

        def with_exact_terms(x: Floats) -> Floats:
            x = np.minimum(np.maximum(x, problem.lower), problem.upper)
            for group in groups:
                x[group.results] = group.function.value(*x[group.args])
            return x

        return with_exact_terms

    def cost(self, x: Floats) -> float:
        return float(dot(self.problem.cost, x)) + self.problem.offset

    def evaluate(self, x: Floats, *, last_resort: bool = False) -> Floats:
        """Query the blocks and offer the point; return it with their values and exact terms."""
        x = self.with_exact_terms(self.blocks.query(x[: len(self.problem.cost)]))
        is_feasible = np.isfinite(x[-len(self.blocks.pools) :]).all() and self.problem.is_whole(x)
        is_wanted = last_resort or self.cost(x) < self.search.incumbent
        if is_feasible and is_wanted and self.blocks.offer(x, last_resort=last_resort):
            self.best = x
        return x

    def bounded(self, lp: PooledLp, cutoff: float = math.inf) -> Solution:
        """Minimise the LP. While it is unbounded, query the blocks at ever farther points."""
        solution, program, columns = lp.minimize(cutoff), lp.program, self.linking
        lower, upper = program.lower[columns], program.upper[columns]
        for size in _TRIAL_SIZES:
            if solution.verdict is not Verdict.UNBOUNDED:
                break
            reach = size * self.blocks.limit_size + np.abs(np.clip(0.0, lower, upper))
            for _ in range(parameters.QUERIES_PER_TRIAL_SIZE):
                program.set_bounds(columns, np.maximum(lower, -reach), np.minimum(upper, reach))
                try:
                    trial = lp.minimize()
                finally:
                    program.set_bounds(columns, lower, upper)
                if not trial.is_optimal:
                    break
                self.evaluate(trial.x)
                lp.separate(trial)
                if (solution := lp.minimize(cutoff)).verdict is not Verdict.UNBOUNDED:
                    break
        return solution

    def _last_point(self) -> Floats | None:
        """Return the incumbent, as from a warm start, on the master's columns."""
        problem, point = self.problem, self.search.point
        if point is None:
            return None
        x = Fbbt(problem, self.search.context).lifted(self.blocks.master_part(point))
        self.best = self.with_exact_terms(self.blocks.query(np.where(np.isfinite(x), x, 0.0)))
        return self.best

    def _plentiful_point(self) -> Floats:
        """Return the mean of the points that give each period the most of its capacities."""
        problem = self.problem
        is_open = np.isinf(problem.upper - problem.lower)[self.linking].any()
        for size in _TRIAL_SIZES if is_open else _TRIAL_SIZES[-1:]:
            points = [*self._most_of_each_period(size)] or [np.zeros(len(problem.cost))]
            if np.isfinite(x := self.blocks.query(np.mean(points, axis=0))).all():
                break
        return x

    def _most_of_each_period(self, size: float) -> Iterator[Floats]:
        blocks, problem = self.blocks, self.problem
        lower, upper, columns = problem.lower.copy(), problem.upper.copy(), self.linking
        reach = size * blocks.limit_size + np.abs(np.clip(0.0, lower, upper))[columns]
        lower[columns] = np.maximum(lower[columns], -reach)
        upper[columns] = np.minimum(upper[columns], reach)
        program = LinearProgram(problem.within(lower, upper), self.search.context)
        weights = -blocks.loosening / np.where(upper > lower, upper - lower, 1.0)
        for own in blocks.linking_by_period:
            program.set_sparse_cost(own, weights[own])
            if (solution := program.solve()).is_optimal:
                yield solution.x
