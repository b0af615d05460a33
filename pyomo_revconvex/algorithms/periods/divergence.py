"""The Bregman divergence of a concave power, and the planes of its convex envelope.

The divergence is homogeneous of a degree under 1, so it is concave along each ray from the origin.
A plane that lies under it on the boundary of a polygon therefore does so inside as well. Along each
edge it is convex, and tangents bound it there.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.functions import Box, Function, Inequality, Interval, Shape
from pyomo_revconvex.functions.base import Numbers

# Each edge is divided into so many parts, and every third of them gives a plane.
_PARTS = 36
# The estimators are the best planes at these fractions of the range of u, and of what v may add.
_TARGETS = np.array(np.meshgrid([0.03, 0.25, 0.7], [0.04, 0.2, 0.6])).reshape(2, -1)
# A descent takes the tangents at these multiples of v, in which the function is convex.
_STEPS = (0.5, 0.8, 0.93, 0.98, 1.0, 1.02, 1.08, 1.25, 2.0)


@dataclass(frozen=True)
class Divergence(Function):
    """How far `v ** exponent` lies under its tangent at u, for an exponent between 0 and 1.

    Its facts hold where `0 < u <= v`. It has estimators only from below.
    """

    exponent: float

    def value(self, *args: Numbers) -> Numbers:
        u, power = args[0], self.exponent
        growth = np.maximum(args[1] - u, 0.0) / u
        return u**power * (power * growth - np.expm1(power * np.log1p(growth)))

    def gradient(self, *args: Numbers) -> tuple[Numbers, ...]:
        u, v, power = args[0], np.maximum(*args), self.exponent
        slope = power * u ** (power - 1)
        return (power - 1) * slope * (v - u) / u, slope - power * v ** (power - 1)

    def range(self, box: Box) -> Interval:
        (u_low, u_high), (v_low, v_high) = box
        least = self.value(u_high, v_low) - self._noise(u_high, v_low) if u_high < v_low else 0.0
        if v_high == math.inf:
            return max(least, 0.0), math.inf
        return max(least, 0.0), self.value(u_low, v_high) + self._noise(u_low, v_high)

    def shape(self, box: Box) -> Shape:
        return Shape((-1, 1))

    def estimator_count(self, box: Box, sign: int) -> int:
        return _TARGETS.shape[1]

    def estimators(self, box: Box, result: Interval, sign: int) -> list[Inequality]:
        (u_low, u_high), (v_low, v_high) = box
        u = u_low + _TARGETS[0] * (min(u_high, v_high) - u_low)
        least = np.maximum(u, v_low)
        return self._highest(box, u, least + _TARGETS[1] * (v_high - least))

    def estimators_at(self, box: Box, point: Sequence[float], sign: int) -> list[Inequality]:
        return self._highest(box, np.array(point[:1]), np.array(point[1:]))

    def tangent_points(self, point: Sequence[float]) -> list[Sequence[float]]:
        u, v = point[0], max(point)
        return [(u, v * step) for step in _STEPS if v * step >= u]

    def _highest(self, box: Box, u: Floats, v: Floats) -> list[Inequality]:
        """Return the planes that are highest at these points."""
        if (planes := _planes(self, *box[0], *box[1])) is None:
            return []
        best = np.unique((planes @ [u, v, np.ones(len(u))]).argmax(axis=0))
        return [Inequality((du, dv, -1.0), -offset) for du, dv, offset in planes[best].tolist()]

    def _noise(self, u: float, v: float) -> float:
        """Return more than the rounding error of any value at arguments between these."""
        return float(tolerances.LAST_DIGITS * max(u, v) * u ** (self.exponent - 1))


@lru_cache(maxsize=1024)
def _planes(
    function: Divergence, u_low: float, u_high: float, v_low: float, v_high: float
) -> Floats | None:
    """Return the two slopes and the offset of planes under the function, if the box is finite."""
    u_high, v_low = min(u_high, v_high), max(v_low, u_low)
    if not (0 < u_low <= u_high and v_low <= v_high < math.inf):
        return None
    # The bottom and the top edge run along u, and the left and the right one along v. The ends of
    # the diagonal, on which the function is zero, are among theirs.
    starts = np.array([u_low, u_low, v_low, max(v_low, u_high)])[:, None]
    ends = np.array([min(u_high, v_low), u_high, v_high, v_high])[:, None]
    fixed, is_along_u = np.array([[v_low, v_high, u_low, u_high]]).T, np.arange(4)[:, None] < 2
    knots = starts * (ends / starts) ** np.linspace(0.0, 1.0, _PARTS + 1)
    knots[:, -1:] = ends
    middles = (knots[:, :-1] + knots[:, 1:]) / 2
    at = np.where(is_along_u, middles, fixed), np.where(is_along_u, fixed, middles)
    values, (by_u, by_v) = function.value(*at), function.gradient(*at)
    slopes = np.where(is_along_u, by_u, by_v)
    # Each knot takes the lower of the two tangents beside it, so the chords are under the function.
    heights, rises = np.full(knots.shape, math.inf), slopes * np.diff(knots) / 2
    heights[:, :-1] = values - rises
    heights[:, 1:] = np.minimum(heights[:, 1:], values + rises)
    u, v = np.where(is_along_u, knots, fixed).ravel(), np.where(is_along_u, fixed, knots).ravel()
    heights = heights.ravel()
    # A plane turns about a tangent of an edge until it touches the rest of the boundary.
    along, across = np.where(is_along_u, u, v)[:, None], np.where(is_along_u, v, u) - fixed
    middles, values, slopes = np.array([middles, values, slopes])[:, :, 1::3, None]
    inward = np.array([[1.0], [-1.0], [1.0], [-1.0]])
    distances = (inward * across)[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = (heights - values - slopes * (along - middles)) / distances
    turns = ratios.min(axis=2, where=distances > 0, initial=math.inf)
    turns, slopes = inward * np.where(np.isfinite(turns), turns, 0.0), slopes[..., 0]
    du, dv = np.where(is_along_u, [slopes, turns], [turns, slopes]).reshape(2, -1)
    offsets = (heights - np.outer(du, u) - np.outer(dv, v)).min(axis=1)
    offsets -= tolerances.LAST_DIGITS * (np.abs(du) * u_high + np.abs(dv) * v_high)
    return np.column_stack([du, dv, offsets - function._noise(u_low, v_high)])
