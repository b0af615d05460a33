"""How to start an LP whose cost has changed: from the last basis or none, and by which method."""

from __future__ import annotations

import enum
import math

from pyomo_revconvex import parameters

# A smaller change of the cost says nothing about the pivots of a large one.
_LEAST_CHANGE = 0.001


class Restart(enum.Enum):
    """The dual simplex method from no basis; or the dual or the primal one from the last."""

    COLD = enum.auto()
    DUAL = enum.auto()
    PRIMAL = enum.auto()


class RestartPolicy:
    """Chooses the start that has needed the fewest pivots.

    Warm pivots grow as the root of the objective's change. Counting pivots, and not seconds, keeps
    the choice the same on every run. Devex pricing, bounds on the slacks, stored bases and
    predicted duals save too few pivots to be used here, and an interior point method is mostly
    slower.
    """

    def __init__(self, is_boxed: bool) -> None:
        self._cold_pivots = 0.0
        # Where all columns have both bounds, the dual method meets a new cost by flipping them.
        starts = [Restart.DUAL] if is_boxed else [Restart.PRIMAL, Restart.DUAL]
        self._pivots_per_root = dict.fromkeys(starts, 0.0)

    def choose(self, objective_change: float) -> Restart:
        """Return the start for a cost whose unit vector is `objective_change` from the last."""
        if self._cold_pivots < parameters.FEWEST_COLD_PIVOTS or not objective_change:
            return Restart.DUAL
        rates, hope = self._pivots_per_root, parameters.SECOND_WARM_METHOD * self._cold_pivots
        warm = min(rates, key=lambda start: rates[start] or hope)
        expected = parameters.WARM_PIVOT_COST * rates[warm] * math.sqrt(objective_change)
        return Restart.COLD if expected > self._cold_pivots else warm

    def record(self, objective_change: float, start: Restart, pivots: int) -> None:
        if start is Restart.COLD:
            self._cold_pivots = _blend(self._cold_pivots, pivots)
        elif objective_change > _LEAST_CHANGE:
            rates = self._pivots_per_root
            rates[start] = _blend(rates[start], pivots / math.sqrt(objective_change))


def _blend(estimate: float, sample: float) -> float:
    return 0.7 * estimate + 0.3 * sample if estimate else sample
