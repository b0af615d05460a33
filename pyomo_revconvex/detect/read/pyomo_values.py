"""Values of the user's expressions at a point, by Pyomo's own arithmetic."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from pyomo.common.numeric_types import native_types, value
from pyomo.core.expr.numeric_expr import Expr_ifExpression, SumExpression

from pyomo_revconvex.arrays import Floats


def summands_of(expression: Any) -> Sequence[Any]:
    return expression.args if isinstance(expression, SumExpression) else [expression]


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
