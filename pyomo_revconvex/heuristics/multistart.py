"""Looking for good points of a small model from many starts, beside the tree. It proves nothing.

The tree's own descent takes LP steps, which stall on curved equalities and stay near its boxes.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.heuristics.local_nlp import SmoothProgram
from pyomo_revconvex.problem import Problem

_MOST_VARIABLES, _MOST_ENTRIES = 100, 200_000
# Most small models are proved within this work.
_HEAD_START = 60_000
# The share of the tree's work that the starts get; it halves after so many that gain nothing.
_FIRST_SHARE, _FAILURES_TO_HALVE = 0.25, 4
_JUDGING_WORK = 150


def with_multistart(
    search: Search, problem: Problem, box: tuple[Floats, Floats], steps: Iterator[float]
) -> Iterator[float]:
    """Yield the tree's bounds, and between them search the box, which the tree may shrink."""
    rows, columns = problem.matrix.shape
    is_small = problem.variable_count <= _MOST_VARIABLES and rows * columns <= _MOST_ENTRIES
    if not (is_small and problem.nonconvex):
        yield from steps
        return
    multistart, context, failures = _Multistart(search, problem), search.context, 0
    credit, seen = -_HEAD_START * _FIRST_SHARE, context.work.total
    for bound in steps:
        credit += (context.work.total - seen) * _FIRST_SHARE / (1 + failures / _FAILURES_TO_HALVE)
        while credit > 0 and not search.is_finished:
            before, cutoff = context.work.total, search.cutoff
            multistart.try_start(*box)
            credit -= context.work.total - before
            failures = failures + 1 if search.cutoff >= cutoff - search.gap_at(search.cutoff) else 0
        yield bound
        seen = context.work.total


class _Multistart:
    def __init__(self, search: Search, problem: Problem) -> None:
        self._search, self._problem = search, problem
        self._random = np.random.default_rng(0)
        self._integers = np.flatnonzero(problem.integer[: problem.variable_count])

    @cached_property
    def _smooth(self) -> SmoothProgram:
        return SmoothProgram(self._search, self._problem)

    def try_start(self, lower: Floats, upper: Floats) -> None:
        """Descend from a random point with the integers relaxed, and again with them rounded."""
        problem, lower, upper = self._problem, lower.copy(), upper.copy()
        for group in problem.either_or:
            gap = self._random.choice(group)
            lower[gap] = upper[gap] = 0.0
        centre, shares = np.clip(0.0, lower, upper), self._random.random((2, len(lower)))
        # The good values of a wide range are as likely to be small as to be large.
        reach = np.minimum(upper - lower, np.maximum(np.abs(centre), 1.0) * 1000 ** shares[0])
        low, high = np.maximum(lower, centre - reach), np.minimum(upper, centre + reach)
        x = self._smooth.descend(low + shares[1] * (high - low), lower, upper)
        if (is_whole := problem.integer).any():
            rounded = np.floor(x + self._random.uniform(0.2, 0.8))
            x[is_whole] = lower[is_whole] = upper[is_whole] = np.clip(rounded, lower, upper)[
                is_whole
            ]
            x = self._smooth.descend(x, lower, upper)
        self._step_integers(x)

    def _step_integers(self, x: Floats) -> None:
        """Offer the point, after moving single integers for as long as that makes it better."""
        search, problem = self._search, self._problem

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
