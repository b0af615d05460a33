"""The function phi of problem (P), evaluated at many points at once.

Methods call it several times an iteration on a few points, so each NumPy call counts.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import inf, nan
from typing import Any

import numpy as np

from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.functions import Declared, Function


def _selection(numbers: list[int]) -> slice | Indices:
    """Return a slice if the numbers allow it, as that selects without copying."""
    run = range(numbers[0], numbers[0] + len(numbers))
    return slice(run.start, run.stop) if numbers == list(run) else np.array(numbers)


class Addition:
    """`values[result] = sum(weight * values[arg]) + constant`, for the weight of each argument."""

    def __init__(self, result: int, weights: dict[int, float], constant: float) -> None:
        args = sorted(weights)
        self._result, self._args, self._constant = result, _selection(args), constant
        self._weights = np.array([weights[arg] for arg in args])

    def apply(self, values: Floats, outside: Any) -> Any:
        total = self._weights.dot(values[self._args])
        values[self._result] = total + self._constant if self._constant else total
        return outside


class Application:
    """One function applied to several sets of arguments; `args` has a row for each argument.

    The arguments are clipped to `[lower, upper]`, where the function has its proved shape. Where
    it falls towards such an end, nothing is known beyond `[floor, ceiling]`, and phi is -inf.
    """

    def __init__(self, function: Function, results: list[int], args: Indices, ends: Floats) -> None:
        self.args = args
        self.lower, self.upper, self.floor, self.ceiling = ends[..., None]
        self._function, self._is_declared = function, isinstance(function, Declared)
        self._results, self._selection = _selection(results), _selection(args.ravel().tolist())
        self._has_lower, self._has_upper = (bool(np.isfinite(end).any()) for end in ends[:2])

    def apply(self, values: Floats, outside: Any) -> Any:
        """Fill in the results; `outside` flags the points known to be outside phi's domain."""
        args = values[self._selection].reshape(*self.args.shape, values.shape[1])
        if (self._has_lower and np.count_nonzero(args < self.lower)) or (
            self._has_upper and np.count_nonzero(args > self.upper)
        ):
            outside = outside | ((args < self.floor) | (args > self.ceiling)).any(axis=(0, 1))
            args = np.minimum(np.maximum(args, self.lower), self.upper)
        function: Any = self._function
        if self._is_declared:
            # No call is spent on a point that is known to be outside.
            values[self._results] = function.value_in_time(*np.where(outside, nan, args))
        else:
            # Unpacking an array itself would end in an exception, which is slow.
            values[self._results] = function.value(*map(args.__getitem__, range(len(args))))
        return outside


class Phi:
    """Values are numbered: first `weights @ y + shifts`, then the steps' results, phi last."""

    def __init__(
        self,
        weights: Floats,
        shifts: Floats,
        steps: Sequence[Addition | Application],
        value_count: int,
    ) -> None:
        self.weights, self.shifts, self.steps = weights, shifts, steps
        self._value_count = value_count
        self._is_identity = np.array_equal(weights, np.eye(weights.shape[1])) and not shifts.any()

    def __call__(self, points: Floats) -> Floats:
        values = np.empty((self._value_count, len(points)))
        values[: len(self.shifts)] = (
            points.T if self._is_identity else self.weights.dot(points.T) + self.shifts[:, None]
        )
        outside: Any = False
        for step in self.steps:
            outside = step.apply(values, outside)
        result = np.fmax(values[-1], -inf)
        return result if outside is False else np.where(outside, -inf, result)


class Parts:
    """The summands of a phi that is `slopes . y + constant` plus functions of single components.

    A curve `(function, axis, sign, weight)` adds `weight * function(sign * y[axis])`.
    """

    def __init__(
        self, slopes: Floats, constant: float, curves: list[tuple[Function, int, float, float]]
    ) -> None:
        self._slopes, self._constant, self._curves = slopes[:, None], constant, curves

    def __call__(self, points: Floats) -> Floats:
        """Take a row of values for each component, within its range; the first has the constant."""
        parts = self._slopes * points
        parts[0] += self._constant
        for function, axis, sign, weight in self._curves:
            parts[axis] += weight * function.value(sign * points[axis])
        return parts
