"""A row of a disjunct, split so that its linear part is read and its functions are not yet."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from pyomo.core import quicksum
from pyomo.core.expr import numeric_expr as nodes

from pyomo_revconvex import tolerances
from pyomo_revconvex.detect.graph.nodes import Graph, Origin, Row, Sum, combination
from pyomo_revconvex.detect.graph.refusals import bad_data, refusal
from pyomo_revconvex.detect.read.branches import is_known, operations_in
from pyomo_revconvex.detect.read.expressions import ExpressionReader
from pyomo_revconvex.detect.read.pyomo_values import pyomo_value, variables_in
from pyomo_revconvex.detect.read.sides import Side, limit_of
from pyomo_revconvex.functions import Interval

_PLAIN = (nodes.LinearExpression, nodes.MonomialTermExpression)


class SplitRow(NamedTuple):
    """`linear`, whose body is joined by the `curved` summands; together they are `written`."""

    linear: Row
    curved: list[Any]
    written: Any


def split_row(component: Any, side: Side, reader: ExpressionReader) -> SplitRow:
    lower, written, upper = side
    total, curved = _split(written, component, reader)
    low, high = limit_of(lower, -1, reader, component), limit_of(upper, 1, reader, component)
    if math.isinf(total.constant) and total.constant in (low, high):
        # As in `y <= x + inf`, there is no limit. The domains of the row's functions still hold.
        total, written, low, high = Sum({}), quicksum(curved), -math.inf, math.inf
    if not math.isfinite(sum(total.terms.values()) + total.constant):
        raise bad_data(component, "a coefficient or constant is NaN or infinite")
    for item in (item for part in curved for item in operations_in(part)):
        if isinstance(item, nodes.ExternalFunctionExpression) and not is_known(item):
            raise refusal(
                Origin(component, item),
                "an external function may have no value where its disjunct is not chosen",
                "if it has one everywhere, set a variable to it outside the disjunct and use that",
            )
    return SplitRow(Row(total, low, high, component), curved, written)


def domain_rows(row: SplitRow, reader: ExpressionReader) -> Iterator[Row]:
    """Yield the linear rows that the row's roots and logarithms imply."""
    component = row.linear.component
    for expression in _nonnegative(row, reader):
        argument, curved = _split(expression, component, reader)
        if not curved and math.isfinite(sum(argument.terms.values()) + argument.constant):
            yield Row(argument, 0.0, math.inf, component)


def has_no_value(
    row: SplitRow, reader: ExpressionReader, range_of: Callable[[int], Interval]
) -> bool:
    """Return whether intervals show that a root or logarithm has no value anywhere in a box."""
    # In the model's own graph, the domains of inner functions would bind everywhere.
    graph = Graph([], [], reader.graph.clock)

    def register(variable: Any) -> None:
        low, high = range_of(reader.numbers[id(variable)])
        graph.lower.append(low)
        graph.upper.append(high)

    apart = ExpressionReader(register, graph)
    arguments = (apart.read(each, row.linear.component) for each in _nonnegative(row, reader))
    return any(graph.range_of(each)[1] < -tolerances.CLEARLY_CROSSED for each in arguments)


def is_fixed_outside_a_domain(component: Any, side: Side, reader: ExpressionReader) -> bool:
    """Return whether fixed variables leave a divisor zero, or a root or logarithm without value."""
    for item in (item for part in side for item in operations_in(part, in_branches=False)):
        if isinstance(item, nodes.DivisionExpression):
            if _fixed_value(item.args[1]) == 0:
                return True
        elif isinstance(item, nodes.PowExpression | nodes.UnaryFunctionExpression):
            at = _fixed_value(item.args[0])
            is_suspect = at == 0 or (at < 0 and _needs_a_sign(item, component, reader))
            if is_suspect and is_known(item):
                whole, *parts = (pyomo_value(each, {}, {}) for each in (item, *item.args))
                if math.isnan(whole) and all(map(math.isfinite, parts)):
                    return True
    return False


def _fixed_value(expression: Any) -> float:
    """Return the value of an expression that has variables, all of them fixed; or else NaN."""
    is_fixed = any(True for _ in variables_in(expression)) and is_known(expression)
    return pyomo_value(expression, {}, {}) if is_fixed else math.nan


def _nonnegative(row: SplitRow, reader: ExpressionReader) -> Iterator[Any]:
    for item in (item for part in row.curved for item in operations_in(part, in_branches=False)):
        if _needs_a_sign(item, row.linear.component, reader):
            yield item.args[0]


def _needs_a_sign(item: Any, component: Any, reader: ExpressionReader) -> bool:
    if isinstance(item, nodes.PowExpression):
        return is_known(item.args[1]) and reader.constant(item.args[1], component) % 1 > 0
    is_function = isinstance(item, nodes.UnaryFunctionExpression)
    return is_function and item.getname() in ("sqrt", "log", "log10")


def _split(expression: Any, component: Any, reader: ExpressionReader) -> tuple[Sum, list[Any]]:
    linear, curved, pending = [], [], [(1.0, expression)]
    while pending:
        reader.graph.clock.check()
        factor, item = pending.pop()
        is_leaf = not getattr(item, "is_expression_type", bool)()
        if is_leaf or item.__class__ in _PLAIN or is_known(item):
            linear.append((factor, reader.read(item, component)))
        elif (parts := _multiples(item, component, reader)) is not None:
            pending += ((factor * scale, part) for scale, part in reversed(parts))
        else:
            # Pyomo might drop a product with zero, and the function's domain with it.
            curved.append(item if factor == 1 else nodes.ProductExpression((factor, item)))
    return combination(linear), curved


def _multiples(
    item: Any, component: Any, reader: ExpressionReader
) -> list[tuple[float, Any]] | None:
    if item.is_named_expression_type():
        return [(1.0, item.args[0])]
    return reader.linear_parts(item, component)
