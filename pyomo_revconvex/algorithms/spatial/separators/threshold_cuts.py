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
from typing import NamedTuple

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
        self._problem, self._families = problem, []
        self._is_limit = np.zeros(len(problem.row_lower), bool)
        products = product_columns(problem)
        has_squares = any(factor in own for factor, own in products.items())
        for each in find_limited_sums(problem) if has_squares else ():
            moments = [products[each.factors[0]].get(other, -1) for other in each.factors]
            if min(moments) >= 0:
                self._families.append(_CutFamily(problem, each, np.array(moments)))
                self._is_limit[each.rows] = True

    def separate(self, solution: Solution, lp: LiftedLp) -> None:
        # Rows that hold only within the tolerance would give cuts that magnify what they miss.
        if not self._families or solution.row_relaxation:
            return
        problem, duals = self._problem, solution.duals[: len(self._is_limit)]
        costs = problem.cost - (duals * ~self._is_limit) @ problem.matrix
        cuts = (family.cut(solution.x, costs, lp) for family in self._families)
        lp.add([cut for cut in cuts if cut])


class _Parabola(NamedTuple):
    """The kinks at these thresholds are together under `bend * d ** 2 + height`.

    Here `d` is the distance of `t` from the LP's point, and the thresholds are measured like it.
    """

    thresholds: Floats
    bend: float
    height: float


class _CutFamily:
    """The cuts of one sum."""

    def __init__(self, problem: Problem, found: LimitedSum, moments: Indices) -> None:
        self._sum, self._square = found, moments.item(0)
        ends = found.weights * np.array([problem.lower, problem.upper])[:, found.columns]
        self._bounds = np.zeros((2, *found.low.shape))
        self._bounds[:, :, -1] = np.sort(ends, axis=0)
        parts = [found.term.result, found.partner], moments, found.factors, found.columns
        self._columns, self._places = np.unique(np.concatenate(parts), return_inverse=True)

    def cut(self, x: Floats, costs: Floats, lp: LiftedLp) -> LocalCut | None:
        """Return a cut that x violates. Of equally full summands, that of least cost goes first."""
        (_, result, _, sign), side, partner, constant, columns, weights, factors, *_ = self._sum
        point = np.append(x[factors], 1.0)
        error = sign * (point.item(0) * x.item(partner) - x.item(result))
        if error <= (resolution := tolerances.CUT_RESOLUTION * lp.program.scales[result]):
            return None
        lp.program.context.work.add(200 + self._bounds.size / 20)
        low, high = self._limits_at(point)
        spans = (high - low) @ point
        levels = np.where(spans > 0, (weights * x[columns] - low @ point) / spans, 0.0).clip(0, 1)
        middles = low + levels[:, None] * (high - low)
        if (curvature := -side * middles[:, 0].sum()) <= 0:
            return None
        box = np.array([np.append(ends[factors], 1.0) for ends in lp.box])
        widths = ((high - low) * box[:, None]).max(axis=0).sum(axis=1).clip(0)
        order = np.lexsort((costs[columns] / weights, np.round(-levels / tolerances.TIE_BREAK)))
        distances, variance = side * (box[:, 0] - point[0]), x[self._square] - point[0] ** 2
        parabola = _parabola_over(widths, levels, order, np.sort(distances), curvature, variance)
        values, limit = self._row(middles, parabola, point.item(0), (side * box[:, 0]).min())
        reach = np.abs(box).max(axis=0)
        size = ((np.abs(low) + np.abs(high)) @ reach).sum() + abs(constant)
        size = (size + parabola.bend * reach[0]) * reach[0]
        limit += (tolerances.ROUNDING + lp.program.present_infeasibility_tol) * size
        depth = values @ x[self._columns] - limit
        if not max(parameters.LEAST_RLT_DEPTH * error, resolution) < depth < math.inf:
            return None
        is_used = values != 0
        return LocalCut(self._columns[is_used], values[is_used], limit, lp.scope(factors.tolist()))

    def _row(
        self, middles: Floats, parabola: _Parabola, centre: float, start: float
    ) -> tuple[Floats, float]:
        """Multiply out `t * y <= start * y + (t - start) * sum`, where t is at least `start`."""
        (*_, sign), side, _, constant, _, weights, *_ = self._sum
        thresholds, bend = parabola.thresholds + side * centre - start, parabola.bend
        total = middles.sum(axis=0)
        total[-1] += constant
        linear = start * total + thresholds @ middles
        on_moments, on_factors = -side * total[:-1], linear[:-1].copy()
        on_moments[0] -= bend
        on_factors[0] += 2 * bend * centre - side * total[-1]
        parts = [-sign, sign * side * start], on_moments, on_factors, -thresholds * weights
        values = np.bincount(self._places, np.concatenate(parts)).astype(float)
        return values, parabola.height + bend * centre**2 - linear.item(-1)

    def _limits_at(self, point: Floats) -> tuple[Floats, Floats]:
        """Return the summands' affine limits, or their bounds where those are tighter."""
        (lower, upper), low, high = self._bounds, self._sum.low, self._sum.high
        return (
            np.where((lower[:, -1] > low @ point)[:, None], lower, low),
            np.where((upper[:, -1] < high @ point)[:, None], upper, high),
        )


def _parabola_over(
    widths: Floats, levels: Floats, order: Indices, ends: Floats, curvature: float, variance: float
) -> _Parabola:
    """Return thresholds that rise in this order, and a parabola over their kinks between the ends.

    The levels fall in that order. At the LP's point, `d ** 2` counts as the `variance`.
    """
    widths, levels = widths[order], levels[order]
    # The slope of the kinks together, before each threshold and after the last.
    slopes = np.append(0.0, widths.cumsum()) - widths @ levels
    # At the point, the cut is off by about `bend * variance + spread / (4 * bend)`.
    spread = -np.diff(levels, prepend=1.0, append=0.0) @ slopes**2
    best = math.sqrt(max(spread, 0.0) / variance) / 2 if variance > 0 else math.inf
    least, most = parameters.THRESHOLD_BENDS
    bend = min(max(best, least * curvature), most * curvature)
    thresholds = np.clip((slopes[:-1] + slopes[1:]) / (4 * bend), *ends)
    heights = (widths * levels) @ thresholds - np.append(0.0, (widths * thresholds).cumsum())
    tops = np.clip(slopes / (2 * bend), *ends)
    height = float((heights + (slopes - bend * tops) * tops).max())
    return _Parabola(thresholds[order.argsort()], bend, height)
