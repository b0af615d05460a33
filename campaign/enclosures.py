"""Pyomo expressions in 70 digits, as ranges that allow for a stated rounding of each operation."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from decimal import Context, Decimal, localcontext
from itertools import accumulate, compress
from typing import Any, NamedTuple

import mpmath
import pyomo.environ as pyo

from campaign.cases import ELEMENTARY

PRECISE = Context(prec=70)
_ZERO = Decimal(0)

# The value of each variable, by its `id`.
Point = Mapping[int, Decimal]


class Range(NamedTuple):
    low: Decimal
    high: Decimal

    @property
    def size(self) -> Decimal:
        return max(abs(self.low), abs(self.high))


class Evaluation:
    """Each operation may be off by `rounding` times its size; a sum's is that of its terms.

    With `spares_exact`, an operation that floats carry out exactly is not off at all. The argument
    of a root counts as zero where it is negative, and is listed in `radicands` to be checked.
    The same goes for the edges of `acosh`, `asin` and `acos`. Any other point outside a domain
    raises an `ArithmeticError`. At a point of floats, float arithmetic decides the side of a jump.
    """

    def __init__(self, point: Point, rounding: float = 0.0, *, spares_exact: bool = False) -> None:
        self._point, self._rounding, self._spares_exact = point, Decimal(rounding), spares_exact
        self._is_in_floats = all(map(_is_float, point.values()))
        self.radicands: list[Range] = []

    def __call__(self, expression: Any) -> Range:
        with localcontext(PRECISE):
            return self._range(expression)

    def _range(self, node: Any) -> Range:
        if not pyo.is_potentially_variable(node):
            return _spanning(Decimal(float(pyo.value(node))))
        if node.is_variable_type():
            return _spanning(self._point[id(node)])
        if node.is_named_expression_type():
            return self._range(node.expr)
        if self._is_in_floats and node.getname() in ("floor", "ceil"):
            return _spanning(Decimal(self._in_floats(node)))
        if node.getname() == "Expr_if":
            condition, *branches = node.args
            if self._is_in_floats:
                return self._range(branches[0 if self._in_floats(condition) else 1])
            smaller, larger = map(self._range, condition.args)
            is_possible = smaller.low <= larger.high, smaller.high > larger.low
            taken = [self._range(each) for each in compress(branches, is_possible)]
            return _spanning(*(end for each in taken for end in each))
        name, args = node.getname(), [self._range(arg) for arg in node.args]
        result = self._operate(name, args)
        if name in ("neg", "abs", "max", "min", "floor", "ceil"):
            return result
        sizes = list(accumulate(arg.size for arg in args)) if name == "sum" else [result.size]
        if self._spares_exact and result.low == result.high and all(map(_is_float, sizes)):
            return result
        error = self._rounding * sizes[-1]
        return Range(result.low - error, result.high + error)

    def _in_floats(self, node: Any) -> float:
        if not pyo.is_potentially_variable(node):
            return float(pyo.value(node))
        if node.is_variable_type():
            return float(self._point[id(node)])
        return float(node._apply_operation([self._in_floats(arg) for arg in node.args]))

    def _operate(self, name: str, args: list[Range]) -> Range:
        lows, highs = zip(*args, strict=True)
        if name in _RISING:
            return _finite(Range(_RISING[name](lows), _RISING[name](highs)))
        first, last = args[0], args[-1]
        if name == "neg":
            return Range(-first.high, -first.low)
        if name == "abs":
            return Range(max(first.low, -first.high, _ZERO), first.size)
        if name in ("prod", "mon"):
            return _product(first, last)
        if name == "div" and last.low == last.high != 0:
            # By way of a reciprocal, a quotient that is whole would not come out so.
            return _spanning(*(end / last.low for end in first))
        if name == "div":
            return _product(first, self._power(last, _spanning(Decimal(-1))))
        if name in ("pow", "sqrt"):
            return self._power(first, last if name == "pow" else _spanning(Decimal("0.5")))
        if name in _CLOSED_DOMAINS:
            low, high = _CLOSED_DOMAINS[name]
            self.radicands.append(Range(first.low - low, first.high - low))
            if high.is_finite():
                self.radicands.append(Range(high - first.high, high - first.low))
            first = Range(*(min(max(end, low), high) for end in first))
        if name in ELEMENTARY:
            # An argument is at most a few roundings wide, so a turning point inside adds nothing.
            return _finite(_spanning(*(_elementary(name, end) for end in first)))
        raise NotImplementedError(f"The campaign writes no '{name}'.")

    def _power(self, base: Range, exponent: Range) -> Range:
        if exponent.low != exponent.high or exponent.low % 1:
            self.radicands.append(base)
            base = Range(max(base.low, _ZERO), max(base.high, _ZERO))
        turns = [_ZERO] if base.low < 0 < base.high else []
        return _finite(_spanning(*(y**a for y in {*base, *turns} for a in {*exponent})))


_CLOSED_DOMAINS = {
    "acosh": Range(Decimal(1), Decimal("Infinity")),
    **dict.fromkeys(("asin", "acos"), Range(Decimal(-1), Decimal(1))),
}
_RISING: Mapping[str, Callable[[Any], Decimal]] = {
    "sum": sum,
    "max": max,
    "min": min,
    "exp": lambda args: args[0].exp(),
    "log": lambda args: args[0].ln(),
    "floor": lambda args: Decimal(math.floor(args[0])),
    "ceil": lambda args: Decimal(math.ceil(args[0])),
}


def _elementary(name: str, argument: Decimal) -> Decimal:
    with mpmath.workdps(PRECISE.prec):
        value = getattr(mpmath, name)(mpmath.mpf(str(argument)))
        if isinstance(value, mpmath.mpc):
            raise ArithmeticError(f"The point is outside the domain of '{name}'.")
        return Decimal(mpmath.nstr(value, PRECISE.prec))


def _is_float(value: Decimal) -> bool:
    return value == Decimal(float(value))


def _spanning(*values: Decimal) -> Range:
    return Range(min(values), max(values))


def _product(first: Range, second: Range) -> Range:
    return _spanning(*(a * b for a in first for b in second))


def _finite(result: Range) -> Range:
    if not result.size.is_finite():
        raise ZeroDivisionError("The point is at a pole.")
    return result
