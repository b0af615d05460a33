"""The convex envelope of a function that is convex on some stretches and concave on the others."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Floats

_FRACTIONS = np.linspace(0.0, 1.0, 25)
# From points to the values and the slopes there.
_Sampler = Callable[[Floats], tuple[Floats, Floats]]


class Stretch(NamedTuple):
    low: float
    high: float
    is_convex: bool


def lines_under(
    sample: _Sampler, stretches: list[Stretch], points: list[float]
) -> list[tuple[float, float]]:
    """Return for each point a line's slope and its height at zero; none if the function has a pole.

    A concave stretch lies over its chord, and a convex one over the corners of its tangents. So
    each edge of the lower hull of those is valid, and a tangent at the point itself is among them.
    """
    parts = [_corners(sample, stretch, points) for stretch in stretches]
    places, heights = np.concatenate(parts, axis=1)
    if not (heights > -np.inf).all():
        return []
    places, heights = places[heights < np.inf], heights[heights < np.inf]
    hull = _lower_hull(places.tolist(), heights.tolist())
    lines = []
    for point in points if len(hull) > 1 else ():
        after = min(max(bisect_left(hull, (point,)), 1), len(hull) - 1)
        (start, first), (end, last) = hull[after - 1 : after + 1]
        slope = (last - first) / (end - start)
        rounding = tolerances.LAST_DIGITS * (np.abs(heights) + np.abs(slope * places))
        lines.append((slope, float((heights - slope * places - rounding).min())))
    return list(dict.fromkeys(lines))


def _corners(sample: _Sampler, stretch: Stretch, points: list[float]) -> Floats:
    """Return places and heights between which the function never dips under a straight line."""
    low, high, is_convex = stretch
    if not is_convex:
        ends = sample(np.array([low, high]))[0]
        return np.array([[low, high], np.where(ends < np.inf, ends, np.nan)])
    inner = low + (high - low) * _FRACTIONS[1:-1]
    places = np.unique(np.clip([low, high, *points, *inner], low, high))
    values, slopes = sample(places)
    steps, has_tangent = np.diff(places), np.isfinite(values + slopes)
    ahead = (slopes[1:] * steps - np.diff(values)) / np.diff(slopes)
    # Where one end has no tangent, that of the other must serve for the whole step.
    ahead = np.where(has_tangent[:-1], np.where(has_tangent[1:], ahead, steps), 0.0)
    ahead = np.fmin(np.fmax(ahead, 0.0), steps)
    values_at = np.where(has_tangent, values, np.nan)
    heights = np.fmin(
        values_at[:-1] + slopes[:-1] * ahead, values_at[1:] - slopes[1:] * (steps - ahead)
    )
    return np.array([[low, *(places[:-1] + ahead), high], [values[0], *heights, values[-1]]])


def _lower_hull(places: list[float], heights: list[float]) -> list[tuple[float, float]]:
    hull: list[tuple[float, float]] = []
    for place, height in sorted(zip(places, heights, strict=True)):
        if hull and place == hull[-1][0]:
            continue
        while len(hull) > 1:
            (start, first), (middle, second) = hull[-2:]
            if (second - first) * (place - middle) < (height - second) * (middle - start):
                break
            hull.pop()
        hull.append((place, height))
    return hull
