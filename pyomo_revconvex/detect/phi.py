"""The function phi of problem (P), evaluated at many points at once."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, nan
from typing import Any, NamedTuple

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
        values[self.result] = self.weights @ values.take(self.args, axis=0) + self.constant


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
    has_ends: bool


@dataclass(frozen=True)
class Phi:
    """Values are numbered: first `weights @ y + shifts`, then the steps' results, phi last."""

    weights: Floats
    shifts: Floats
    steps: tuple[Addition | Application, ...]
    value_count: int

    def __call__(self, points: Floats) -> Floats:
        values = np.empty((self.value_count, len(points)))
        np.add(self.weights @ points.T, self.shifts[:, None], out=values[: len(self.shifts)])
        outside: Any = False
        for step in self.steps:
            if isinstance(step, Addition):
                step.apply(values)
                continue
            args = values.take(step.args, axis=0)
            if step.has_ends and np.count_nonzero((args < step.lower) | (args > step.upper)):
                outside |= ((args < step.floor) | (args > step.ceiling)).any(axis=(0, 1))
                args = np.clip(args, step.lower, step.upper)
            if isinstance(step.function, Declared):
                # No call is spent on a point that is known to be outside.
                values[step.results] = step.function.value_in_time(*np.where(outside, nan, args))
            else:
                values[step.results] = step.function.value(*args)
        result = np.fmax(values[-1], -inf)
        return result if outside is False else np.where(outside, -inf, result)
