"""Interval arithmetic for all large values at once: each end of an interval is a power of t >= 1.

With x = 10 t, say, `x**3 - 5 * x**2` lies between `500 t**3` and `1000 t**3`. So it is at least 500
wherever x is at least 10, where plain intervals would leave infinity minus infinity.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.detect.graph.nodes import Call, Graph, Sum
from pyomo_revconvex.functions import (
    Abs,
    Curve,
    Elementary,
    Exp,
    Floor,
    Function,
    Gated,
    Interval,
    Log,
    Maximum,
    Monomial,
    Norm,
    Polynomial,
    Power,
    Product,
    Quotient,
    Univariate,
    intervals,
    run_program,
)

# Exponentials are cut off here, short of overflow.
_LARGEST_EXPONENT = 600.0
# The weight of exp(-y) beside exp(y) / 2. By their slopes alone these would seem to grow as lines.
_FALLING_HALVES = {"cosh": 0.5, "sinh": -0.5}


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
        """The power of its size, with its sign."""
        size = float(np.power(abs(self.factor), exponent))
        return Growth(-size if self.factor < 0 else size, self.order * exponent)


_ZERO, _NO_LIMIT = Growth(0.0), Growth(-math.inf)


class Tail(NamedTuple):
    low: Growth
    high: Growth

    @classmethod
    def within(cls, interval: Interval) -> Tail:
        return cls(Growth(interval[0]), Growth(interval[1]))

    @classmethod
    def of_line(cls, start: float, slope: float) -> Tail:
        moving = Growth(slope, 1.0)
        return added(start, [(1.0, cls(moving, moving))])

    def __neg__(self) -> Tail:
        return Tail(-self.high, -self.low)

    @property
    def interval(self) -> Interval:
        return self.low.least, -(-self.high).least


def fill_tails(graph: Graph, nodes: Iterable[int], tails: dict[int, Tail]) -> None:
    """Add the tails of the nodes that have none yet; children come before their parents."""
    for node in nodes:
        if node not in tails:
            content = graph.nodes[node]
            if isinstance(content, Call):
                tail = _applied(content.function, [tails[arg] for arg in content.args])
            else:
                tail = tail_of(content, tails)
            tails[node] = _safe_ends(tail)


def _safe_ends(tail: Tail) -> Tail:
    return Tail(_safe(tail.low), -_safe(-tail.high))


def _safely_applied(function: Function, args: list[Tail]) -> Tail:
    return _safe_ends(_applied(function, [*map(_safe_ends, args)]))


def tail_of(total: Sum, tails: dict[int, Tail]) -> Tail:
    return added(total.constant, [(a, tails[node]) for node, a in total.terms.items()])


def added(constant: float, parts: Sequence[tuple[float, Tail]]) -> Tail:
    lows, highs = [Growth(constant)], [Growth(-constant)]
    for weight, tail in parts:
        low, high = tail if weight > 0 else -tail
        lows.append(low.times(Growth(abs(weight))))
        highs.append(-high.times(Growth(abs(weight))))
    return Tail(_under_sum(lows), -_under_sum(highs))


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


def _product(first: Tail, second: Tail) -> Tail:
    corners = [a.times(b) for a in first for b in second]
    return Tail(_under_all(corners), _over_all(corners))


def _size(tail: Tail) -> Tail:
    low = tail.low if tail.low.factor > 0 else -tail.high if tail.high.factor < 0 else _ZERO
    return Tail(low, _over_all([tail.high, -tail.low]))


def _power(tail: Tail, exponent: float) -> Tail:
    if exponent > 0 and exponent % 2 == 0:
        tail = _size(tail)
    elif exponent < 0 or exponent % 1:
        # Outside the domain there is no feasible point.
        tail = Tail(*(end if end.factor > 0 else _ZERO for end in tail))
    low, high = tail if exponent > 0 else tail[::-1]
    return Tail(low.power(exponent), high.power(exponent))


def _exponential(tail: Tail) -> Tail:
    """As `t**p >= 1 + p log t`, the exponential of `c t**p` is beyond `exp(c) t**(c p)`."""
    (least, most), (low, high) = tail.interval, tail
    if low.factor > 0:
        start = min(low.factor, _LARGEST_EXPONENT)
        low = Growth(math.exp(start), start * low.order)
    else:
        low = Growth(math.exp(least))
    if high.factor < 0:
        start = max(high.factor, -_LARGEST_EXPONENT)
        return Tail(low, Growth(math.exp(start), start * high.order))
    return Tail(low, Growth(float(np.exp(most))))


def _logarithm(tail: Tail) -> Tail:
    """For L >= 1, `L + q log t` is at most `L t**(q / L)`."""

    def over(end: Growth) -> Growth:
        start = float(np.log(max(end.factor, tolerances.TINY)))
        return (
            Growth(max(start, 1.0), end.order / max(start, 1.0)) if end.order > 0 else Growth(start)
        )

    return Tail(-over(tail.low.power(-1.0)) if tail.low.factor > 0 else _NO_LIMIT, over(tail.high))


def _by_slopes(function: Univariate, tail: Tail) -> Tail:
    """From the near end of its argument on, a function moves at one of its slopes there."""
    interval = intervals.intersect(tail.interval, function.domain)
    start = min(interval, key=abs)
    if interval[0] > interval[1] or not math.isfinite(
        height := float(function.value(start)) + 0 * start
    ):
        return Tail(_NO_LIMIT, -_NO_LIMIT)
    (slopes,) = function.gradient_range([interval])
    rise = _product(_safe_ends(Tail.within(slopes)), added(-start, [(1.0, tail)]))
    return _safe_ends(added(height, [(1.0, _safe_ends(rise))]))


def _tighter(first: Tail, second: Tail) -> Tail:
    def merit(low: Growth) -> tuple[bool, float, float]:
        return low != _NO_LIMIT, math.copysign(low.order, low.factor) * (low.order > 0), low.factor

    return Tail(max(first.low, second.low, key=merit), -max(-first.high, -second.high, key=merit))


def _applied(function: Function, args: list[Tail]) -> Tail:
    first = args[0]
    plain = Tail.within(function.range([arg.interval for arg in args]))
    if not any(end.order for arg in args for end in arg):
        return plain
    if isinstance(function, Power):
        tail = _power(first, function.exponent)
    elif isinstance(function, Polynomial):
        powers = [(a, _power(first, n)) for n, a in enumerate(function.coefficients) if n and a]
        tail = added(function.coefficients[0], powers)
    elif isinstance(function, Product):
        tail = _product(*args)
    elif isinstance(function, Quotient):
        tail = _product(first, _power(args[1], -1.0))
    elif isinstance(function, Monomial):
        tail = reduce(_product, map(_power, args, function.exponents))
    elif isinstance(function, Abs):
        tail = _size(first)
    elif isinstance(function, Norm):
        tail = _power(added(0.0, [(1.0, _power(arg, 2.0)) for arg in args]), 0.5)
    elif isinstance(function, Maximum):
        low = max((arg.low for arg in args), key=lambda end: (end.least, end.order * end.factor))
        tail = Tail(low, _over_all([arg.high for arg in args]))
    elif isinstance(function, Exp):
        tail = _exponential(first)
    elif isinstance(function, Log):
        tail = _logarithm(first)
    elif isinstance(function, Curve):
        by_parts = run_program(function.program, first, _safely_applied, added)[-1]
        tail = _tighter(_safe_ends(by_parts), _by_slopes(function, first))
    elif isinstance(function, Floor):
        tail = added(0.0, [(1.0, first), (1.0, Tail.within((-1.0, 0.0)))])
    elif isinstance(function, Gated):
        tail = _product(*args)
    elif isinstance(function, Elementary) and function.name in _FALLING_HALVES:
        rising, falling = (_safe_ends(_exponential(each)) for each in (first, -first))
        tail = added(0.0, [(0.5, rising), (_FALLING_HALVES[function.name], falling)])
    elif isinstance(function, Univariate):
        tail = _by_slopes(function, first)
    else:
        return plain
    # A polynomial has a least value, though its terms may not show that.
    least, most = tail.interval
    return Tail(
        plain.low if least == -math.inf < plain.low.factor else tail.low,
        plain.high if most == math.inf > plain.high.factor else tail.high,
    )
