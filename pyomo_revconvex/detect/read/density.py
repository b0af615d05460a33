"""A glance at an expression, which spares reading a dense quadratic only to refuse it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from pyomo.common.numeric_types import value
from pyomo.core.expr import numeric_expr as pyomo_nodes

from pyomo_revconvex.detect.graph.quadratics import LARGEST_BLOCK
from pyomo_revconvex.detect.read.expressions import is_constant
from pyomo_revconvex.run import Clock

# So many variables, each multiplied by a whole block of others, are too many to branch on.
_MOST_HUBS = LARGEST_BLOCK // 5


def is_dense_quadratic(expression: Any, seen: set[int], clock: Clock) -> bool:
    """Return whether the products in a sum are certain to couple too many variables.

    `seen` gathers the ids of subexpressions, so that one shared by many rows is looked at once.
    """
    partners: dict[int, set[int]] = defaultdict(set)
    hubs: set[int] = set()
    for first, second in _products(expression, seen, clock):
        for variable, other in ((first, second), (second, first)):
            known = partners[variable]
            known.add(other)
            if len(known) == LARGEST_BLOCK + 1:
                hubs.add(variable)
                # Hubs of separate blocks do not add up.
                if len(hubs) > _MOST_HUBS and _share_a_block(hubs, partners, variable):
                    return True
    return False


def _share_a_block(hubs: set[int], partners: dict[int, set[int]], last: int) -> bool:
    hubs.difference_update([hub for hub in hubs if partners[hub].isdisjoint(partners[last])])
    return len(hubs) > _MOST_HUBS


def _products(expression: Any, seen: set[int], clock: Clock) -> Iterator[tuple[int, int]]:
    """Yield the ids of both variables of each term `a*x*y` in a sum, but for `a = 0`."""
    stack, monomial = [expression], pyomo_nodes.MonomialTermExpression
    while stack:
        item = stack.pop()
        kind = item.__class__
        if kind is pyomo_nodes.ProductExpression:
            left, right = item.args
            first, second = _variable_in(left), _variable_in(right)
            if first and second:
                yield first, second
            elif _is_nonzero(left):
                stack.append(right)
            elif _is_nonzero(right):
                stack.append(left)
        elif kind is pyomo_nodes.NegationExpression:
            stack.extend(item.args)
        elif kind is pyomo_nodes.DivisionExpression and _is_nonzero(item.args[1]):
            stack.append(item.args[0])
        elif (kind is pyomo_nodes.SumExpression or _is_named(item)) and id(item) not in seen:
            seen.add(id(item))
            stack.extend([arg for arg in item.args if arg.__class__ is not monomial])
        if len(stack) % 1024 == 1023:
            clock.check()


def _variable_in(factor: Any) -> int | None:
    """Return the id of the variable, if the factor is a multiple of one that is not fixed."""
    if factor.__class__ is pyomo_nodes.MonomialTermExpression:
        coefficient, factor = factor.args
        if not _is_nonzero(coefficient):
            return None
    return id(factor) if not is_constant(factor) and factor.is_variable_type() else None


def _is_nonzero(item: Any) -> bool:
    if item.__class__ is float:
        return item != 0
    try:
        return is_constant(item) and bool(value(item, exception=False))
    except (ArithmeticError, TypeError, ValueError):
        # The reader reports it.
        return False


def _is_named(item: Any) -> bool:
    return not is_constant(item) and bool(item.is_named_expression_type())
