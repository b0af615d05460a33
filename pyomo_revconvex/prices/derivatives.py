"""The derivatives of many calls of one function, and where it has kinks, jumps or no slope.

They are found from values and gradients close to the point, so a new function needs no entry here.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Flags, Floats, Indices
from pyomo_revconvex.functions import Declared, Function, Quadratic

# A kink is found by comparing two steps: a smooth slope changes in proportion to this ratio.
_LONGER = 8


class Piece(NamedTuple):
    """Another tangent of a call that is at a kink; `offset` is its height over the call's value."""

    call: int
    gradient: Floats
    offset: float


@dataclass
class Derivatives:
    """The derivatives, in arrays with a row for each argument and a column for each call."""

    # Infinite as for a root at zero, and NaN where it is not known.
    gradients: Floats
    # Where the value jumps if the argument falls, or rises.
    jumps_below: Flags
    jumps_above: Flags
    # The second derivatives: the two arguments, the call and the value of each.
    bends: tuple[Indices, Indices, Indices, Floats]
    pieces: list[Piece] = field(default_factory=list)


def derivatives_of(function: Function, args: Floats, scales: Floats) -> Derivatives:
    """Differentiate the calls at `args`; `scales` has the typical size of each argument."""
    never, none = np.zeros(args.shape, bool), np.empty(0, np.intp)
    if isinstance(function, Declared):
        quotients = _quotients(function, args, scales)
        return Derivatives(quotients, never, never, (none, none, none, np.empty(0)))
    if isinstance(function, Quadratic):
        ends, count = (function.first, function.second), args.shape[1]
        first, second = np.tile(np.append(*ends), count), np.tile(np.append(*ends[::-1]), count)
        calls = np.arange(count).repeat(2 * len(function.weights))
        bends = first, second, calls, np.tile(function.weights, 2 * count)
        return Derivatives(_gradients(function, args), never, never, bends)
    return _probed(function, _on_edges(function, args, scales), scales)


def _gradients(function: Function, points: Floats) -> Floats:
    flat = points.reshape(len(points), -1)
    slopes = [np.broadcast_to(slope, flat.shape[1:]) for slope in function.gradient(*flat)]
    return np.array(slopes, float).reshape(points.shape)


def _values(function: Function, points: Floats) -> Floats:
    return np.reshape(function.value(*points.reshape(len(points), -1)), points.shape[1:])


def _moved(args: Floats, steps: Floats) -> Floats:
    """Return the points, indexed by argument, by the argument that has moved, and by call."""
    return args[:, None] + np.eye(len(args))[:, :, None] * steps


def _on_edges(function: Function, args: Floats, scales: Floats) -> Floats:
    """Snap arguments to a domain's edge: a root's slope at 1e-15 is only rounding."""
    moved = args
    for edge in function.domain:
        moved = np.where(np.abs(args - edge) <= tolerances.ACTIVE * scales, edge, moved)
    return np.where(np.isfinite(_values(function, moved)), moved, args)


def _probed(function: Function, args: Floats, scales: Floats) -> Derivatives:
    room = np.minimum(args - function.domain[0], function.domain[1] - args)
    steps = np.clip(room / _LONGER**2, 0.0, tolerances.KINK_WIDTH * scales)
    value, centre = _values(function, args), _gradients(function, args)
    slopes, offsets, jumps = [], [], []
    for side in (-steps, steps):
        points = _moved(args, side)
        slopes.append(slope := _gradients(function, points))
        offsets.append(_values(function, points) - np.einsum("iik->ik", slope) * side - value)
        smooth = ((np.abs(slope) + np.abs(centre[:, None])) * steps[:, None]).sum(axis=0)
        jumps.append(np.abs(offsets[-1]) > _LONGER * smooth + tolerances.ROUNDING * np.abs(value))
    near, steepest = slopes[1] - slopes[0], np.maximum(np.abs(slopes[0]), np.abs(slopes[1]))
    below, above = (_gradients(function, _moved(args, n * steps)) for n in (-_LONGER, _LONGER))
    least = np.maximum(np.abs(above - below) / 2, tolerances.STATIONARY * steepest)
    has_kink = (np.abs(near) > least).any(axis=0)

    pieces: dict[tuple[int, bytes], Piece] = {}
    for slope, offset, has_jump in zip(slopes, offsets, jumps, strict=True):
        is_other = (np.abs(slope - centre[:, None]) > np.abs(near) / 2).any(axis=0)
        for axis, call in np.argwhere(has_kink & is_other & ~has_jump).tolist():
            gradient = slope[:, axis, call]
            if np.isfinite(gradient).all():
                pieces[call, gradient.tobytes()] = Piece(call, gradient, offset[axis, call])
    bends = near / (2 * steps)
    bends[~np.isfinite(bends) | has_kink | jumps[0] | jumps[1]] = 0.0
    first, second, calls = bends.nonzero()
    entries = first, second, calls, bends[first, second, calls]
    return Derivatives(centre, jumps[0], jumps[1], entries, [*pieces.values()])


def _quotients(function: Declared, args: Floats, scales: Floats) -> Floats:
    """Return difference quotients, or NaN where those of the two sides disagree."""
    steps, value = tolerances.SLOPE_STEP * scales, _values(function, args)
    left, right = ((_values(function, _moved(args, s)) - value) / s for s in (-steps, steps))
    size = np.abs(left) + np.abs(right) + np.abs(value) / scales
    is_smooth = np.abs(right - left) <= tolerances.SMOOTH_QUOTIENTS * size
    return np.where(is_smooth, (left + right) / 2, np.nan)
