"""Interval arithmetic for all large values at once: each end of an interval is a power of t >= 1.

With x = 10 t, say, `x**3 - 5 * x**2` lies between `500 t**3` and `1000 t**3`. So it is at least 500
wherever x is at least 10, where plain intervals would leave infinity minus infinity.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.functions.intervals import Interval

# Exponentials are cut off here, short of overflow.
_LARGEST_EXPONENT = 600.0


class Growth(NamedTuple):
    """`factor * t**order`."""

    factor: float
    order: float = 0.0

    def __neg__(self) -> Growth:
        return Growth(-self.factor, self.order)

    @property
    def least(self) -> float:
        if self.factor * self.order >= 0 or not self.order:
            return self.factor
        return 0.0 if self.factor > 0 else -math.inf

    def times(self, other: Growth) -> Growth:
        if not (self.factor and other.factor):
            return _ZERO
        return Growth(self.factor * other.factor, self.order + other.order)

    def power(self, exponent: float) -> Growth:
        """Return the power of its absolute value, with its sign."""
        size = float(np.power(abs(self.factor), exponent))
        return Growth(-size if self.factor < 0 else size, self.order * exponent)


_ZERO, _NO_LIMIT = Growth(0.0), Growth(-math.inf)


class Tail(NamedTuple):
    """A lower and an upper bound on a value, which hold for every t >= 1."""

    low: Growth
    high: Growth

    @classmethod
    def within(cls, interval: Interval) -> Tail:
        return cls(Growth(interval[0]), Growth(interval[1]))

    @classmethod
    def of_line(cls, start: float, slope: float) -> Tail:
        moving = Growth(slope, 1.0)
        return cls.of_sum(start, [(1.0, cls(moving, moving))])

    @classmethod
    def of_sum(cls, constant: float, parts: Sequence[tuple[float, Tail]]) -> Tail:
        lows, highs = [Growth(constant)], [Growth(-constant)]
        for weight, tail in parts:
            low, high = tail if weight > 0 else -tail
            lows.append(low.times(Growth(abs(weight))))
            highs.append(-high.times(Growth(abs(weight))))
        return cls(_under_sum(lows), -_under_sum(highs))

    @classmethod
    def of_maximum(cls, tails: Sequence[Tail]) -> Tail:
        low = max((tail.low for tail in tails), key=lambda end: (end.least, end.order * end.factor))
        return cls(low, _over_all([tail.high for tail in tails]))

    def __neg__(self) -> Tail:
        return Tail(-self.high, -self.low)

    @property
    def interval(self) -> Interval:
        return self.low.least, -(-self.high).least

    def safe(self) -> Tail:
        """Return bounds that hold even if these have overflowed."""
        return Tail(_safe(self.low), -_safe(-self.high))

    def tighter(self, other: Tail) -> Tail:
        """Return at each end the bound that is tighter for large t."""

        def merit(low: Growth) -> tuple[bool, float, float]:
            order = math.copysign(low.order, low.factor) if low.order > 0 else 0.0
            return low != _NO_LIMIT, order, low.factor

        return Tail(max(self.low, other.low, key=merit), -max(-self.high, -other.high, key=merit))

    def times(self, other: Tail) -> Tail:
        corners = [a.times(b) for a in self for b in other]
        return Tail(_under_all(corners), _over_all(corners))

    def abs(self) -> Tail:
        low = self.low if self.low.factor > 0 else -self.high if self.high.factor < 0 else _ZERO
        return Tail(low, _over_all([self.high, -self.low]))

    def power(self, exponent: float) -> Tail:
        base = self
        if exponent > 0 and exponent % 2 == 0:
            base = self.abs()
        elif exponent < 0 or exponent % 1:
            # Outside the domain there is no feasible point.
            base = Tail(*(end if end.factor > 0 else _ZERO for end in self))
        low, high = base if exponent > 0 else base[::-1]
        return Tail(low.power(exponent), high.power(exponent))

    def exp(self) -> Tail:
        # As `t**p >= 1 + p log t`, the exponential of `c t**p` is beyond `exp(c) t**(c p)`.
        (least, most), (low, high) = self.interval, self
        if low.factor > 0:
            start = min(low.factor, _LARGEST_EXPONENT)
            low = Growth(math.exp(start), start * low.order)
        else:
            low = Growth(math.exp(least))
        if high.factor < 0:
            start = max(high.factor, -_LARGEST_EXPONENT)
            return Tail(low, Growth(math.exp(start), start * high.order))
        return Tail(low, Growth(float(np.exp(most))))

    def log(self) -> Tail:
        def over(end: Growth) -> Growth:
            start = float(np.log(max(end.factor, tolerances.TINY)))
            # For L >= 1, `L + q log t` is at most `L t**(q / L)`.
            factor = max(start, 1.0)
            return Growth(factor, end.order / factor) if end.order > 0 else Growth(start)

        low = -over(self.low.power(-1.0)) if self.low.factor > 0 else _NO_LIMIT
        return Tail(low, over(self.high))


ANY_TAIL = Tail(_NO_LIMIT, -_NO_LIMIT)


def _safe(low: Growth) -> Growth:
    """Return a lower end that holds after an overflow too."""
    if low.factor == math.inf:
        return Growth(tolerances.VAST, low.order) if math.isfinite(low.order) else _ZERO
    return low if math.isfinite(low.factor) and math.isfinite(low.order) else _NO_LIMIT


def _under_sum(parts: list[Growth]) -> Growth:
    """Return a power under the sum: the leading one if it outweighs all that are negative."""
    parts = [_safe(part) for part in parts if part.factor]
    if not parts or _NO_LIMIT in parts:
        return _NO_LIMIT if parts else _ZERO
    negative = [part.order for part in parts if part.factor < 0]
    for order in max(part.order for part in parts), max(negative, default=-math.inf):
        factors = [part.factor for part in parts if part.factor < 0 or part.order >= order]
        total = sum(factors)
        if len(factors) > 1:
            total -= tolerances.ROUNDING * sum(map(abs, factors))
        if total > 0:
            break
    return Growth(total, order)


def _under_all(parts: Sequence[Growth]) -> Growth:
    parts = [_safe(part) for part in parts]
    factor = min(part.factor for part in parts)
    if factor < 0:
        return Growth(factor, max(part.order for part in parts if part.factor < 0))
    return Growth(factor, min(part.order for part in parts)) if factor else _ZERO


def _over_all(parts: Sequence[Growth]) -> Growth:
    return -_under_all([-part for part in parts])
