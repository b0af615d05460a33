"""Arithmetic on closed intervals whose ends may be infinite."""

from __future__ import annotations

from math import inf

Interval = tuple[float, float]

EVERYTHING: Interval = (-inf, inf)
NONNEGATIVE: Interval = (0.0, inf)


def sign_of(interval: Interval) -> int:
    """Return 1 if nothing in it is negative, -1 if nothing is positive, and otherwise 0."""
    return 1 if interval[0] >= 0 else -1 if interval[1] <= 0 else 0


def magnitude(interval: Interval) -> float:
    return max(abs(interval[0]), abs(interval[1]))


def intersect(first: Interval, second: Interval) -> Interval:
    """Return the common part; its ends are crossed if there is none."""
    return max(first[0], second[0]), min(first[1], second[1])


def scale(interval: Interval, factor: float) -> Interval:
    if factor == 0:
        return 0.0, 0.0
    low, high = interval[0] * factor, interval[1] * factor
    return (low, high) if factor > 0 else (high, low)


def multiply(first: Interval, second: Interval) -> Interval:
    # Zero times an infinite end is zero: that end is never attained.
    corners = [a * b if a and b else 0.0 for a in first for b in second]
    return min(corners), max(corners)


def reciprocal(interval: Interval) -> Interval:
    """Return the range of 1 / y over the points other than zero."""
    low, high = interval
    if low < 0 < high or low == high == 0:
        return EVERYTHING
    return (1 / high if high else -inf), (1 / low if low else inf)


def other_factor(product: Interval, factor: Interval) -> Interval:
    """Return the range of y where y * factor = product."""
    if factor[0] <= 0 <= factor[1] and product[0] <= 0 <= product[1]:
        return EVERYTHING
    return multiply(product, reciprocal(factor))
