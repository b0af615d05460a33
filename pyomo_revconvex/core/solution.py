"""The result of one subproblem: its verdict, its point and its safe bound."""

from __future__ import annotations

import enum
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.functions import WrittenJump
from pyomo_revconvex.run import BoundOrigin


class Verdict(enum.Enum):
    OPTIMAL = enum.auto()
    INFEASIBLE = enum.auto()
    UNBOUNDED = enum.auto()


class Basis(NamedTuple):
    """The statuses of an LP's rows and columns as HiGHS keeps them, and the LP's shape."""

    shape: tuple[int, int]
    statuses: Any


class Solution:
    """The answer to a subproblem. `bound` is at most the least cost, and infinite if none exists.

    UNBOUNDED says only that no finite bound is proved. The point is a proposal, to be judged.
    """

    x: Floats
    # The multipliers that prove an LP's bound or its emptiness, and what they leave of the cost.
    # Under other limits of the rows and other bounds, the bound changes at these rates.
    duals: Floats
    reduced_costs: Floats

    def __init__(self, verdict: Verdict, origin: BoundOrigin = BoundOrigin.CHECKED) -> None:
        self.verdict = verdict
        self.bound = math.inf if verdict is Verdict.INFEASIBLE else -math.inf
        self.origin = origin
        self.is_optimal = verdict is Verdict.OPTIMAL
        # How much more than the bound the point may cost, where a solve was ended early.
        self.subproblem_gap = 0.0
        # Whether the point meets the convex terms that have cones, so that no tangent can help.
        self.is_settled = False
        # The relaxation of the model's rows, relative to their size, that it took to leave a point.
        self.row_relaxation = 0.0
        # The jumps whose open sides have only as much room as padded ranges can explain.
        self.cramped: Sequence[WrittenJump] = ()
        # For an empty LP: what its multipliers prove of a zero cost, less the infeasibility
        # tolerance.
        self.margin = 0.0

    def at(self, columns: Indices) -> tuple[Floats, Floats]:
        """Return the values and reduced costs of a few columns."""
        return self.x[columns], self.reduced_costs[columns]
