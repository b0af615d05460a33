"""Functions that jump, and take whole values: what `Expr_if`, `floor` and `ceil` are made of.

Each is closed on the right of a jump, and open on its left. With an integer for the value, the
estimators are exact, if the one for the open side is read as a strict inequality.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.functions.base import Box, Function, Inequality, Numbers, Operations, Shape
from pyomo_revconvex.functions.intervals import NONNEGATIVE, Interval
from pyomo_revconvex.functions.multivariate import Bilinear, Product
from pyomo_revconvex.functions.tails import Tail


class WrittenJump(Protocol):
    """A `floor` or a comparison as the user wrote it. At the jump, Pyomo's rounding decides."""

    # The continuous variables that its argument depends on, other than through inner jumps.
    continuous: Indices
    # The size of the constant in its argument.
    threshold: float

    @property
    def is_exact(self) -> bool:
        """Whether the spelling keeps rounding from moving integers off a jump that they are at."""

    def value(self, x: Floats) -> float:
        """Return Pyomo's value at a point."""

    def range(self, lower: Sequence[float] | Floats, upper: Sequence[float] | Floats) -> Interval:
        """Return an interval that holds Pyomo's values on a box."""

    def agrees_with_fractions(self, lower: Sequence[float], upper: Sequence[float]) -> bool:
        """Return whether it is known that rounding moves no integer point across a jump."""

    def may_be_open(self, x: Floats, lower: Floats, upper: Floats) -> bool:
        """Return whether rounding may put x, which is at a jump, on its open side."""


@dataclass(frozen=True)
class Jump(Function):
    # How far the argument is known to stay from a jump on its left, as a sum of integers does.
    distance: float = 0.0
    # Where that is not known: how far from it a point should be placed.
    margin: float = 0.0
    # By how much Pyomo's rounding may move the argument past an end of its range.
    rounding: float = 0.0
    # Tells apart the jumps whose arguments are equal in exact arithmetic alone.
    spelling: int = 0
    # Rewriting attaches the user's own expression.
    written: WrittenJump | None = field(default=None, compare=False, repr=False)
    has_exact_estimators = True

    def is_open(self, sign: int) -> bool:
        """Return whether the estimator for this sign holds strictly."""
        return sign > 0 and self.margin > 0

    def nearest_jump(self, y: Numbers) -> Numbers:
        return 0.0

    def gradient(self, *args: Numbers) -> tuple[Numbers]:
        return (np.zeros_like(args[0]),)

    def gradient_range(self, box: Box) -> Box:
        low, high = self.range(box)
        return [NONNEGATIVE if low < high else (0.0, 0.0)]

    def range(self, box: Box) -> Interval:
        if self.rounding:
            ends = self.value(np.add(box[0], [-self.rounding, self.rounding]))
            return float(ends[0]), float(ends[1])
        # An end that is short of a jump by rounding is at it.
        low, high = (
            float(self.value(max(y, y * (1 + np.sign(y) * tolerances.CANCELLED)))) for y in box[0]
        )
        return low, high

    def shape(self, box: Box) -> Shape:
        return Shape((1,))

    def estimator_count(self, box: Box, sign: int) -> int:
        return 1

    def limit(self, *args: float) -> float:
        # The argument may approach a jump from its open side.
        return np.nan if np.isfinite(args[0]) else super().limit(*args)


@dataclass(frozen=True)
class Step(Jump):
    """1 from zero on, and 0 before."""

    def value(self, *args: Numbers) -> Numbers:
        return np.heaviside(args[0], 1.0)

    def narrow(self, box: Box, result: Interval) -> Box:
        return [(0.0 if result[0] > 0 else -np.inf, -self.distance if result[1] < 1 else np.inf)]

    def estimators(self, box: Box, result: Interval, sign: int) -> list[Inequality]:
        low, high = box[0]
        if sign > 0:
            # On the closed side the row is slack, even at the end of the range.
            padding = tolerances.JUMP_MARGIN * abs(high) if self.margin else 0.0
            beyond = self.distance + self.margin + padding
            reach = max(high + beyond, 0.0) if result[1] > 0 else 0.0
            return [Inequality((1.0, -reach), -self.distance)]
        reach = max(-low, 0.0) if result[0] < 1 else 0.0
        return [Inequality((-1.0, reach), reach)]

    def write(self, operations: Operations, *args: Any) -> Any:
        return operations["if"](args[0] >= 0, 1, 0)


@dataclass(frozen=True)
class Floor(Jump):
    operation = "floor"

    def nearest_jump(self, y: Numbers) -> Numbers:
        return np.round(y)

    def value(self, *args: Numbers) -> Numbers:
        return np.floor(args[0])

    def estimators(self, box: Box, result: Interval, sign: int) -> list[Inequality]:
        return [Inequality((sign, -sign), 1 - self.distance if sign > 0 else 0.0)]

    def growth(self, *args: Tail) -> Tail:
        return Tail.of_sum(0.0, [(1.0, args[0]), (1.0, Tail.within((-1.0, 0.0)))])


@dataclass(frozen=True)
class Gated(Bilinear):
    """A product whose first factor is 0 or 1. Rewriting leaves it whole."""

    has_exact_estimators = True

    def range(self, box: Box) -> Interval:
        return Product().range([_switch(box[0]), box[1]])

    def shape(self, box: Box) -> Shape:
        return Shape(Product().shape(box).slopes)

    def estimators(self, box: Box, result: Interval, sign: int) -> list[Inequality]:
        low, high = _switch(box[0])
        if low == high:
            # That holds even if the second factor has no bounds.
            return [Inequality((0.0, sign * low, -sign), 0.0)]
        return Product().estimators(box, result, sign)


def _switch(interval: Interval) -> Interval:
    """Return the 0-1 factor's range without padding, which an unbounded factor would magnify."""
    return float(interval[0] > 0.5), float(interval[1] >= 0.5)
