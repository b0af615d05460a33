"""The master for many forms: a branch and bound that looks for points which score below a level."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.algorithms.outer.batched_lps import solve_batched_lps
from pyomo_revconvex.arrays import Flags, Floats, with_room
from pyomo_revconvex.geometry.frontier import Vertex
from pyomo_revconvex.run import Status, Stop
from pyomo_revconvex.subsolvers.safe_bound import least_on_box, rounding_on_box

_CELLS = 8
_FRACTIONS = np.linspace(0.0, 1.0, _CELLS + 1)
# The boxes for so many rounds are kept apart, so that a round need not scan all open ones.
_ROUNDS_AT_HAND = 16


class BoxMaster:
    """The box `0 <= z <= upper` and cuts, like an `Enclosure`, for a score that is a sum.

    Each box is bounded by the LP of the cuts, with a secant for each summand. Two errors keep that
    bound under the level: the secants', and the hole that the cuts leave at the LP's point. The
    larger one is reduced, by a split or by handing the point out to be cut off.

    Parameters
    ----------
    upper
        Finite.
    parts
        From a row of values for each axis to the concave summand of that axis at each.
    most_boxes
        Limits `len`, and so the memory.
    """

    def __init__(self, upper: Floats, parts: Callable[[Floats], Floats], most_boxes: int) -> None:
        self._parts, self._width, self._most_boxes = parts, len(upper), most_boxes
        # Internally the box is scaled so that each side has a length of 1.
        self._units = np.where(upper > 0, upper, 1.0)
        upper = upper / self._units
        self._rows: Floats = np.empty((0, len(upper) + 1))
        self._row_count = 0
        # A box is a row: its corners, the combination of cuts that bounded it, and that bound.
        self._at_hand = np.concatenate([0 * upper, upper, 0 * upper, [0.0, -math.inf]])[None]
        self._stored: list[Floats] = []
        self._least_stored = math.inf
        # The points that are to be cut off, and their scores.
        self._points, self._scores = np.empty((0, len(upper))), np.empty(0)
        # For each, the level above which it is worth that.
        self._needed = np.empty(0)
        self.work = 0.0

    def __len__(self) -> int:
        return len(self._at_hand) + sum(map(len, self._stored))

    def lowest(self, level: float) -> tuple[float, Vertex | None]:
        """Return a lower bound on the score, and a point under the level if one is at hand.

        Without such a point, one round of boxes is worked on.
        """
        self._keep_points(self._needed < level)
        if not len(self._scores) and len(boxes := self._take(level)):
            self._work_on(boxes, level)
        bound = min(float(self._at_hand[:, -1].min(initial=level)), self._least_stored)
        if not len(self._scores):
            return bound, None
        entry = self._scores.argmin()
        return bound, Vertex(self._points[entry] * self._units, self._scores.item(entry))

    def cut(self, normal: Floats, offset: float, level: float) -> None:
        """Keep `normal @ z <= offset`."""
        normal = normal * self._units
        row = -np.append(normal, offset) / math.sqrt(normal.dot(normal))
        if not np.isfinite(row).all():
            raise Stop(Status.NUMERICAL_TROUBLE, "An inequality of a polyhedron is not finite.")
        self._rows = with_room(self._rows, self._row_count + 1)
        self._rows[self._row_count] = row
        self._row_count += 1
        self._keep_points(self._points.dot(row[:-1]) >= row[-1])

    def _keep_points(self, kept: Flags) -> None:
        self._points, self._scores = self._points[kept], self._scores[kept]
        self._needed = self._needed[kept]

    def _take(self, level: float) -> Floats:
        """Remove and return the boxes of least bound."""
        boxes, most = self._at_hand, _ROUNDS_AT_HAND * parameters.BOXES_PER_ROUND
        if len(self) > self._most_boxes:
            message = f"A search needs {len(self)} boxes; max_vertices is {self._most_boxes}."
            raise Stop(Status.VERTEX_LIMIT, message)
        ready = (boxes[:, -1] < min(self._least_stored, level)).sum()
        if self._stored and ready < parameters.BOXES_PER_ROUND:
            boxes = np.vstack([boxes, *self._stored])
            self._stored, self._least_stored = [], math.inf
        boxes = boxes[boxes[:, -1] < level]
        if len(boxes) > 2 * most:
            boxes, rest = _least(boxes, most)
            self._stored.append(rest)
            self._least_stored = min(self._least_stored, float(rest[:, -1].min()))
        taken, self._at_hand = _least(boxes, parameters.BOXES_PER_ROUND)
        return taken

    def _work_on(self, boxes: Floats, level: float) -> None:
        """Bound the boxes, shrink those that are left, and split them or note their points."""
        width, inherited = self._width, boxes[:, -1]
        lower, upper = boxes[:, :width], boxes[:, width : 2 * width]
        grid = lower[..., None] + (upper - lower)[..., None] * _FRACTIONS
        grid[..., -1] = upper
        values = self._summands(grid)
        slopes = (values[..., -1] - values[..., 0]) / np.maximum(upper - lower, tolerances.TINY)
        heights = values[..., 0] - slopes * lower
        found = solve_batched_lps(
            self._rows[: self._row_count],
            *(slopes, lower, upper, level - heights.sum(axis=1), boxes[:, 2 * width : -1]),
        )
        self.work += found.work + 600 + len(boxes) * width
        # The secants less the combined cut are linear, and so are least at a corner.
        combined, offsets = found.rows[:, :-1], found.rows[:, -1]
        reduced = slopes - combined
        least = heights + np.minimum(reduced * lower, reduced * upper)
        bounds = least_on_box(heights.sum(axis=1) + offsets, reduced, lower, upper)
        sizes = np.abs(values[..., 0]).sum(axis=1) + np.abs(offsets)
        bounds = np.fmax(bounds - rounding_on_box(sizes, combined, upper), -math.inf)
        # By concavity, a cell is over the level if both its ends are.
        rises = values - found.rows[:, :-1, None] * grid - least[..., None]
        is_over = rises >= (level - bounds)[:, None, None]
        is_open = ~(is_over[..., 1:] & is_over[..., :-1])
        first, last = is_open.argmax(axis=2), _CELLS - is_open[..., ::-1].argmax(axis=2)
        corners = [np.take_along_axis(grid, end[..., None], 2)[..., 0] for end in (first, last)]
        shrunk = np.column_stack([*corners, found.rows, np.maximum(bounds, inherited)])

        points = np.clip(np.nan_to_num(found.points), lower, upper)
        summands = self._summands(points[..., None])[..., 0]
        errors, scores = summands - heights - slopes * points, summands.sum(axis=1)
        needed = scores + np.maximum(errors.sum(axis=1), 0.0)
        is_left = (bounds < level) & is_open.any(axis=2).all(axis=1)
        is_handed_out = is_left & found.is_solved & (needed < level)
        self._points, self._scores = points[is_handed_out], scores[is_handed_out]
        self._needed = needed[is_handed_out]
        # A box whose point is handed out waits for that cut, unless the last one gained nothing.
        waits = is_handed_out & (bounds > inherited)
        bulges = (values - heights[..., None] - slopes[..., None] * grid).max(axis=2)
        urgency = np.maximum(errors, tolerances.NUDGE * bulges) * bulges
        splits = is_left & ~waits
        halves = self._halves(shrunk[splits], (upper - lower)[splits], urgency[splits])
        self._at_hand = np.vstack([self._at_hand, shrunk[waits], *halves])

    def _halves(self, boxes: Floats, earlier: Floats, urgency: Floats) -> tuple[Floats, Floats]:
        """Split each box on its most urgent axis, unless that has just shrunk as much."""
        width, each, axes = self._width, np.arange(len(boxes)), urgency.argmax(axis=1)
        low, high, was = boxes[each, axes], boxes[each, width + axes], earlier[each, axes]
        if not (was > tolerances.NARROWEST_BOX * np.maximum(high, tolerances.SMALLEST_BOX)).all():
            raise Stop(Status.NUMERICAL_TROUBLE, "A box is too small to be decided.")
        # Costs bend most near zero, where a root's secant errs most at about a quarter.
        middles = np.where(low > 0, (low + high) / 2, high / 4)
        split = (high - low > 0.6 * was).nonzero()[0]
        others = boxes[split]
        others[np.arange(len(split)), axes[split]] = middles[split]
        boxes[split, width + axes[split]] = middles[split]
        return boxes, others

    def _summands(self, points: Floats) -> Floats:
        """Return the summands at these points. Both arrays are indexed by box, axis and point."""
        by_axis = points.transpose(1, 0, 2)
        values = self._parts(by_axis.reshape(self._width, -1) * self._units[:, None])
        return values.reshape(by_axis.shape).transpose(1, 0, 2)


def _least(boxes: Floats, count: int) -> tuple[Floats, Floats]:
    """Return the `count` boxes of least bound, and the others."""
    if len(boxes) <= count:
        return boxes, boxes[:0]
    order = boxes[:, -1].argpartition(count)
    return boxes[order[:count]], boxes[order[count:]]
