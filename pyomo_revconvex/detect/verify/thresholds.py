"""Getting a point that rounding has left just short of a jump onto its closed side."""

from __future__ import annotations

import math
from collections.abc import Iterator, Set

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.detect.graph.evaluation import largest_by_owner
from pyomo_revconvex.detect.graph.jumps import jump_margin
from pyomo_revconvex.detect.graph.written import WrittenModel
from pyomo_revconvex.detect.read.written_jumps import PyomoJump, written_jumps

_MOST_VARIABLES_TRIED = 20
# The steps of a variable, in units of its last place.
_STEPS = [sign * 8.0**power for power in range(10) for sign in (1, -1)]


class JumpGuard:
    """Moves points onto jumps by Pyomo's arithmetic, as the order of a sum decides the value."""

    def __init__(self, model: WrittenModel) -> None:
        self._model, self._jumps, graph = model, written_jumps(model), model.graph
        # The size that a distance from each jump is relative to.
        self._sizes = {
            node: jump_margin(graph, jump.function, graph.as_sum(jump.argument))
            / tolerances.JUMP_MARGIN
            for node, jump in self._jumps.items()
        }

    def depth(self, values: Floats, opened: Set[int]) -> float:
        """Return the least relative distance by which noise may have left a point short of a jump.

        It is relative to the threshold, or to the size of a row that may have put the point there.
        Integers have no noise, and neither have the variables of the `opened` jumps.
        """
        least = math.inf
        for node, at in self._near(values, tolerances.JUMP_MARGIN):
            jump, size = self._jumps[node], self._sizes[node]
            is_short = values.item(node) < jump.function.value(at)
            if is_short and size and len(jump.continuous) and node not in opened:
                depth = max(at - values.item(jump.argument), 0.0)
                least = min(least, depth / max(size, self._pull_on(jump.argument, values)))
        return least

    def misses_row_to_stay_open(self, values: Floats, misses: Floats, opened: Set[int]) -> bool:
        """Return whether a point may be short of a jump only because it misses a linear row.

        `misses` are the relative violations of those rows.
        """
        if not (self._jumps and (is_missed := misses > tolerances.PLAINLY_MET).any()):
            return False
        entries = self._model.linear.matrix[is_missed].tocoo()
        worst = largest_by_owner(entries.col, misses[is_missed][entries.row], entries.shape[1])
        for node, jump in self._jumps.items():
            argument, miss = values.item(jump.argument), worst[jump.continuous].max(initial=0.0)
            at = float(jump.function.nearest_jump(argument))
            is_short = values.item(node) < jump.function.value(at) and node not in opened
            size = max(self._sizes[node], abs(at))
            if miss and is_short and at - argument <= tolerances.JUMP_CLEARANCE * miss * size:
                return True
        return False

    def open_by_rounding(self, x: Floats, values: Floats) -> Iterator[tuple[int, Indices, Floats]]:
        """Yield each jump that x is at, but that Pyomo rounds to its open side.

        With each come its continuous variables, and their values without an LP's noise.
        """
        for node, at in self._near(values, tolerances.JUMP_MARGIN):
            jump = self._jumps[node]
            if len(jump.continuous) and (point := jump.open_point(x, at)) is not None:
                yield node, jump.continuous, point[jump.continuous]

    def _near(self, values: Floats, distance: float) -> Iterator[tuple[int, float]]:
        """Yield the nodes that are well within a relative distance of a jump, and where that is."""
        for node, jump in self._jumps.items():
            argument = values.item(jump.argument)
            at = float(jump.function.nearest_jump(argument))
            allowed = tolerances.JUMP_NOISE_SHARE * distance * self._sizes[node]
            if abs(argument - at) <= allowed + tolerances.LAST_DIGITS * abs(at):
                yield node, at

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

    def settle(
        self, x: Floats, values: Floats, rel_tol: float, opened: Set[int]
    ) -> dict[int, float]:
        """Move x onto the jumps that are well within `rel_tol`, and return their values."""
        near = dict(self._near(values, rel_tol))
        closed = [
            (self._jumps[node], float(self._jumps[node].function.value(at)))
            for node, at in near.items()
            if node not in opened
        ]
        # A move must not open an earlier jump, so those with the fewest variables go first.
        closed.sort(key=lambda pair: len(pair[0].continuous))
        for number, (jump, value) in enumerate(closed):
            if len(jump.continuous) and jump.value(x) < value:
                earlier = [
                    (other, other.value(x))
                    for other, _ in closed[:number]
                    if not set(other.continuous).isdisjoint(jump.continuous)
                ]
                self._move(x, [(jump, value), *earlier])
        return {node: self._jumps[node].value(x) for node in near}

    def _move(self, x: Floats, wanted: list[tuple[PyomoJump, float]]) -> None:
        """Move one variable of the first jump by a few last digits, so that all get their value."""
        graph, movable = self._model.graph, wanted[0][0].continuous.tolist()
        # One that is at zero cannot move by a last digit, and other terms may jump there.
        movable.sort(key=lambda variable: -abs(x.item(variable)))
        for step in _STEPS:
            for variable in movable[:_MOST_VARIABLES_TRIED]:
                start = x.item(variable)
                x[variable] = np.clip(start + step * math.ulp(start), *graph.range(variable))
                if all(jump.value(x) == value for jump, value in wanted):
                    return
                x[variable] = start
