"""Deciding which nodes of the tree get OBBT, by how much of their gaps it has closed so far."""

from __future__ import annotations

from pyomo_revconvex import parameters


class ObbtBudget:
    """Earns credit from the nodes' work. A first round is expected to cost a node per argument."""

    def __init__(self, argument_count: int) -> None:
        self._credit = 0.0
        # The means of a round: its work as a number of nodes, and the part of the gap it closes.
        self._cost, self._gain, self._rounds = float(argument_count), 1.0, 0
        self._node_work, self._nodes = 0.0, 0

    @property
    def allows_round(self) -> bool:
        return self._credit >= self._cost > 0

    def record_node(self, work: float) -> None:
        self._nodes += 1
        self._node_work += (work - self._node_work) / self._nodes
        if self._cost:
            efficiency = self._gain / self._cost / parameters.FAIR_OBBT_GAIN
            self._credit += min(efficiency**2, parameters.GREATEST_OBBT_SHARE)

    def record_round(self, work: float, gain: float) -> None:
        """Note the work of a round, and the part of its node's gap that it has closed."""
        cost, self._rounds = work / self._node_work, self._rounds + 1
        self._credit -= cost
        self._cost += (cost - self._cost) / self._rounds
        # The first guess keeps a weight, so that one idle round does not end all later ones.
        self._gain += (gain - self._gain) / (self._rounds + 1)
