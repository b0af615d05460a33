"""Polynomials, whose turning points and inflections can be isolated exactly, multiple ones too."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import copysign, isfinite
from typing import Any

from numpy.polynomial import polynomial

from pyomo_revconvex.functions.base import Numbers, Operations
from pyomo_revconvex.functions.tails import Tail
from pyomo_revconvex.functions.univariate import Univariate


@dataclass(frozen=True)
class Polynomial(Univariate):
    """A polynomial of degree three or more; the constant coefficient comes first."""

    coefficients: tuple[float, ...]
    has_formula = True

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

    def growth(self, *args: Tail) -> Tail:
        powers = [(a, args[0].power(n)) for n, a in enumerate(self.coefficients) if n and a]
        return Tail.of_sum(self.coefficients[0], powers)

    def write(self, operations: Operations, *args: Any) -> Any:
        terms = (float(a) * args[0] ** n for n, a in enumerate(self.coefficients) if a)
        return operations["sum"](terms)


def _horner(coefficients: list[float], y: Numbers) -> Numbers:
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * y + coefficient
    return total


def _sign_at(y: float, coefficients: list[float], changes: tuple[float, ...]) -> float:
    """Return the sign at y by counting sign changes, as evaluating could hit a double root."""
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
