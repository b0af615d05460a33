"""Rough slopes and crossings of phi, from its values. They only guide: no bound rests on them."""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.geometry import ray_crossings
from pyomo_revconvex.problem import StandardProblem

# Grids of steps along a ray. The first one is dense near a step of one.
_FIRST_STEPS = np.concatenate(
    [[0.0], 1 - 0.25 ** np.arange(0.5, 6), [1.0], 1 + 4.0 ** np.arange(-5, 11)]
)
_EVEN_STEPS = np.linspace(0.0, 1.0, 17)
_MOST_CROSSING_ROUNDS = 16


def difference_quotient(problem: StandardProblem, y: Floats, steps: Floats) -> Floats:
    """Return the slope of phi at y; from one side where the other is outside its domain."""
    count = len(y)
    values = problem.phi(y + _stencil(count) * steps)
    change = (values[:count] - values[count:-1]) / 2
    if not math.isfinite(sum(change.tolist())):
        ahead, behind = values[:count] - values[-1], values[-1] - values[count:-1]
        one_sided = np.nan_to_num(np.where(np.isfinite(ahead), ahead, behind), posinf=0, neginf=0)
        change = np.where(np.isfinite(change), change, one_sided)
    return change / steps


@cache
def _stencil(count: int) -> Floats:
    return np.vstack([np.eye(count), -np.eye(count), np.zeros(count)])


def exit_step(problem: StandardProblem, origin: Floats, y: Floats) -> float:
    """Return about the step from the origin towards y at which the row comes to hold, or 1."""
    level, steps = problem.level, _FIRST_STEPS
    assert level is not None
    if problem.points_per_call < len(_EVEN_STEPS):
        ray, count = (y - origin)[None], problem.points_per_call
        step = float(ray_crossings(problem.phi, origin, ray, level, points_per_call=count)[1][0])
        return step if step < math.inf else 1.0
    for _ in range(_MOST_CROSSING_ROUNDS):
        excess = problem.phi(origin + steps[:, None] * (y - origin)) - level
        after = int((excess <= 0).argmax())
        if not after:
            return 1.0 if steps is _FIRST_STEPS else float(steps[-1])
        low, high = steps[after - 1 : after + 1]
        # Beside a root's zero, even a short bracket is too curved to interpolate in.
        first, middle, last = excess[max(after - 2, 0) :][:3]
        is_curved = abs(first - 2 * middle + last) > 0.01 * abs(first - last)
        if high - low <= (tolerances.ROUNDING if is_curved else tolerances.STRAIGHT_BRACKET) * high:
            break
        steps = low + (high - low) * _EVEN_STEPS
    above, below = excess[after - 1 : after + 1]
    return float(low + (high - low) * above / (above - below) if below > -math.inf else high)
