"""Getting a point that rounding has left just short of a jump onto its closed side."""

from __future__ import annotations

import math

import numpy as np

from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.detect.graph.jumps import jump_margin, jumps_in
from pyomo_revconvex.detect.graph.nodes import Sum
from pyomo_revconvex.detect.graph.written import WrittenModel
from pyomo_revconvex.detect.read.pyomo_values import pyomo_value
from pyomo_revconvex.functions import Jump

# A search that means the open side keeps the whole margin.
_SHARE_OF_MARGIN = 0.3
_MOST_VARIABLES_TRIED = 20
# The steps of a variable, in units of its last place.
_STEPS = [sign * 8.0**power for power in range(10) for sign in (1, -1)]


class JumpGuard:
    """At a jump the order of a sum decides the value, so Pyomo's own arithmetic is asked."""

    def __init__(self, model: WrittenModel) -> None:
        self._model, graph = model, model.graph
        self._jumps: list[tuple[int, Jump, int, float]] = []
        for node, (function, (argument,)) in jumps_in(graph).items():
            assert isinstance(function, Jump)
            total: Sum = graph.as_sum(argument)
            reach = _SHARE_OF_MARGIN * jump_margin(graph, function, total)
            self._jumps.append((node, function, argument, reach))

    def settle(self, x: Floats, values: Floats) -> dict[int, float]:
        """Move x where that takes a tiny step, and return the values of the jumps that it is at."""
        near = []
        for node, function, argument, reach in self._jumps:
            jump = function.nearest_jump(values.item(argument))
            if abs(values.item(argument) - jump) <= reach:
                near.append(node)
                if self._value(node, x) < (closed := float(function.value(jump))):
                    self._move(x, node, closed)
        return {node: self._value(node, x) for node in near}

    def _value(self, node: int, x: Floats) -> float:
        return pyomo_value(self._model.graph.origins[node].expression, self._model.numbers, x)

    def _move(self, x: Floats, node: int, wanted: float) -> None:
        graph = self._model.graph
        movable = [v for v in graph.variables_under([node]) if not self._model.integer[v]]
        # One that is at zero has no digits to spare, and other terms may jump there.
        movable.sort(key=lambda variable: -abs(x.item(variable)))
        for step in _STEPS:
            for variable in movable[:_MOST_VARIABLES_TRIED]:
                start = x.item(variable)
                x[variable] = np.clip(start + step * math.ulp(start), *graph.range(variable))
                if self._value(node, x) == wanted:
                    return
                x[variable] = start
