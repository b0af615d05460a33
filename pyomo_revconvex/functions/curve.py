"""Any smooth expression of one form as a single function, with proved stretches."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.functions.base import Box, Function, Numbers, Operations
from pyomo_revconvex.functions.bounding import Cells
from pyomo_revconvex.functions.formula import VARIABLE, Formula, TooLargeError
from pyomo_revconvex.functions.intervals import EVERYTHING, Interval
from pyomo_revconvex.functions.stretches import SignChanges, slope_signs
from pyomo_revconvex.functions.tails import Tail
from pyomo_revconvex.functions.univariate import Univariate

_Value = TypeVar("_Value")
_SAMPLE_COUNT = 200
# The limits at an end of zero are read off at these distances, so those are among the samples.
_NEAR_ZERO = tolerances.NEAREST_TO_ZERO ** np.array([0.3, 0.5])
_SAMPLES = np.append(
    _NEAR_ZERO, np.geomspace(tolerances.SLIVER, tolerances.FARTHEST, _SAMPLE_COUNT)
)


class Applied(NamedTuple):
    """A function of earlier values of a program. Value 0 is its argument."""

    function: Function
    args: tuple[int, ...]


class Addends(NamedTuple):
    """A constant plus multiples of earlier values."""

    constant: float
    weights: tuple[tuple[float, int], ...]


Program = tuple[Applied | Addends, ...]


def run_program(
    program: Program,
    argument: _Value,
    apply: Callable[[Function, list[_Value]], _Value],
    add: Callable[[float, list[tuple[float, _Value]]], _Value],
) -> list[_Value]:
    """Return all values of the program, in any arithmetic. The last is its result."""
    values = [argument]
    for step in program:
        if isinstance(step, Applied):
            values.append(apply(step.function, [values[arg] for arg in step.args]))
        else:
            values.append(add(step.constant, [(a, values[arg]) for a, arg in step.weights]))
    return values


@dataclass(frozen=True)
class Curve(Univariate):
    """A smooth expression of one argument, evaluated in logarithms where it overflows."""

    program: Program
    domain: Interval = field()
    rises: SignChanges = field(compare=False, repr=False)
    bends: SignChanges = field(compare=False, repr=False)
    # The limits of its values and of its slopes at each end of the domain.
    limits: tuple[Interval, Interval] = field(compare=False, repr=False)

    @classmethod
    def proved(cls, program: Program, domain: Interval) -> Curve | None:
        """Return the curve on this domain, if its stretches can be proved there."""
        try:
            formula = _formula_of(program)
            rises = slope_signs(formula, domain)
            bends = rises and slope_signs(formula.derivative, domain)
        except TooLargeError:
            return None
        if not (rises and bends):
            return None
        curve = cls(program, domain, rises, bends, ((math.nan,) * 2,) * 2)
        if curve._is_refuted():
            return None
        values, slopes = zip(curve._limits_at(0), curve._limits_at(1), strict=True)
        # A concave stretch cannot rise without limit to a finite end, so that value is not known.
        for end, value in zip(domain, values, strict=True):
            if math.isfinite(end) and value * bends.at(end) == -math.inf:
                return None
        return replace(curve, limits=(values, slopes))

    @property
    def turning_points(self) -> tuple[float, ...]:  # type: ignore[override]
        return self.rises.points

    @property
    def inflections(self) -> tuple[float, ...]:  # type: ignore[override]
        return self.bends.points

    @property
    def call_count(self) -> int:  # type: ignore[override]
        return 2 * len(self.program)

    def value(self, *args: Numbers) -> Numbers:
        return self._completed(args[0], self._value(args[0]), 0)

    def slope(self, y: Numbers) -> Numbers:
        return self._completed(y, self._slope(y), 1)

    def value_and_slope(self, y: Floats) -> tuple[Floats, Floats]:
        values, slopes = self._value_and_slope(y)
        return self._completed(y, values, 0), self._completed(y, slopes, 1)

    @cached_property
    def second_derivative(self) -> tuple[float, float] | None:
        terms = self._formulas[1].derivative.terms
        if len(terms) != 1 or self.domain[0] < 0:
            return None
        ((powers, weight),) = terms.items()
        return (weight, dict(powers)[VARIABLE]) if dict(powers).keys() == {VARIABLE} else None

    def is_rising(self, y: float) -> bool:
        return self.rises.at(y) > 0

    def bend(self, y: float) -> float:
        return self.bends.at(y)

    def range(self, box: Box) -> Interval:
        return self._extremes(box[0], self.value, self.rises)

    def gradient_range(self, box: Box) -> Box:
        return [self._extremes(box[0], self.slope, self.bends)]

    def narrow(self, box: Box, result: Interval) -> Box:
        values = self.value(np.array(self._knots(box[0], self.turning_points)))
        return box if np.isnan(values).any() else super().narrow(box, result)

    def limit(self, *args: float) -> float:
        # `self.limits` are infinite wherever they are not known, so the steps are asked instead.
        return run_program(self.program, args[0], lambda f, ys: f.limit(*ys), _added)[-1]

    def growth(self, *args: Tail) -> Tail:
        def apply(function: Function, tails: list[Tail]) -> Tail:
            return function.tail([tail.safe() for tail in tails])

        by_steps = run_program(self.program, args[0], apply, Tail.of_sum)[-1]
        return by_steps.safe().tighter(super().growth(*args))

    def write(self, operations: Operations, *args: Any) -> Any:
        def add(constant: float, parts: list[tuple[float, Any]]) -> Any:
            return operations["sum"](float(a) * part for a, part in parts) + float(constant)

        return run_program(self.program, args[0], lambda f, ys: f.write(operations, *ys), add)[-1]

    def _extremes(
        self, interval: Interval, function: Callable[[Numbers], Numbers], signs: SignChanges
    ) -> Interval:
        """Return the range; at an end without a value, use the next turning point or limit."""
        knots = self._knots(interval, signs.points)
        values = function(np.array(knots))
        if np.isnan(values).any():
            below = [self.domain[0], *(y for y in signs.points if y <= knots[0])][-1]
            above = [*(y for y in signs.points if y >= knots[-1]), self.domain[1]][0]
            outer = function(np.array([below, *knots[1:-1], above]))
            values = np.where(np.isnan(values), outer, values)
        return EVERYTHING if np.isnan(values).any() else (float(values.min()), float(values.max()))

    @cached_property
    def _formulas(self) -> tuple[Formula, Formula]:
        formula = _formula_of(self.program)
        return formula, formula.derivative

    def _completed(self, y: Numbers, values: Numbers, derivative: int) -> Numbers:
        """Return values or slopes with their limits at the ends, and with those that overflowed.

        One stays NaN if terms of the formula cancel there.
        """
        (low, high), limits = self.domain, self.limits[derivative]
        values = np.where(y <= low, limits[0], np.where(y >= high, limits[1], values))
        if (is_lost := np.isnan(values)).any():
            cells = Cells(np.array([np.asarray(y, float)[is_lost]] * 2))
            least, most = cells.bounds(self._formulas[derivative]).values
            allowed = tolerances.IN_LOGARITHMS * np.abs(least) + tolerances.NEAREST_TO_ZERO
            is_known = cells.is_smooth & (most - least <= allowed) & np.isfinite(least)
            found = np.where(np.abs(least) < tolerances.NEAREST_TO_ZERO, 0.0, (least + most) / 2)
            values[is_lost] = np.where(is_known, found, np.nan)
        return values[()]

    def _value(self, y: Numbers) -> Numbers:
        values = run_program(self.program, np.asarray(y, float), _inside, _added)
        # After an overflow, a quotient may be finite and yet wrong.
        return values[-1] + 0 * sum(values)

    def _slope(self, y: Numbers) -> Numbers:
        return self._value_and_slope(y)[1]

    def _value_and_slope(self, y: Numbers) -> tuple[Numbers, Numbers]:
        def apply(
            function: Function, args: list[tuple[Numbers, Numbers]]
        ) -> tuple[Numbers, Numbers]:
            values, slopes = zip(*args, strict=True)
            partials = function.gradient(*values)
            return _inside(function, [*values]), sum(map(np.multiply, partials, slopes))

        def add(
            constant: float, parts: list[tuple[float, tuple[Numbers, Numbers]]]
        ) -> tuple[Numbers, Numbers]:
            value = _added(constant, [(a, value) for a, (value, _) in parts])
            return value, _added(0.0, [(a, slope) for a, (_, slope) in parts])

        pairs = run_program(
            self.program, (np.asarray(y, float), np.ones_like(y, float)), apply, add
        )
        # Gradients square their arguments, so those overflow sooner than the values.
        values = [value for value, _ in pairs]
        return values[-1] + 0 * sum(values), pairs[-1][1] + 0 * sum(y * y for y in values)

    def _is_refuted(self) -> bool:
        """Return whether samples contradict the proved signs, as rounding in a formula can."""
        breaks = np.array([*self.turning_points, *self.inflections])
        low, high = np.clip(self.domain, -tolerances.NO_BOUND, tolerances.NO_BOUND)
        places = np.concatenate(
            [_SAMPLES, -_SAMPLES, np.linspace(low, high, _SAMPLE_COUNT), breaks]
        )
        places = np.unique(places[(low < places) & (places < high)])
        is_central = np.abs(places) <= np.abs(breaks).max(initial=1.0)
        for function, signs in ((self._value, self.rises), (self._slope, self.bends)):
            sizes = np.abs(values := function(places))
            least = sizes.max(initial=0.0, where=is_central & np.isfinite(sizes))
            noise = tolerances.SAMPLE_NOISE * (sizes[1:] + sizes[:-1] + least)
            passed = np.searchsorted(signs.points, places[:-1], side="right")
            if (signs.first * (-1.0) ** passed * np.diff(values) < -noise).any():
                return True
        return False

    def _limits_at(self, side: int) -> tuple[float, float]:
        """Return the value and the slope at an end. One that is not known is infinite."""
        end, outward = self.domain[side], 2 * side - 1
        rise, bend = (outward * signs.at(outward * math.inf) for signs in (self.rises, self.bends))
        if math.isfinite(end):
            near = [] if end else -outward * _NEAR_ZERO
            value, slope = (
                at_end if math.isfinite(at_end := float(f(end))) else _limit(f(np.array(near)), to)
                for f, to in ((self._value, rise), (self._slope, bend))
            )
            return value, slope
        places = outward * np.geomspace(1.0, tolerances.NO_BOUND, 134)
        for point in (self.domain[1 - side], *self.turning_points, *self.inflections):
            places = places[outward * places > outward * point]
        values, slopes = self._value(places), self._slope(places)
        # Samples end where they overflow. Only a curve that is flattening can have settled by then.
        is_flattening = rise * bend * outward < 0
        value = _limit(values[np.isfinite(values) & is_flattening], rise)
        return value, 0.0 if math.isfinite(value) else _limit(slopes, bend)


def _limit(values: Floats, direction: float) -> float:
    """Return the value at which a monotone series has settled, or else infinity."""
    if len(values) > 1 and math.isfinite(last := values.item(-1)):
        allowed = max(tolerances.LAST_DIGITS * abs(last), tolerances.SETTLED_AT_ZERO)
        if abs(last - values.item(-2)) <= allowed:
            return last if abs(last) > allowed else 0.0
    return direction * math.inf


def _formula_of(program: Program) -> Formula:
    return run_program(program, Formula.of(VARIABLE), _applied, _added)[-1]


def _applied(function: Function, args: list[Numbers]) -> Numbers:
    return function.value(*args)


def _inside(function: Function, args: list[Numbers]) -> Numbers:
    """Apply the function, clipping arguments that rounding has taken out of its domain."""
    if function.domain != EVERYTHING:
        args = [np.minimum(np.maximum(arg, function.domain[0]), function.domain[1]) for arg in args]
    return function.value(*args)


def _added(constant: float, parts: list[tuple[float, Numbers]]) -> Numbers:
    return sum((weight * value for weight, value in parts), constant)
