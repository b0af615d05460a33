"""Values of the user's expressions at a point, by Pyomo's own arithmetic."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pyomo.common.numeric_types import native_types, value
from pyomo.core.expr.numeric_expr import Expr_ifExpression, SumExpression

from pyomo_revconvex.arrays import Floats


def summands_of(expression: Any) -> Sequence[Any]:
    return expression.args if isinstance(expression, SumExpression) else [expression]


def variables_in(expression: Any) -> Iterator[Any]:
    """Yield each variable of an expression once.

    Pyomo's `identify_variables` keeps one walker for the whole process, which fails in threads
    and stays broken after Ctrl-C.
    """
    pending, seen = [expression], set()
    for item in pending:
        if id(item) not in seen and hasattr(item, "is_expression_type"):
            seen.add(id(item))
            if item.is_expression_type():
                pending += item.args
            elif item.is_variable_type():
                yield item


def is_spelt_alike(first: Any, second: Any) -> bool:
    """Return whether two expressions have the same operations on the same numbers and variables."""
    pending, seen = [(first, second)], set()
    for pair in pending:
        if pair[0] is pair[1] or (key := tuple(map(id, pair))) in seen:
            continue
        seen.add(key)
        if all(
            each.__class__ in native_types or not each.is_potentially_variable() for each in pair
        ):
            if value(pair[0], exception=False) != value(pair[1], exception=False):
                return False
            continue
        is_same_operation = type(pair[0]) is type(pair[1]) and pair[0].is_expression_type()
        if not is_same_operation or pair[0].nargs() != pair[1].nargs():
            return False
        pending += zip(pair[0].args, pair[1].args, strict=True)
    return True


def pyomo_value(
    expression: Any,
    numbers: dict[int, int],
    x: Floats | Mapping[int, float],
    given: Mapping[int, float] | None = None,
) -> float:
    """Return what Pyomo computes for an expression at x, or NaN; the model is not touched.

    Subexpressions whose ids are `given` take those values.
    """
    done: list[Any] = []
    known: dict[int, Any] = dict(given or {})
    stack = [(expression, False)]
    try:
        while stack:
            item, is_ready = stack.pop()
            if is_ready:
                first = len(done) - item.nargs()
                known[id(item)] = result = item._apply_operation(done[first:])
                done[first:] = [result]
            elif item.__class__ in native_types:
                done.append(item)
            elif id(item) in numbers:
                done.append(float(x[numbers[id(item)]]))
            elif id(item) in known:
                done.append(known[id(item)])
            elif not item.is_expression_type():
                done.append(value(item))
            elif isinstance(item, Expr_ifExpression):
                condition, chosen, otherwise = item.args
                if math.isnan(holds := pyomo_value(condition, numbers, x, given)):
                    return math.nan
                stack.append((chosen if holds else otherwise, False))
            else:
                stack.append((item, True))
                stack.extend([(arg, False) for arg in reversed(item.args)])
        return float(done[0])
    except (ArithmeticError, TypeError, ValueError):
        return math.nan
