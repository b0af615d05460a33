"""Special ordered sets, as `Piecewise` makes by default, stated with binaries of our own.

A set of level k has a binary for each run of k neighbours. One is on, and a member is zero
unless one of its runs is.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from pyomo.core import Binary, SOSConstraint, Var, quicksum

from pyomo_revconvex import tolerances
from pyomo_revconvex.detect.graph.nodes import Row
from pyomo_revconvex.detect.graph.written import linear_rows
from pyomo_revconvex.detect.read.expressions import ExpressionReader
from pyomo_revconvex.functions import Interval
from pyomo_revconvex.subproblems import RowPropagator

_PASSES = 3
_AUXILIARY = "Which run of neighbours in a special ordered set may be other than zero"


def is_auxiliary(variable: Any) -> bool:
    return variable.parent_component().doc is _AUXILIARY


def is_ordered_set(component: Any) -> bool:
    return component.ctype is SOSConstraint


def ordered_set_rows(
    model: Any, reader: ExpressionReader, linear: list[Row]
) -> Iterator[tuple[Any, Any]]:
    """Yield each set with each relation that states it; the model is not changed."""
    sets = list(model.component_data_objects(SOSConstraint, active=True))
    members = [[x for x, _ in sorted(each.get_items(), key=lambda item: item[1])] for each in sets]
    for component, variables in zip(sets, members, strict=True):
        for variable in variables:
            reader.read(variable, component)
    range_of = _ranges(reader, linear) if sets else None
    for component, variables in zip(sets, members, strict=True):
        if range_of and (runs := len(variables) - component.level + 1) > 1:
            name = component.name
            is_on = [Var(domain=Binary, name=f"{name}.run{n}", doc=_AUXILIARY) for n in range(runs)]
            for binary in is_on:
                binary.construct()
            yield component, quicksum(is_on) == 1
            for number, variable in enumerate(variables):
                own = range(max(number - component.level + 1, 0), min(number + 1, runs))
                is_allowed = quicksum(is_on[run] for run in own)
                for relation in _zero_unless(variable, range_of(variable), is_allowed):
                    yield component, relation


def _zero_unless(variable: Any, ends: Interval, is_allowed: Any) -> Iterator[Any]:
    lower, upper = ends
    if math.isinf(upper - lower):
        yield variable * (1 - is_allowed) == 0
        return
    if upper > 0:
        yield variable <= upper * is_allowed
    if lower < 0:
        yield variable >= lower * is_allowed


def _ranges(reader: ExpressionReader, linear: list[Row]) -> Callable[[Any], Interval]:
    """The weights of a `Piecewise` have no upper bounds, but their row gives them one."""
    lower, upper = np.array(reader.graph.lower), np.array(reader.graph.upper)
    rows = linear_rows(linear, len(lower))
    propagator = RowPropagator(rows.matrix, rows.lower, rows.upper)
    for _ in range(_PASSES):
        low, high = propagator.implied(lower, upper, tolerances.CANCELLED)
        lower, upper = np.where(np.isinf(lower), low, lower), np.where(np.isinf(upper), high, upper)

    def range_of(variable: Any) -> Interval:
        if variable.fixed:
            return (reader.constant(variable, variable),) * 2
        number = reader.numbers[id(variable)]
        return lower.item(number), upper.item(number)

    return range_of
