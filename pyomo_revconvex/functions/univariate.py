"""Functions of one argument. Each names its breakpoints; the base class derives the rest."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import copysign, exp, inf, isfinite, isinf

import numpy as np
from numpy.polynomial import polynomial

from pyomo_revconvex import tolerances
from pyomo_revconvex.functions.base import Box, Function, Inequality, Numbers, Shape
from pyomo_revconvex.functions.intervals import EVERYTHING, NONNEGATIVE, Interval


class Univariate(Function):
    """A function that is monotone between turning points and bends one way between inflections."""

    turning_points: tuple[float, ...] = ()
    inflections: tuple[float, ...] = ()

    @abstractmethod
    def slope(self, y: Numbers) -> Numbers:
        """Return the derivative."""

    @abstractmethod
    def bend(self, y: float) -> float:
        """Return a number with the sign of the second derivative."""

    def is_rising(self, y: float) -> bool:
        return bool(self.slope(y) >= 0)

    def inverse(self, value: float, piece: Interval) -> Interval:
        """Return an interval round the point of a monotone piece that has this value."""
        low, high = piece
        direction = 1 if self.is_rising(_inside(low, high)) else -1
        for _ in range(2200 if isinf(high - low) else 60):
            middle = _inside(low, high)
            if not low < middle < high:
                break
            if direction * (self.value(middle) - value) < 0:
                low = middle
            else:
                high = middle
        return low, high

    def gradient(self, *args: Numbers) -> tuple[Numbers]:
        return (self.slope(args[0]),)

    def range(self, box: Box) -> Interval:
        values = [float(self.value(y)) for y in self._knots(box[0], self.turning_points)]
        return min(values), max(values)

    def gradient_range(self, box: Box) -> Box:
        slopes = [float(self.slope(y)) for y in self._knots(box[0], self.inflections)]
        return [(min(slopes), max(slopes))]

    def shape(self, box: Box) -> Shape:
        rising = {self.is_rising(y) for y in self._samples(box[0], self.turning_points)}
        bends = [self.bend(y) for y in self._samples(box[0], self.inflections)]
        monotone = len(rising) == 1
        slope = (1 if True in rising else -1) if monotone else 0
        return Shape((slope,), bool(min(bends) >= 0), bool(max(bends) <= 0), monotone, monotone)

    def widen(self, box: Box) -> Box:
        low, high = self._knots(box[0], ())
        shape = self.shape(box)
        breaks = self.turning_points if shape.slopes[0] else ()
        if shape.convex or shape.concave:
            breaks += self.inflections
        below = max((y for y in breaks if y <= low), default=self.domain[0])
        above = min((y for y in breaks if y >= high), default=self.domain[1])
        return [(below, above)]

    def narrow(self, box: Box, result: Interval) -> Box:
        lowest, highest = inf, -inf
        for piece in pairwise(self._knots(box[0], self.turning_points)):
            first, last = float(self.value(piece[0])), float(self.value(piece[1]))
            if max(first, last) < result[0] or min(first, last) > result[1]:
                continue
            start, end = (min(max(value, result[0]), result[1]) for value in (first, last))
            lowest = min(lowest, piece[0] if start == first else self.inverse(start, piece)[0])
            highest = max(highest, piece[1] if end == last else self.inverse(end, piece)[1])
        return [(lowest, highest)]

    def estimator_count(self, box: Box, sign: int) -> int:
        return 1 if self.shape(box).is_convex(-sign) else 3

    def estimators(self, box: Box, result: Interval, sign: int) -> list[Inequality]:
        low, high = self._knots(box[0], ())
        bends = [sign * self.bend(y) for y in self._samples((low, high), self.inflections)]
        if max(bends) <= 0:
            lines = [self.secant(low, high)]
        elif min(bends) >= 0:
            lines = [(y, float(self.slope(y))) for y in (low, _inside(low, high), high)]
        else:
            return []
        return [
            Inequality((sign * slope, -sign), sign * (slope * y - float(self.value(y))))
            for y, slope in lines
        ]

    def secant(self, low: float, high: float) -> tuple[float, float]:
        """Return an end of the chord and its slope, which is a limit if an end is infinite."""
        if isinf(high):
            return low, float(self.slope(high))
        if isinf(low):
            return high, float(self.slope(low))
        # The end nearer to zero carries less rounding error into the line's constant.
        end = low if abs(low) <= abs(high) else high
        return end, float(self.value(high) - self.value(low)) / (high - low) if high > low else 0.0

    def _knots(self, interval: Interval, breaks: tuple[float, ...]) -> list[float]:
        # Trees call this for every term of every node, so it spares each call that it can.
        (low, high), (first, last) = interval, self.domain
        low, high = (first if first > low else low), (last if last < high else high)
        if not breaks:
            return [low, high if high > low else low]
        return [low, *[y for y in breaks if low < y < high], high if high > low else low]

    def _samples(self, interval: Interval, breaks: tuple[float, ...]) -> list[float]:
        """Return a point of each piece; a sign that holds at the point holds on the piece."""
        return [_inside(*piece) for piece in pairwise(self._knots(interval, breaks))]


def _inside(low: float, high: float) -> float:
    if isinf(low):
        return 0.0 if isinf(high) else high - max(1.0, abs(high))
    return low + max(1.0, abs(low)) if isinf(high) else (low + high) / 2


@dataclass(frozen=True)
class Power(Univariate):
    """y ** exponent. Unless the exponent is a positive integer, y is not negative."""

    exponent: float

    def __post_init__(self) -> None:
        if self.exponent < 0 or self.exponent % 1:
            object.__setattr__(self, "domain", NONNEGATIVE)
        else:
            breaks = "inflections" if self.exponent % 2 else "turning_points"
            object.__setattr__(self, breaks, (0.0,))

    def value(self, *args: Numbers) -> Numbers:
        y = args[0]
        # Adding zero turns -0.0, whose negative powers may be -inf, into 0.0.
        return y * y if self.exponent == 2 else np.power(y + 0.0, self.exponent)

    def slope(self, y: Numbers) -> Numbers:
        return 2 * y if self.exponent == 2 else self.exponent * np.power(y + 0.0, self.exponent - 1)

    def is_rising(self, y: float) -> bool:
        return y >= 0 if self.turning_points else self.exponent > 0

    def bend(self, y: float) -> float:
        return y if self.inflections else self.exponent * (self.exponent - 1)

    def inverse(self, value: float, piece: Interval) -> Interval:
        side = value if self.inflections else -1.0 if piece[0] < 0 else 1.0
        root = copysign(float(np.power(abs(value), 1 / self.exponent)), side)
        return root, root


@dataclass(frozen=True)
class Exp(Univariate):
    def value(self, *args: Numbers) -> Numbers:
        return np.exp(args[0])

    def slope(self, y: Numbers) -> Numbers:
        return np.exp(y)

    def bend(self, y: float) -> float:
        return 1.0

    def inverse(self, value: float, piece: Interval) -> Interval:
        return (float(np.log(value)),) * 2


@dataclass(frozen=True)
class Log(Univariate):
    domain = NONNEGATIVE

    def value(self, *args: Numbers) -> Numbers:
        return np.log(args[0])

    def slope(self, y: Numbers) -> Numbers:
        return np.divide(1.0, y + 0.0)

    def bend(self, y: float) -> float:
        return -1.0

    def inverse(self, value: float, piece: Interval) -> Interval:
        return (float(np.exp(value)),) * 2


@dataclass(frozen=True)
class XLogX(Univariate):
    domain = NONNEGATIVE
    turning_points = (exp(-1),)

    def value(self, *args: Numbers) -> Numbers:
        return args[0] * np.log(np.maximum(args[0], tolerances.TINY))

    def slope(self, y: Numbers) -> Numbers:
        return np.log(y) + 1

    def bend(self, y: float) -> float:
        return 1.0


@dataclass(frozen=True)
class Abs(Univariate):
    turning_points = (0.0,)

    def value(self, *args: Numbers) -> Numbers:
        return abs(args[0])

    def slope(self, y: Numbers) -> Numbers:
        return np.where(y < 0, -1.0, 1.0)

    def bend(self, y: float) -> float:
        return 1.0

    def inverse(self, value: float, piece: Interval) -> Interval:
        return (-value if piece[0] < 0 else value,) * 2


@dataclass(frozen=True)
class Polynomial(Univariate):
    """A polynomial of degree three or more; the constant coefficient comes first."""

    coefficients: tuple[float, ...]
    domain = EVERYTHING

    @cached_property
    def _derivatives(self) -> list[list[float]]:
        return [polynomial.polyder(self.coefficients, order).tolist() for order in (1, 2)]

    @cached_property
    def turning_points(self) -> tuple[float, ...]:  # type: ignore[override]
        return _sign_changes(self._derivatives[0])

    @cached_property
    def inflections(self) -> tuple[float, ...]:  # type: ignore[override]
        return _sign_changes(self._derivatives[1])

    def value(self, *args: Numbers) -> Numbers:
        return _horner(list(self.coefficients), args[0])

    def slope(self, y: Numbers) -> Numbers:
        return _horner(self._derivatives[0], y)

    def is_rising(self, y: float) -> bool:
        return _sign_at(y, self._derivatives[0], self.turning_points) > 0

    def bend(self, y: float) -> float:
        return _sign_at(y, self._derivatives[1], self.inflections)


def _horner(coefficients: list[float], y: Numbers) -> Numbers:
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * y + coefficient
    return total


def _sign_at(y: float, coefficients: list[float], changes: tuple[float, ...]) -> float:
    """Count sign changes down from infinity: evaluating could land on a double root."""
    return copysign(1.0, coefficients[-1]) * (-1 if sum(root > y for root in changes) % 2 else 1)


def _sign_changes(coefficients: list[float]) -> tuple[float, ...]:
    """Return where a polynomial changes sign.

    It is monotone between the sign changes of its derivative, so bisection finds every one;
    eigenvalue root finders can take a close pair of real roots for a complex pair.
    """
    changes: list[float] = []
    for order in range(len(coefficients) - 2, -1, -1):
        current = polynomial.polyder(coefficients, order).tolist()
        cauchy_bound = 1 + max(abs(c / current[-1]) for c in current[:-1])
        knots = sorted({-2 * cauchy_bound, *changes, 0.0, 2 * cauchy_bound})
        signed = [(y, value > 0) for y in knots if (value := _horner(current, y)) != 0]
        changes = [
            _bisect(current, low, high, rising)
            for (low, falling), (high, rising) in pairwise(signed)
            if falling != rising
        ]
    return tuple(y for y in changes if isfinite(y))


def _bisect(coefficients: list[float], low: float, high: float, rising: bool) -> float:
    middle = 0.0 if low < 0 < high else (low + high) / 2
    while low < middle < high and (value := _horner(coefficients, middle)) != 0:
        low, high = (low, middle) if (value > 0) == rising else (middle, high)
        middle = (low + high) / 2
    return middle


SQUARE = Power(2.0)
