"""Threshold cuts: a factor times a sum whose summands that factor limits, as a price does sales.

Take a summand `z` between two limits, and a threshold `c`. Then `(t - c) * z` is largest with `z`
at its upper limit where `t` is over the threshold, and at its lower one elsewhere. That leaves a
kink in `t` for each summand. An RLT cut puts a secant over each kink, and so loses a little on
every summand. Here the thresholds are spaced so that all kinks together follow one parabola, and
that is paid for by the curvature which the falling limits give the product. Like a polymatroid
cut, the deepest takes the summands from the fullest to the emptiest.

With `m` for the point of a summand's range at which the LP's solution is, and `r` for its level
there between 0 and 1, the cut adds up

    t * z  <=  t * m + c * (z - m) + width * (max(t - c, 0) - r * (t - c)).

The limits, and so `m`, are affine in the factors, whose products have columns: the moments.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.algorithms.spatial.separators.factor_rows import product_columns
from pyomo_revconvex.algorithms.spatial.separators.limited_sums import LimitedSum, find_limited_sums
from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.core.cuts import LocalCut, Separator
from pyomo_revconvex.core.solution import Solution
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.subsolvers.lifted_lp import LiftedLp


class ThresholdSeparator(Separator[Solution, LiftedLp]):
    """Adds a cut for each violated product of a factor and a limited sum."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._sums = problem, []
        self._is_limit = np.zeros(len(problem.row_lower), bool)
        products = product_columns(problem)
        for each in find_limited_sums(problem):
            moments = [products[each.factors[0]].get(other, -1) for other in each.factors]
            if min(moments) >= 0:
                self._sums.append(_CutFamily(problem, each, np.array(moments)))
                self._is_limit[each.rows] = True

    def separate(self, solution: Solution, lp: LiftedLp) -> None:
        # Rows that hold only within the tolerance would give cuts that magnify what they miss.
        if not self._sums or solution.row_relaxation:
            return
        problem, duals = self._problem, solution.duals[: len(self._is_limit)]
        costs = problem.cost - (duals * ~self._is_limit) @ problem.matrix
        cuts = (family.cut(solution.x, costs, lp) for family in self._sums)
        lp.add([cut for cut in cuts if cut])


class _CutFamily:
    """The cuts of one sum. Within, `t` is measured from the lower end of its range."""

    def __init__(self, problem: Problem, found: LimitedSum, moments: Indices) -> None:
        self._sum, self._moments = found, moments
        ends = found.weights * np.array([problem.lower, problem.upper])[:, found.columns]
        self._bounds = np.zeros((2, *found.low.shape))
        self._bounds[:, :, -1] = np.sort(ends, axis=0)
        parts = [found.term.result, found.partner], moments, found.factors, found.columns
        self._columns, self._places = np.unique(np.concatenate(parts), return_inverse=True)

    def cut(self, x: Floats, costs: Floats, lp: LiftedLp) -> LocalCut | None:
        """Return a cut that x violates. Of equally full summands, that of least cost goes first."""
        (_, result, _, sign), side, partner, constant, columns, weights, factors, *_ = self._sum
        factor, context = factors.item(0), lp.program.context
        error = sign * (x.item(factor) * x.item(partner) - x.item(result))
        least = tolerances.CUT_RESOLUTION * lp.program.scales[result]
        if error <= least:
            return None
        context.work.add(200 + self._bounds.size / 20)
        box, point = (
            np.array([np.append(end[factors], 1.0) for end in lp.box]),
            np.append(x[factors], 1.0),
        )
        low, high = self._limits_at(point)
        spans = (high - low) @ point
        levels = np.where(spans > 0, (weights * x[columns] - low @ point) / spans, 0.0).clip(0, 1)
        middles = low + levels[:, None] * (high - low)
        total = middles.sum(axis=0)
        total[-1] += constant
        if (curvature := -side * total.item(0)) <= 0:
            return None
        start, end = sorted(side * box[:, 0])
        widths = ((high - low) * box[:, None]).max(axis=0).sum(axis=1).clip(0)
        order = np.lexsort((costs[columns] / weights, np.round(-levels / tolerances.TIE_BREAK)))
        centre, thresholds = x.item(factor), np.empty(len(order))
        variance = x.item(self._moments[0]) - centre**2
        thresholds[order], bend, excess = _parabola(
            widths[order],
            levels[order],
            (start - side * centre, end - side * centre),
            curvature,
            variance,
        )
        thresholds += side * centre - start
        linear = start * total + thresholds @ middles
        on_moments, on_factors = -side * total[:-1], linear[:-1].copy()
        on_moments[0] -= bend
        on_factors[0] += 2 * bend * centre - side * total[-1]
        parts = [-sign, sign * side * start], on_moments, on_factors, -thresholds * weights
        values = np.bincount(self._places, np.concatenate(parts)).astype(float)
        reach = np.abs(box).max(axis=0)
        size = ((np.abs(low) + np.abs(high)) @ reach).sum() + abs(constant) + bend * reach[0]
        margin = (tolerances.ROUNDING + lp.program.present_infeasibility_tol) * size * reach[0]
        limit = excess + bend * centre**2 - linear[-1] + margin
        depth = values @ x[self._columns] - limit
        if not max(parameters.LEAST_RLT_DEPTH * error, least) < depth < math.inf:
            return None
        is_used = values != 0
        return LocalCut(self._columns[is_used], values[is_used], limit, lp.scope(factors.tolist()))

    def _limits_at(self, point: Floats) -> tuple[Floats, Floats]:
        """Return the summands' affine limits, or their bounds where those are tighter."""
        (lower, upper), low, high = self._bounds, self._sum.low, self._sum.high
        return (
            np.where((lower[:, -1] > low @ point)[:, None], lower, low),
            np.where((upper[:, -1] < high @ point)[:, None], upper, high),
        )


def _parabola(
    widths: Floats, levels: Floats, ends: tuple[float, float], curvature: float, variance: float
) -> tuple[Floats, float, float]:
    """Return (thresholds, a, b) such that the kinks are under `a * t ** 2 + b` between the ends.

    The levels fall, and `t` is measured from the LP's point, where `t ** 2` counts as `variance`.
    """
    # The slope of the kinks together, before each threshold and after the last.
    slopes = np.append(0.0, widths.cumsum()) - widths @ levels
    # At the point, the cut is off by about `a * variance + spread / (4 * a)`.
    spread = -np.diff(levels, prepend=1.0, append=0.0) @ slopes**2
    best = math.sqrt(max(spread, 0.0) / variance) / 2 if variance > 0 else math.inf
    least, most = parameters.THRESHOLD_BENDS
    bend = min(max(best, least * curvature), most * curvature)
    thresholds = np.clip((slopes[:-1] + slopes[1:]) / (4 * bend), *ends)
    heights = (widths * levels) @ thresholds - np.append(0.0, (widths * thresholds).cumsum())
    tops = np.clip(slopes / (2 * bend), *ends)
    return thresholds, bend, float((heights + (slopes - bend * tops) * tops).max())
