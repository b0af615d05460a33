"""Cuts on the products of factors that only RLT cuts and threshold cuts use.

The square of any combination of two factors is not negative, and is linear in those products. So
a sum of RLT cuts whose quadratic part is convex loses nothing by the products that it is made of.

References
----------
H. D. Sherali and B. M. P. Fraticelli, Enhancing RLT relaxations via a new class of semidefinite
cuts, Journal of Global Optimization 22 (2002).
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.core.cuts import LocalCut, Separator
from pyomo_revconvex.core.solution import Solution
from pyomo_revconvex.functions import SQUARE
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.subsolvers.lifted_lp import LiftedLp

_Entries = tuple[tuple[int, float], ...]


class MomentSeparator(Separator[Solution, LiftedLp]):
    """Adds McCormick's rows of the moments, and tangents of squares of one or two factors."""

    def __init__(self, problem: Problem) -> None:
        self._moments = problem.moments
        terms = (*problem.convex, *problem.nonconvex) if problem.moments else ()
        self._squares = {t.args[0]: t.result for t in terms if t.function == SQUARE}
        self._squares |= {t.args[0]: t.result for t in problem.moments if len(set(t.args)) == 1}

    def separate(self, solution: Solution, lp: LiftedLp) -> None:
        x, cuts = solution.x, []
        lower, upper = lp.program.data.problem.lower, lp.program.data.problem.upper
        for function, result, (a, b), _ in self._moments:
            box = lp.box_of((a, b))
            candidates: list[tuple[_Entries, float, list[tuple[int, float, float]]]] = [
                (((a, slopes[0]), (b, slopes[1]), (result, slopes[2])), limit, lp.scope((a, b)))
                for sign in ((-1,) if a == b else (1, -1))
                for slopes, limit in function.estimators(box, (-math.inf, math.inf), sign)
            ]
            # For a square, both of McCormick's upper rows are its secant.
            del candidates[1 if a == b else 4 :]
            candidates.append((*self._tangent(solution, a, b, result), []))
            area = (box[0][1] - box[0][0]) * (box[1][1] - box[1][0])
            least = parameters.LEAST_MOMENT_DEPTH * area
            least = max(least, tolerances.CUT_RESOLUTION * lp.program.scales[result])
            for entries, limit, scope in candidates:
                if least < sum(value * x.item(j) for j, value in entries) - limit < math.inf:
                    row = dict.fromkeys((j for j, _ in entries), 0.0)
                    size = abs(limit)
                    for j, value in entries:
                        row[j] += value
                        size += abs(value) * max(-lower.item(j), upper.item(j))
                    limit += tolerances.ROUNDING * size
                    cuts.append(LocalCut(list(row), list(row.values()), limit, scope))
        lp.program.context.work.add(30 * len(self._moments))
        lp.add(cuts)

    def _tangent(self, solution: Solution, a: int, b: int, result: int) -> tuple[_Entries, float]:
        """Return the entries and the limit of `-(a + ratio * b - level) ** 2 <= 0` at its worst."""
        x = solution.x
        if a == b:
            return ((a, 2 * x.item(a)), (result, -1.0)), x.item(a) ** 2
        first, second = self._squares[a], self._squares[b]
        centre = x[[a, b]]
        spread = x[np.array([[first, result], [result, second]])] - np.outer(centre, centre)
        u, v = np.linalg.eigh(spread)[1][:, 0].tolist()
        level = u * x.item(a) + v * x.item(b)
        entries = (a, 2 * u * level), (b, 2 * v * level), (result, -2 * u * v)
        return (*entries, (first, -u * u), (second, -v * v)), level * level
