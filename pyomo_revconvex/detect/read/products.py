"""Picking the terms `a * x * y` out of a long sum, of which a covariance has a million."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from pyomo.core.expr.numeric_expr import MonomialTermExpression, ProductExpression, SumExpression

from pyomo_revconvex.run import Clock

# Fewer products are read one by one, so that an error can name the one at fault.
_FEWEST_PRODUCTS = 200
_TERMS_BETWEEN_CHECKS = 20_000


class Products(NamedTuple):
    """A sum is `weights[k] * first[k] * second[k]` for all k, plus the `others`."""

    weights: list[Any]
    first: list[Any]
    second: list[Any]
    others: list[Any]
    # One of the products as it was written.
    example: Any


def products_in(total: Any, is_constant: Callable[[Any], bool], clock: Clock) -> Products | None:
    """Return the products of variables in a sum and in the sums right under it, if it has many."""
    if total.nargs() ** 2 < _FEWEST_PRODUCTS:
        return None
    terms: list[Any] = []
    for arg in total.args:
        if arg.__class__ is SumExpression:
            terms += arg.args
        else:
            terms.append(arg)
    if len(terms) < _FEWEST_PRODUCTS:
        return None
    weights, first, second, others, example = [], [], [], [], None
    known: set[int] = set()

    def is_variable(item: Any) -> bool:
        if is_constant(item) or not item.is_variable_type():
            return False
        known.add(id(item))
        return True

    for start in range(0, len(terms), _TERMS_BETWEEN_CHECKS):
        clock.check()
        for term in terms[start : start + _TERMS_BETWEEN_CHECKS]:
            if term.__class__ is ProductExpression:
                weight, (left, right) = 1.0, term.args
                if left.__class__ is MonomialTermExpression:
                    weight, left = left.args
                elif right.__class__ is MonomialTermExpression:
                    weight, right = right.args
                elif right.__class__ is ProductExpression and is_constant(left):
                    weight, (left, right) = left, right.args
                elif left.__class__ is ProductExpression and is_constant(right):
                    weight, (left, right) = right, left.args
                if (id(left) in known or is_variable(left)) and (
                    id(right) in known or is_variable(right)
                ):
                    weights.append(weight)
                    first.append(left)
                    second.append(right)
                    example = term
                    continue
            others.append(term)
    if len(weights) < _FEWEST_PRODUCTS:
        return None
    return Products(weights, first, second, others, example)
