"""Where to split a box whose costs are concave functions of single forms."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

from pyomo_revconvex import parameters
from pyomo_revconvex.algorithms.spatial.pool_bounds import Narrowed
from pyomo_revconvex.arrays import Floats


class FormBox(NamedTuple):
    lower: Floats
    upper: Floats


class Relaxed(NamedTuple):
    """The forms at an LP's optimum, their true costs, and how far the secants fall short there."""

    point: Floats
    costs: Floats
    errors: Floats


def split(narrowed: Narrowed, relaxed: Relaxed, wanted: float) -> list[FormBox]:
    """Return boxes that cover the open cells, the one nearest to the LP's point first.

    While the point stays in that box, its next LP can raise the bound by no more than the secants
    have risen at the point. Until that is the `wanted` rise, the box is split again without an LP.
    """
    lower, upper, _, _ = narrowed.ends()
    first, last = narrowed.first.tolist(), narrowed.last.tolist()
    point, errors = relaxed.point.tolist(), relaxed.errors.tolist()
    holds_point = all(map(_is_between, lower.tolist(), point, upper.tolist()))
    others = []
    for _ in range(parameters.MOST_SPLITS):
        axis = errors.index(max(errors))
        grid, costs = narrowed.grid[axis].tolist(), narrowed.costs[axis].tolist()
        low, high, y = first[axis], last[axis], point[axis]
        if high - low < 2:
            end = start = (grid[low] + grid[high]) / 2
            holds_point = False
        else:
            hole = _hole(narrowed.is_open[axis].tolist(), low, high)
            below, above = hole or _peak(costs, low, high)
            end, start = grid[below], grid[above]
        other = FormBox(lower.copy(), upper.copy())
        others.append(other)
        is_below = 2 * y < end + start
        if is_below:
            upper[axis], other.lower[axis] = end, start
        else:
            lower[axis], other.upper[axis] = start, end
        if not (holds_point and lower[axis] < y < upper[axis]):
            break
        low, high = first[axis], last[axis] = (low, below) if is_below else (above, high)
        fraction = (y - grid[low]) / (grid[high] - grid[low])
        error = relaxed.costs.item(axis) - costs[low] - fraction * (costs[high] - costs[low])
        wanted -= errors[axis] - error
        errors[axis] = error
        if wanted <= 0:
            break
    return [FormBox(lower, upper), *reversed(others)]


def _is_between(low: float, value: float, high: float) -> bool:
    return low <= value <= high


def _hole(is_open: list[bool], low: int, high: int) -> tuple[int, int] | None:
    """Return the ends of the longest run of closed cells between two points of the grid."""
    cells = [cell for cell in range(low, high) if is_open[cell]]
    if len(cells) < 2 or cells[-1] - cells[0] < len(cells):
        return None
    before, after = max(pairwise(cells), key=lambda pair: pair[1] - pair[0])
    return before + 1, after


def _peak(costs: list[float], low: int, high: int) -> tuple[int, int]:
    """Return, twice, the inner point of the grid at which the secant errs most."""
    slope = (costs[high] - costs[low]) / (high - low)
    peak = max(range(low + 1, high), key=lambda number: costs[number] - slope * number)
    # A cost that is linear but for a kink near one end must not be split into slivers.
    margin = max((high - low) // 8, 1)
    peak = min(max(peak, low + margin), high - margin)
    return peak, peak
