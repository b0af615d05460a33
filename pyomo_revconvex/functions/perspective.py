"""Homogeneous functions of two forms, such as a part-load curve or an entropy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.functions import intervals
from pyomo_revconvex.functions.base import Box, Function, Inequality, Numbers, Operations, Shape
from pyomo_revconvex.functions.intervals import NONNEGATIVE, Interval
from pyomo_revconvex.functions.univariate import Univariate


@dataclass(frozen=True)
class LogMean(Univariate):
    """`(y - 1) / log(y)`, the logarithmic mean of y and 1, which is 1 where they are equal."""

    domain = NONNEGATIVE

    def value(self, *args: Numbers) -> Numbers:
        y = args[0]
        return np.where((y == 1) | np.isinf(y), y, np.divide(y - 1, np.log(y)))[()]

    def slope(self, y: Numbers) -> Numbers:
        log = np.log(y)
        series = 1 / 2 - log / 6 + log * log / 24
        slope = np.where(
            abs(log) < tolerances.LOG_MEAN_SERIES, series, (np.expm1(-log) + log) / log**2
        )
        return np.where(np.isinf(log), np.exp(-log), slope)[()]

    def is_rising(self, y: float) -> bool:
        return True

    def bend(self, y: float) -> float:
        return -1.0

    def write(self, operations: Operations, *args: Any) -> Any:
        return (args[0] - 1) / operations["log"](args[0])


@dataclass(frozen=True)
class Perspective(Function):
    """`b * curve(a / b)`, where b is not negative. It bends as the curve does.

    Each line under the curve gives a valid cut through the origin.
    """

    curve: Univariate

    def value(self, *args: Numbers) -> Numbers:
        a, b = args
        ratio, inside = self._ratio(a, b)
        # Beyond the curve's domain it goes on straight, so that a tangent there is still valid.
        beyond = np.where(ratio == inside, 0.0, self.curve.slope(inside) * (a - inside * b))
        return np.maximum(b, tolerances.TINY**0.5) * self.curve.value(inside) + beyond

    def gradient(self, *args: Numbers) -> tuple[Numbers, Numbers]:
        ratio = self._ratio(*args)[1]
        slope = self.curve.slope(ratio)
        return slope, self.curve.value(ratio) - np.where(ratio == 0, 0.0, ratio * slope)

    def range(self, box: Box) -> Interval:
        # At b = 0 the value is a limit, which is not zero if the curve grows without end.
        divisors = box[1][0], max(box[1][1], tolerances.TINY)
        low, high = intervals.multiply(divisors, self.curve.range(self._ratios(box)))
        slopes = self.shape(box).slopes
        if all(slopes) and box[1][0] > 0 and np.isfinite(box).all():
            corners = np.array([ends[::slope] for ends, slope in zip(box, slopes, strict=True)])
            if np.array_equal(*self._ratio(*corners)):
                rounding = tolerances.LAST_DIGITS * np.abs(corners).sum(axis=0) * [-1, 1]
                least, most = (self.value(*corners) + rounding).tolist()
                return max(low, least), min(high, most)
        return low, high

    def shape(self, box: Box) -> Shape:
        ((low, high),) = ratios = self._ratios(box)
        shape = self.curve.shape(ratios)
        # Between these ratios the derivative by b is monotone.
        knots = [low, high, min(max(0.0, low), high), *self.curve.breaks_in((low, high))]
        places = np.clip(knots, -tolerances.NO_BOUND, tolerances.NO_BOUND)
        by_b = self.gradient(places, np.ones(len(places)))[1]
        noise = tolerances.SLIVER * np.abs(self.curve.value(places))
        slope = 1 if (by_b >= noise).all() else -1 if (by_b <= -noise).all() else 0
        return Shape((shape.slopes[0], slope), shape.convex, shape.concave)

    def widen(self, box: Box) -> Box:
        return box

    def narrow(self, box: Box, result: Interval) -> Box:
        ratios = self.curve.narrow(self._ratios(box), intervals.other_factor(result, box[1]))[0]
        if ratios[0] > ratios[1] or not box[1][0] > 0:
            return box
        return intervals.multiply(ratios, box[1]), intervals.other_factor(box[0], ratios)

    def estimator_count(self, box: Box, sign: int) -> int:
        return self.curve.estimator_count(self._ratios(box), sign)

    def estimators(self, box: Box, result: Interval, sign: int) -> list[Inequality]:
        return _cuts(self.curve.estimators(self._ratios(box), intervals.EVERYTHING, sign))

    def estimators_at(self, box: Box, point: Sequence[float], sign: int) -> list[Inequality]:
        ratio = float(self._ratio(*point)[1])
        return _cuts(self.curve.estimators_at(self._ratios(box), [ratio], sign))

    def limit(self, *args: float) -> float:
        return np.nan

    def write(self, operations: Operations, *args: Any) -> Any:
        return args[1] * self.curve.write(operations, args[0] / args[1])

    def _ratio(self, *args: Numbers) -> tuple[Numbers, Numbers]:
        """Return the ratio, and the nearest one in the curve's domain."""
        ratio = args[0] / np.maximum(args[1], tolerances.TINY**0.5)
        return ratio, np.clip(ratio, *self.curve.domain)

    def _ratios(self, box: Box) -> Box:
        divisors = max(box[1][0], 0.0), max(box[1][1], 0.0)
        low, high = np.clip(
            intervals.multiply(box[0], intervals.reciprocal(divisors)), *self.curve.domain
        )
        return [(float(low), float(high))]


def _cuts(lines: list[Inequality]) -> list[Inequality]:
    return [Inequality((slope, -limit, weight), 0.0) for (slope, weight), limit in lines]
