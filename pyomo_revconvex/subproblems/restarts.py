"""Whether to start an LP from the last basis, or from none."""

from __future__ import annotations

import math

# From scratch the basis is sparse at first, and its pivots are quicker.
_WARM_PIVOT_COST = 1.4
# A smaller turn says nothing about the pivots of a large one.
_LEAST_TURN = 0.001


class RestartPolicy:
    """After a large turn of the cost, the dual simplex method often does better from scratch.

    Warm pivots grow about as the root of the turn. Counting pivots, and not seconds, keeps the
    choice the same on every run. Other ways to a good start save too few pivots to be worth having:
    Devex pricing, the primal method, bounds on the slacks, stored bases and predicted duals.
    """

    def __init__(self) -> None:
        self._cold_pivots = 0.0
        self._pivots_per_root = 0.0

    def prefers_cold(self, turn: float) -> bool:
        """`turn` is the distance between the unit vectors of this cost and the last."""
        if self._cold_pivots < 20:
            return False
        return _WARM_PIVOT_COST * self._pivots_per_root * math.sqrt(turn) > self._cold_pivots

    def record(self, turn: float, was_cold: bool, pivots: int) -> None:
        if was_cold:
            self._cold_pivots = _blend(self._cold_pivots, pivots)
        elif turn > _LEAST_TURN:
            self._pivots_per_root = _blend(self._pivots_per_root, pivots / math.sqrt(turn))


def _blend(estimate: float, sample: float) -> float:
    return 0.7 * estimate + 0.3 * sample if estimate else sample
