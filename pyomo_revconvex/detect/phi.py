"""The function phi of problem (P), evaluated at many points at once."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, nan
from typing import NamedTuple

import numpy as np

from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.functions import Declared, Function


class Addition(NamedTuple):
    """`values[result] = weights . values[args] + constant`."""

    result: int
    args: Indices
    weights: Floats
    constant: float

    def apply(self, values: Floats) -> None:
        values[self.result] = self.weights @ values[self.args] + self.constant


class Application(NamedTuple):
    """One function applied to several sets of arguments; `args` has a row for each argument.

    The arguments are clipped to `[lower, upper]`, where the function has its proved shape. Where
    it falls towards such an end, nothing is known beyond `[floor, ceiling]`, and phi is -inf.
    """

    function: Function
    results: Indices
    args: Indices
    lower: Floats
    upper: Floats
    floor: Floats
    ceiling: Floats


@dataclass(frozen=True)
class Phi:
    """Values are numbered: first `weights @ y + shifts`, then the steps' results, phi last."""

    weights: Floats
    shifts: Floats
    steps: tuple[Addition | Application, ...]
    value_count: int

    def __call__(self, points: Floats) -> Floats:
        values = np.empty((self.value_count, len(points)))
        values[: len(self.shifts)] = self.weights @ points.T + self.shifts[:, None]
        outside = np.zeros(len(points), bool)
        for step in self.steps:
            if isinstance(step, Addition):
                step.apply(values)
                continue
            args = values[step.args]
            if ((args < step.lower) | (args > step.upper)).any():
                outside |= ((args < step.floor) | (args > step.ceiling)).any(axis=(0, 1))
                args = np.clip(args, step.lower, step.upper)
            if isinstance(step.function, Declared):
                # No call is spent on a point that is known to be outside.
                values[step.results] = step.function.value_in_time(*np.where(outside, nan, args))
            else:
                values[step.results] = step.function.value(*args)
        return np.where(outside | np.isnan(values[-1]), -inf, values[-1])
