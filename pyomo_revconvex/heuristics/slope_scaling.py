"""Slope scaling and iterated local search, for concave costs of single forms.

Each LP prices every form by a slope of its cost. Tangents lead to a local optimum. From there the
search opens a few forms, or lets some neighbours close, open or swap, and descends again.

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
from scipy.sparse import csr_array

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.arrays import Flags, Floats, dot
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.heuristics.scheduler import Heuristic, Hint
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.run import suppress_trouble
from pyomo_revconvex.subsolvers.linear_program import LinearProgram
from pyomo_revconvex.subsolvers.tangents import CurveBatch

# What the calls of NumPy around one LP take.
_WORK_PER_LP = 150


class PricedPoint(NamedTuple):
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
        self._suits = suits_slope_scaling(problem)
        self._forms = np.array([term.args[0] for term in problem.nonconvex], np.intp)
        self._results = np.array([term.result for term in problem.nonconvex], np.intp)
        self._linear_cost = problem.cost.copy()
        self._linear_cost[self._results] = 0.0
        self._lower = self._widths = np.empty(0)
        self._random = np.random.default_rng(0)
        # The point that the next move starts from, which need not be the best one.
        self._plan: PricedPoint | None = None

    def is_ready(self, hint: Hint) -> bool:
        return self._suits and self._has_ranges(hint)

    def _has_ranges(self, hint: Hint) -> bool:
        return bool(np.isfinite((hint.upper - hint.lower)[self._forms]).all())

    def run(self, hint: Hint) -> None:
        if (plan := self.attempt(hint)) and plan.cost < self.search.incumbent:
            self.search.offer(plan.x)

    def attempt(self, hint: Hint) -> PricedPoint | None:
        """Return a local optimum. This neither reads nor changes the state of the search."""
        before, forms, plan = self._plan, self._forms, None
        self._lower, self._widths = hint.lower[forms], (hint.upper - hint.lower)[forms]
        with suppress_trouble():
            if hint.x is not None or before is None:
                plan = self._scaled((hint.upper if hint.x is None else hint.x)[forms])
            else:
                plan = self._solve(self._moved(before.x[forms]))
            plan = plan and self._descend(plan)
        if plan is None:
            self._suits &= before is not None
            return None
        loss = parameters.ACCEPTED_LOSS * self._random.exponential() / math.sqrt(len(forms))
        if before is None or plan.cost < before.cost + loss * abs(before.cost):
            self._plan = plan
        return plan

    @cached_property
    def _program(self) -> LinearProgram:
        return LinearProgram(self.problem, self.search.context)

    @cached_property
    def _patterns(self) -> tuple[csr_array, csr_array]:
        pattern = abs(self.problem.matrix.sign())
        return pattern, csr_array(pattern.T)

    @cached_property
    def _curves(self) -> CurveBatch:
        return CurveBatch(self.problem.nonconvex)

    def _costs(self, y: Floats) -> Floats:
        inside = np.clip(y, self._lower, self._lower + self._widths)
        heights = self._curves.heights(inside, np.arange(len(y)))
        return np.abs(self.problem.cost[self._results]) * heights

    def _chords(self, start: Floats, length: Floats | float) -> Floats:
        """Return the slope of each cost from `start` on, or up to its top if that is too near."""
        sizes = np.maximum(start - self._lower, tolerances.SECANT_STEP * self._widths)
        length = np.minimum(np.maximum(length, tolerances.SECANT_STEP * sizes), self._widths)
        start = np.clip(start, self._lower, self._lower + self._widths - length)
        return np.nan_to_num((self._costs(start + length) - self._costs(start)) / length)

    def _is_open(self, y: Floats) -> Flags:
        return y - self._lower > tolerances.LP_ACCURACY * self._widths

    def _solve(self, slopes: Floats) -> PricedPoint | None:
        program = self._program
        self.search.context.work.add(_WORK_PER_LP + 20 * self._curves.group_count)
        program.set_cost(self._linear_cost + np.bincount(self._forms, slopes, len(program.lower)))
        if (x := self._lowest_point()) is None:
            return None
        cost = dot(self._linear_cost, x) + self._costs(x[self._forms]).sum() + self.problem.offset
        return PricedPoint(float(cost), x)

    def _lowest_point(self) -> Floats | None:
        return self._program.propose()

    def _descend(self, plan: PricedPoint) -> PricedPoint:
        """Follow the tangents to a local optimum, unless they lead back to the present one."""
        for _ in range(parameters.MOST_DESCENT_STEPS):
            if self._plan and plan.cost == self._plan.cost:
                break
            found = self._solve(self._chords(plan.x[self._forms], 0.0))
            if not (found and found.cost < plan.cost - tolerances.LP_ACCURACY * abs(plan.cost)):
                break
            plan = found
        return plan

    def _scaled(self, y: Floats) -> PricedPoint | None:
        """Price each form at its average cost at y, and then at the points that this gives."""
        slopes, plans = self._chords(self._lower, y - self._lower), []
        for _ in range(parameters.SLOPE_SCALING_ROUNDS):
            if (plan := self._solve(slopes)) is None:
                break
            plans.append(plan)
            y = plan.x[self._forms]
            slopes = np.where(self._is_open(y), self._chords(self._lower, y - self._lower), slopes)
        return min(plans, key=lambda plan: plan.cost, default=None)

    def _moved(self, y: Floats) -> Floats:
        """Return slopes that open a few closed forms, or that price those near an open one anew."""
        random, is_closed, slopes = self._random, ~self._is_open(y), self._chords(y, 0.0)
        chosen = int((random.random(len(y)) - is_closed).argmax())
        amount = (y - self._lower)[chosen] * random.uniform(0.5, 2)
        if random.random() < parameters.OPENING_MOVES:
            is_opened = is_closed & (random.random(len(y)) * is_closed.sum() < parameters.FEW_FORMS)
            return np.where(is_opened, self._chords(self._lower + amount, 0.0), slopes)
        # As if each carried the same amount, none is favoured for being open already.
        noise = random.lognormal(0.0, parameters.SLOPE_NOISE, len(y))
        return np.where(self._near(chosen), noise * self._chords(self._lower, amount), slopes)

    def _near(self, form: int) -> Flags:
        """Return a few forms that a short chain of rows links with this one."""
        pattern, transposed = self._patterns
        reached, wanted = (
            np.zeros(pattern.shape[1]),
            parameters.FEW_FORMS / self._random.uniform(0.1, 1),
        )
        reached[self._forms[form]] = 1.0
        for _ in range(parameters.DEEPEST_SUM):
            reached = reached + transposed @ (pattern @ reached)
            if np.count_nonzero(reached[self._forms]) > 1 + wanted:
                break
        return reached[self._forms] > 0
