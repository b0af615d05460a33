"""Slope scaling and iterated local search, for concave costs of single forms.

Each LP prices every form by a slope of its cost. Tangents lead to a local optimum. From there the
search closes one form, opens one, or swaps two, and descends again.

References
----------
D. Kim and P. M. Pardalos, A solution approach to the fixed charge network flow problem using a
dynamic slope scaling procedure, Operations Research Letters 24 (1999).
H. R. Lourenco, O. C. Martin and T. Stuetzle, Iterated local search, in Handbook of Metaheuristics
(2003).
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.arrays import Floats, dot
from pyomo_revconvex.core.context import lp_work
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.heuristics.scheduler import Heuristic, Hint
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.run import suppress_trouble
from pyomo_revconvex.subsolvers.linear_program import LinearProgram
from pyomo_revconvex.subsolvers.tangents import CurveBatch

R=dict(near=0.5, open=0.3, T=0.003, ss=3)

class _Plan(NamedTuple):
    cost: float
    x: Floats


def suits_slope_scaling(problem: Problem) -> bool:
    return problem.has_only_concave_costs and not (problem.convex or problem.integer.any())


class SlopeScaling(Heuristic):
    """Searches on the model's own LP, which is far smaller than a relaxation with its cuts."""

    share = parameters.SLOPE_SCALING_SHARE
    failures_to_halve = parameters.SLOPE_SCALING_FAILURES_TO_HALVE

    def __init__(self, search: Search, problem: Problem) -> None:
        super().__init__(search, problem)
        terms = problem.nonconvex
        self._suits = suits_slope_scaling(problem)
        self._forms = np.array([term.args[0] for term in terms], np.intp)
        self._results = np.array([term.result for term in terms], np.intp)
        self._linear_cost = problem.cost.copy()
        self._linear_cost[self._results] = 0.0
        self._lower = problem.lower[self._forms]
        self._widths = problem.upper[self._forms] - self._lower
        self._random = np.random.default_rng(0)
        self._plan: _Plan | None = None
        self._best = math.inf
        moves = parameters.FIRST_MOVES_PER_FORM * len(terms)
        self.delay = -moves * 4 * lp_work(problem.matrix.nnz, 10) / self.share

    def is_ready(self, hint: Hint) -> bool:
        return self._suits

    def run(self, hint: Hint) -> None:
        before, self._before = self._plan, self.search.incumbent
        self._widths = (hint.upper - hint.lower)[self._forms]
        self._lower = hint.lower[self._forms]
        self.search.context.work.add(parameters.MOVE_WORK)
        self._suits = bool(np.isfinite(self._widths).all())
        with suppress_trouble():
            if hint.x is not None:
                plan = self._descend(self._rounded(hint.x[self._forms]))
            elif before is None:
                plan = self._descend(self._rounded(self._lower + self._widths))
            else:
                plan = self._descend(self._solve(self._moved(before.x[self._forms])))
            if plan is None:
                self._suits = before is not None
                return
            self._best = min(self._best, plan.cost)
            if plan.cost < self.search.incumbent:
                self.search.offer(plan.x)
            slack = R['T'] * abs(self._best) * self._random.exponential() / math.sqrt(len(self._forms))
            if before is None or plan.cost < before.cost + slack:
                self._plan = plan

    @cached_property
    def _program(self) -> LinearProgram:
        return LinearProgram(self.problem, self.search.context)

    @cached_property
    def _curves(self) -> CurveBatch:
        return CurveBatch(self.problem.nonconvex)

    def _costs(self, y: Floats) -> Floats:
        inside = np.clip(y, self._lower, self._lower + self._widths)
        heights = self._curves.heights(inside, np.arange(len(y)))
        return np.abs(self.problem.cost[self._results]) * heights

    def _chords(self, start: Floats, length: Floats | float) -> Floats:
        """Return the slope of each cost from `start` on, or up to its top if that is too near."""
        length = np.clip(length, tolerances.END_CHORD * self._widths, self._widths)
        start = np.clip(start, self._lower, self._lower + self._widths - length)
        return np.nan_to_num((self._costs(start + length) - self._costs(start)) / length)

    def _solve(self, slopes: Floats) -> _Plan | None:
        program = self._program
        program.set_cost(self._linear_cost + np.bincount(self._forms, slopes, len(program.lower)))
        if (x := program.propose()) is None:
            return None
        cost = dot(self._linear_cost, x) + self._costs(x[self._forms]).sum() + self.problem.offset
        return _Plan(float(cost), x)

    def _descend(self, plan: _Plan | None) -> _Plan | None:
        for _ in range(parameters.MOST_DESCENT_STEPS):
            if plan is None or (self._plan and plan.cost == self._plan.cost):
                break
            found = self._solve(self._chords(plan.x[self._forms], 0.0))
            if found is None or not found.cost < plan.cost - tolerances.LP_ACCURACY * abs(plan.cost):
                break
            plan = found
        return plan

    def _rounded(self, y: Floats) -> _Plan | None:
        """Price each form at its average cost at y, and then at the point that this gives."""
        slopes, best = self._chords(self._lower, y - self._lower), None
        for _ in range(R['ss']):
            if (plan := self._solve(slopes)) is None:
                break
            best = plan if best is None or plan.cost < best.cost else best
            used = plan.x[self._forms] - self._lower
            is_open = used > tolerances.ATTAINED * self._widths
            slopes = np.where(is_open, self._chords(self._lower, used), slopes)
        return best

    def _moved(self, y: Floats) -> Floats:
        """Return slopes that close an open form, open some closed ones, or do both."""
        random, used = self._random, y - self._lower
        is_open = used > tolerances.ATTAINED * self._widths
        slopes = self._chords(y, 0.0)
        chosen = random.choice(np.flatnonzero(is_open)) if is_open.any() else 0
        amount = max(used[chosen], tolerances.END_CHORD*self._widths[chosen]) * random.uniform(1, 2)
        if random.random() < R['open']:
            is_tried = random.random(len(y)) < 3 / max((~is_open).sum(), 1)
            return np.where(is_tried & ~is_open, self._chords(self._lower + amount, 0.0), slopes)
        is_tried = random.random(len(y)) < R['near']
        slopes = np.where(is_tried & ~is_open, self._chords(self._lower, amount), slopes)
        slopes[chosen] = self._chords(self._lower, 0.0)[chosen]
        return slopes
