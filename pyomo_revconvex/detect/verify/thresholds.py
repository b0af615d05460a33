"""Getting a point that rounding has left just short of a jump onto its closed side."""

from __future__ import annotations

import math

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.detect.graph.jumps import jump_margin, jumps_in
from pyomo_revconvex.detect.graph.nodes import Sum
from pyomo_revconvex.detect.graph.written import WrittenModel
from pyomo_revconvex.detect.read.pyomo_values import pyomo_value
from pyomo_revconvex.functions import Jump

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
            size = jump_margin(graph, function, total) / tolerances.JUMP_MARGIN
            self._jumps.append((node, function, argument, size))

    def depth(self, values: Floats) -> float:
        """Return the least share by which a point is short of a jump, if noise may explain it.

        That is a share of the threshold, or of the size of a row that may have put the point there.
        """
        least = math.inf
        for node, function, argument, size in self._jumps:
            jump = function.nearest_jump(values.item(argument))
            depth = max(jump - values.item(argument), 0.0) / size if size else math.inf
            is_near = depth <= tolerances.JUMP_NOISE_SHARE * tolerances.JUMP_MARGIN
            if is_near and values.item(node) < function.value(jump):
                least = min(least, depth * size / max(size, self._pull_on(argument, values)))
        return least

    def _pull_on(self, argument: int, values: Floats) -> float:
        """Return how far the argument can move if an active row is missed by its whole size."""
        rows, x = self._model.linear, values[: len(self._model.variables)]
        activities, sizes = rows.matrix @ x, abs(rows.matrix) @ np.abs(x)
        slacks = np.minimum(activities - rows.lower, rows.upper - activities)
        active = np.flatnonzero(slacks <= tolerances.JUMP_RESOLUTION * sizes)
        weights = np.zeros(len(x))
        for node, weight in self._model.graph.as_sum(argument).terms.items():
            if node >= 0:
                weights[node] = weight
        entries = rows.matrix[active].tocoo()
        pulls = sizes[active][entries.row] * weights[entries.col] / entries.data
        return float(np.abs(pulls).max(initial=0.0, where=entries.data != 0))

    def settle(self, x: Floats, values: Floats, share: float) -> dict[int, float]:
        """Move x to the jumps that it misses by much less than a share, and return their values."""
        near = []
        for node, function, argument, size in self._jumps:
            jump = function.nearest_jump(values.item(argument))
            if abs(values.item(argument) - jump) <= tolerances.JUMP_NOISE_SHARE * share * size:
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
