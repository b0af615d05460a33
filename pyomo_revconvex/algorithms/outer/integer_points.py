"""The integer points that are known: incumbents, starts for MILPs, and checks on their bounds."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.algorithms.image.image import Image, stalled
from pyomo_revconvex.arrays import Flags, Floats
from pyomo_revconvex.core.cuts import Cut
from pyomo_revconvex.heuristics.conditional_gradient import descend_by_slopes
from pyomo_revconvex.run import FalseBoundError
from pyomo_revconvex.subsolvers import IntegerSupport


class IntegerPoints:
    """Keeps points of the region, each found by an LP with its integers fixed."""

    def __init__(self, image: Image, support: IntegerSupport, is_integer: Flags) -> None:
        self._image, self._support, self._is_integer = image, support, is_integer
        self._forms = np.empty((0, len(image.forms)))
        self._integers: list[Floats] = []
        self._descended: set[bytes] = set()
        self._latest = np.empty(0)

    def __len__(self) -> int:
        return len(self._forms)

    def lowest(self, slope: Floats) -> Floats:
        """Return the forms of the point that is lowest in a direction."""
        forms: Floats = self._forms[self._forms.dot(slope).argmin()]
        return forms

    def away_from(self, forms: Floats) -> Floats:
        """Return the slope along which the hull of the points is farthest beyond these forms."""
        # Few runs come here, and importing this takes longer than most of them.
        from scipy.optimize import nnls

        widths, monotone = self._image.widths, self._image.problem.monotone
        steps = np.vstack([(self._forms - forms) / widths, np.eye(len(widths))[monotone]])
        # The nearest point of the hull plus K, by least squares with weights that add up to 1.
        is_point = np.arange(len(steps)) < len(self)
        weights = nnls(np.vstack([steps.T, is_point]), np.append(np.zeros(len(widths)), 1.0))[0]
        slope = weights.dot(steps)
        slope[monotone] = np.maximum(slope[monotone], 0.0)
        if not (size := float(np.abs(slope).max())) > 0:
            raise stalled("outer")
        scale = max(abs(self._image.level), self._image.search.gap_at(0.0))
        direction: Floats = slope / widths * (scale / size)
        return direction

    def add(self, x: Floats, slope: Floats) -> None:
        """Fix the integers of a MILP's solution, and descend from it."""
        self._support.add_tangents(x)
        integers, forms = x[self._is_integer].round() + 0.0, self._support.forms_at(x)
        self._descend(integers, forms)
        height = float(slope.dot(forms))
        height += tolerances.LP_ACCURACY * abs(height)
        # Only the lowest point with these integers tells how far the MILP's bound can rise.
        if not len(self) or slope.dot(self.lowest(slope)) > height:
            self._lower(slope, integers)

    def add_incumbent(self) -> None:
        """Add the integers of an incumbent that another algorithm has found."""
        point, image = self._image.search.point, self._image
        if point is not None and not self._is_integer[len(point) :].any():
            integers = point[self._is_integer[: len(point)]]
            self._descend(integers, min(image.points, key=image.value))

    def start_for(self, slope: Floats) -> Floats:
        """Return the lowest point that has the integers of the lowest known one."""
        return self._lower(slope, self._integers[int(self._forms.dot(slope).argmin())])

    def _lower(self, slope: Floats, integers: Floats) -> Floats:
        cutoff, forms = self._image.search.cutoff, self._solve(slope, integers)
        point = self._latest
        if forms is not None and self._image.search.cutoff < cutoff:
            self._descended.discard(integers.tobytes())
            self._descend(integers, forms)
        return point

    def checked(self, cut: Cut, resolution: float) -> Cut:
        """Return a MILP's cut, weakened to keep all known points; raise if one refutes it."""
        top = float(self.lowest(cut.normal).dot(cut.normal))
        if cut.offset > top + resolution:
            raise FalseBoundError
        tolerance = resolution + tolerances.HIGHS_MIP_TOLERANCE * abs(top)
        return cut._replace(offset=min(cut.offset, top), tolerance=tolerance)

    def _descend(self, integers: Floats, forms: Floats) -> None:
        image, search = self._image, self._image.search
        if (key := integers.tobytes()) in self._descended:
            return
        self._descended.add(key)
        # The start may be the point of a relaxation, whose value nothing reaches.
        values = [] if len(self) else [math.inf]

        def value_at(y: Floats) -> float:
            return values.pop() if values else image.value(y)

        lowest = partial(self._solve, integers=integers)
        descend_by_slopes(search, forms, value_at, image.slope, lowest)

    def _solve(self, slope: Floats, integers: Floats) -> Floats | None:
        """Find and keep the lowest point with these integers; return its forms."""
        image, solution = self._image, self._support.lowest_with(slope, integers)
        if not solution.is_optimal:
            return None
        forms, self._latest = solution.x[image.forms], solution.x
        if image.value(forms) < image.search.incumbent:
            image.search.offer(solution.x)
        if not solution.row_relaxation:
            image.pool.verify(forms)
        self._forms = np.vstack([self._forms, forms])
        self._integers.append(integers)
        return forms
