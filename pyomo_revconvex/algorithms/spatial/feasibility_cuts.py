"""Rows on the forms alone, learned from boxes that proved to be empty.

A typical one says that the outputs of all plants add up to the demand. No single row of the model
says so, but the LP's proof that a box is empty is a sum of rows that does.
"""

from __future__ import annotations

import math
from collections import deque
from operator import mul

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.algorithms.spatial.splitting import FormBox
from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.core.context import Context
from pyomo_revconvex.problem import Problem

_MOST_KEPT = 3


class FeasibilityCuts:
    def __init__(self, problem: Problem, forms: Indices, context: Context) -> None:
        self._problem, self._forms, self._context = problem, forms, context
        reach = np.maximum(-problem.lower, problem.upper)
        self._reach = np.where(reach < math.inf, reach, 0.0)
        self._rows: deque[tuple[list[float], float, float]] = deque(maxlen=_MOST_KEPT)

    def learn(self, multipliers: Floats) -> None:
        """Add up the rows. Any multipliers give a valid row, so nothing rests on their accuracy."""
        problem, matrix = self._problem, self._problem.matrix
        multipliers = multipliers[: matrix.shape[0]]
        entries = matrix.data * np.repeat(multipliers, np.diff(matrix.indptr))
        total = np.bincount(matrix.indices, entries, matrix.shape[1])
        weights = total[self._forms]
        total[self._forms] = 0.0
        factors = np.concatenate([multipliers, -total])
        used = factors.nonzero()[0]
        ends = factors[used] * [
            np.concatenate([problem.row_lower, problem.lower])[used],
            np.concatenate([problem.row_upper, problem.upper])[used],
        ]
        least, most = ends.min(axis=0), ends.max(axis=0)
        # The row gives way by the leeway, so as to ask no more than the LPs do.
        infeasibility_tol = self._context.numerics.infeasibility_tol
        rounding = tolerances.CANCELLED * float(np.abs(entries).dot(self._reach[matrix.indices]))
        low = float(least.sum() - infeasibility_tol * np.abs(least).sum()) - rounding
        high = float(most.sum() + infeasibility_tol * np.abs(most).sum()) + rounding
        if np.count_nonzero(weights) > 1 and (low > -math.inf or high < math.inf):
            self._rows.append((weights.tolist(), low, high))

    def tighten(self, box: FormBox) -> FormBox | None:
        """Return the part of a finite box that the rows allow, if there is any."""
        if not self._rows:
            return box
        # On so few numbers, plain Python is the faster.
        lower, upper = box.lower.tolist(), box.upper.tolist()
        for weights, low, high in self._rows:
            starts, stops = list(map(mul, weights, lower)), list(map(mul, weights, upper))
            padding = self._context.numerics.infeasibility_tol * (
                sum(map(abs, starts)) + sum(map(abs, stops))
            )
            # How far the sum may rise from its least, and fall from its greatest.
            rise = high + padding - sum(map(min, starts, stops))
            fall = sum(map(max, starts, stops)) + padding - low
            if rise < 0 or fall < 0:
                return None
            for axis, weight in enumerate(weights):
                if abs(stops[axis] - starts[axis]) > min(rise, fall):
                    up, down = (rise, fall) if weight > 0 else (fall, rise)
                    lower[axis], upper[axis] = (
                        max(lower[axis], upper[axis] - down / abs(weight)),
                        min(upper[axis], lower[axis] + up / abs(weight)),
                    )
        return FormBox(np.array(lower), np.array(upper))
