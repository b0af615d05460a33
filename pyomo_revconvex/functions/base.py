"""What every function in the table has to state."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from math import inf
from typing import Any, NamedTuple

from pyomo_revconvex.functions.intervals import EVERYTHING, NONNEGATIVE, Interval, sign_of
from pyomo_revconvex.functions.tails import ANY_TAIL, Tail

Box = Sequence[Interval]
# A float, or an array of them for many points at once.
Numbers = Any
# Builders of Pyomo expressions by name. They are passed in, so that this layer needs no Pyomo.
Operations = Mapping[str, Callable[..., Any]]


class Shape(NamedTuple):
    """What is proved of a function on a box. A slope is 1, -1, or 0 where it may change sign."""

    slopes: tuple[int, ...]
    convex: bool = False
    concave: bool = False
    quasiconvex: bool = False
    quasiconcave: bool = False

    def is_convex(self, sign: int) -> bool:
        """Return whether `sign` times the function is convex."""
        return self.convex if sign > 0 else self.concave

    def is_quasiconvex(self, sign: int) -> bool:
        return self.is_convex(sign) or (self.quasiconvex if sign > 0 else self.quasiconcave)


class Inequality(NamedTuple):
    """`coefficients . (*arguments, result) <= limit`. Entries that are not finite void it."""

    coefficients: tuple[float, ...]
    limit: float


class Function(ABC):
    """The facts of one function. Instances are hashable, and equal for the same function."""

    # Where each argument must lie.
    domain: Interval = EVERYTHING
    # Whether a written model has no value where the last argument, such as a divisor, is zero.
    excludes_zero = False
    # The key in `Operations` that writes it, if a single one does.
    operation = ""
    # The power of each argument, if it is a product of powers.
    exponents: tuple[float, ...] = ()
    # If it is the largest of some multiples of its arguments: those multiples.
    piece_slopes: tuple[float, ...] = ()
    # Whether `value` also takes a `Formula`, so that it can be a step of a `Curve`.
    has_formula = False
    # Whether its estimators state it exactly at integer points, so that they can be plain rows.
    has_exact_estimators = False
    # About how many calls of NumPy its value and its slopes take, as a multiple of a plain one.
    call_count = 1

    @abstractmethod
    def value(self, *args: Numbers) -> Numbers:
        """Return the value, or its limit at the edge of the domain."""

    @abstractmethod
    def gradient(self, *args: Numbers) -> Sequence[Numbers]:
        """Return the partial derivatives; a subgradient at a kink."""

    @abstractmethod
    def range(self, box: Box) -> Interval:
        """Return an interval that holds every value on the box."""

    @abstractmethod
    def shape(self, box: Box) -> Shape:
        """Return the curvature and monotonicity on the box."""

    def has_value_on(self, last: Interval) -> bool:
        """Return whether it has a value wherever its last argument is in this range."""
        (low, high), (first, end) = last, self.domain
        if low < first or high > end or (self.excludes_zero and low <= 0 <= high):
            return False
        return all(abs(self.value(y)) < inf for y in last if y in self.domain and abs(y) < inf)

    def gradient_range(self, box: Box) -> Box:
        """Return intervals that hold the partial derivatives on the box."""
        return [_with_sign(slope) for slope in self.shape(box).slopes]

    def widen(self, box: Box) -> Box:
        """Return a box, as large as is known, on which the function keeps its shape on `box`."""
        return [_with_sign(sign_of(interval)) for interval in box]

    def narrow(self, box: Box, result: Interval) -> Box:
        """Return a box that holds each point of `box` whose value is in `result`."""
        return box

    def estimators(self, box: Box, result: Interval, sign: int) -> list[Inequality]:
        """Return linear relaxations of `sign * result >= sign * value` on the box.

        They become exact as the box shrinks. Only functions that are branched on have them.
        """
        raise NotImplementedError

    def estimators_at(self, box: Box, point: Sequence[float], sign: int) -> list[Inequality]:
        """Return the best estimator for a point, where the envelope is curved and so has many."""
        return []

    def estimators_at_each(
        self, boxes: Sequence[Box], points: Sequence[Sequence[float]], sign: int
    ) -> list[list[Inequality]]:
        """Return `estimators_at` for many terms at once."""
        return [self.estimators_at(*each, sign) for each in zip(boxes, points, strict=True)]

    def estimator_count(self, box: Box, sign: int) -> int:
        """Return the most estimators that any part of the box needs."""
        return 2

    def tangent_points(self, point: Sequence[float]) -> list[Sequence[float]]:
        """Return the points whose tangents stand for the function in a descent from this point.

        With more than that point, the descent sees a direction in which the function is convex.
        """
        return [point]

    def limit(self, *args: float) -> float:
        """Return the limit as the arguments tend to these values, or NaN if it is not known."""
        return float(self.value(*args))

    def growth(self, *args: Tail) -> Tail:
        """Return bounds on how fast the value grows, given those of the arguments."""
        return ANY_TAIL

    def tail(self, args: Sequence[Tail]) -> Tail:
        """Return the bounds of `growth`, with those of `range` where it gives none."""
        plain = Tail.within(self.range([arg.interval for arg in args]))
        if not any(end.order for arg in args for end in arg):
            return plain.safe()
        tail = self.growth(*args)
        # A polynomial has a least value, though its terms may not show that.
        least, most = tail.interval
        low = plain.low if least == -inf < plain.low.factor else tail.low
        high = plain.high if most == inf > plain.high.factor else tail.high
        return Tail(low, high).safe()

    def write(self, operations: Operations, *args: Any) -> Any:
        """Return the function of these Pyomo expressions."""
        if not self.operation:
            raise NotImplementedError(f"{self} cannot be written as a Pyomo expression.")
        return operations[self.operation](*args)


def _with_sign(sign: int) -> Interval:
    return NONNEGATIVE if sign > 0 else (-inf, 0.0) if sign < 0 else EVERYTHING
