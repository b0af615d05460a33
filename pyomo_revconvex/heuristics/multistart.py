"""The multistart heuristic, for small models.

The tree's own descent takes LP steps, which stall on curved equalities and stay near its boxes.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from pyomo_revconvex import parameters
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.heuristics.local_nlp import SmoothProgram
from pyomo_revconvex.heuristics.scheduler import Heuristic, Hint
from pyomo_revconvex.problem import Problem

_JUDGING_WORK = 150


class Multistart(Heuristic):
    """Runs a local NLP solver from random points of the root's box."""

    share, delay = parameters.MULTISTART_SHARE, parameters.MULTISTART_DELAY
    failures_to_halve = parameters.MULTISTART_FAILURES_TO_HALVE

    def __init__(self, search: Search, problem: Problem) -> None:
        super().__init__(search, problem)
        self._random = np.random.default_rng(0)
        self._integers = np.flatnonzero(problem.integer[: problem.variable_count])

    def is_ready(self, hint: Hint) -> bool:
        problem = self.problem
        is_small = problem.variable_count <= parameters.MULTISTART_MOST_VARIABLES
        is_small &= math.prod(problem.matrix.shape) <= parameters.MULTISTART_MOST_ENTRIES
        return is_small and bool(problem.nonconvex)

    @cached_property
    def _smooth(self) -> SmoothProgram:
        return SmoothProgram(self.search, self.problem)

    def run(self, hint: Hint) -> None:
        """Descend from a random point with the integers relaxed, and again with them rounded."""
        problem, own = self.problem, slice(len(self.problem.cost))
        lower, upper = hint.lower[own].copy(), hint.upper[own].copy()
        for group in problem.either_or:
            gap = self._random.choice(group)
            lower[gap] = upper[gap] = 0.0
        centre, fractions = np.clip(0.0, lower, upper), self._random.random((2, len(lower)))
        # The good values of a wide range are as likely to be small as to be large.
        reach = np.minimum(upper - lower, np.maximum(np.abs(centre), 1.0) * 1000 ** fractions[0])
        low, high = np.maximum(lower, centre - reach), np.minimum(upper, centre + reach)
        x = self._smooth.descend(low + fractions[1] * (high - low), lower, upper)
        if (is_whole := problem.integer).any():
            rounded = np.clip(np.floor(x + self._random.uniform(0.2, 0.8)), lower, upper)
            x[is_whole] = lower[is_whole] = upper[is_whole] = rounded[is_whole]
            x = self._smooth.descend(x, lower, upper)
        self._step_integers(x)

    def _step_integers(self, x: Floats) -> None:
        """Offer the point, after moving single integers for as long as that makes it better."""
        search, problem = self.search, self.problem

        def merit(point: Floats) -> tuple[float, float]:
            search.context.work.add(_JUDGING_WORK)
            search.accept(found := search.judge(point))
            return max(found.strict_violation, search.tolerance), found.objective

        best = merit(x)
        for _ in range(len(self._integers)):
            search.clock.check()
            start, is_moving = x, False
            for column in self._integers.tolist():
                for value in (start[column] - 1, start[column] + 1):
                    if problem.lower[column] <= value <= problem.upper[column]:
                        (moved := x.copy())[column] = value
                        if (found := merit(moved)) < best:
                            x, best, is_moving = moved, found, True
            if not is_moving:
                return
