"""The end of one linear subproblem."""

from __future__ import annotations

import enum
import math
from functools import cached_property

import numpy as np
from highspy import HighsSolution

from pyomo_revconvex.arrays import Floats, Indices


class Verdict(enum.Enum):
    OPTIMAL = enum.auto()
    INFEASIBLE = enum.auto()
    UNBOUNDED = enum.auto()


class Solution:
    """`bound` is at most the least cost, and infinite unless that exists.

    UNBOUNDED says only that no finite bound is proved.
    """

    def __init__(self, verdict: Verdict) -> None:
        self.verdict = verdict
        self.bound = math.inf if verdict is Verdict.INFEASIBLE else -math.inf
        self.is_optimal = verdict is Verdict.OPTIMAL
        # How much more than the bound the point may cost, where a solve was ended early.
        self.doubt = 0.0

    def attach(self, raw: HighsSolution, scales: Floats, cost_factor: float) -> None:
        self._raw, self._scales, self._cost_factor = raw, scales, cost_factor

    def at(self, columns: Indices) -> tuple[Floats, Floats]:
        """Return the values and reduced costs of a few columns, sparing the arrays of all."""
        values, duals, scales = self._raw.col_value, self._raw.col_dual, self._scales[columns]
        picked = np.array([(values[column], duals[column]) for column in columns.tolist()])
        return picked[:, 0] * scales, picked[:, 1] / (scales * self._cost_factor)

    # HiGHS builds a new list at each access, so each array is fetched once, and only if used.
    @cached_property
    def x(self) -> Floats:
        return self.scaled_x * self._scales

    @cached_property
    def scaled_x(self) -> Floats:
        return _array(self._raw.col_value)

    @cached_property
    def reduced_costs(self) -> Floats:
        return _array(self._raw.col_dual) / (self._scales * self._cost_factor)

    @cached_property
    def scaled_duals(self) -> Floats:
        """Row duals, in the units of the rows as HiGHS holds them."""
        return _array(self._raw.row_dual) / self._cost_factor

    @cached_property
    def scaled_activities(self) -> Floats:
        return _array(self._raw.row_value)


def _array(numbers: list[float]) -> Floats:
    # Unlike `np.array`, this does not first go through the list to find its type.
    return np.fromiter(numbers, float, len(numbers))
