"""The separator for an objective over a region with integers: support queries by MILPs.

A quasiconcave function is least at a vertex of the hull of the region's image, and the bound of a
MILP in any direction is a cut that keeps that hull. So no MILP has to be solved to its end.

A *height* is `slope . y`. For a vertex that is to be cut off, three of them matter: its own, the
`base`; that of the lowest known point, the `top`; and between them the `edge`, at which phi reaches
the level. A cut at the edge is deep enough, and none can be above the top.
"""

from __future__ import annotations

import math
from contextlib import closing
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.algorithms.image.goals import image_of
from pyomo_revconvex.algorithms.image.image import stalled
from pyomo_revconvex.algorithms.outer.integer_points import IntegerPoints
from pyomo_revconvex.algorithms.outer.master import Master
from pyomo_revconvex.algorithms.outer.separator import MasterSeparator
from pyomo_revconvex.algorithms.outer.targets import Targets
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.core.algorithm import NothingLeftError
from pyomo_revconvex.core.cuts import Cut
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.geometry import Enclosure, Vertex
from pyomo_revconvex.problem import StandardProblem
from pyomo_revconvex.run import BoundOrigin
from pyomo_revconvex.subsolvers import IntegerSupport, Mip, MipStart

# The reports by which a MILP may run ahead, as those of the other MILP may come slowly.
_LEAD = 300
_FRACTIONS = np.append(0.0, np.geomspace(tolerances.SLOPE_STEP, 1.0, 256))


class _Heights(NamedTuple):
    base: float
    edge: float
    top: float


@dataclass(eq=False)
class _Query:
    """A MILP that is to cut off a vertex."""

    vertex: Vertex
    slope: Floats
    heights: _Heights
    # The user's gap, as a height.
    resolution: float
    mip: Mip
    # The work at its start, counted as if both MILPs ran side by side, and the cutoff then.
    begun: float
    cutoff: float

    @property
    def time(self) -> float:
        return self.begun + self.mip.work


class MilpSupportSeparator(MasterSeparator):
    """Cuts down a polyhedron by the LP relaxation where that suffices, and otherwise by MILPs."""

    def __init__(self, search: Search, problem: StandardProblem) -> None:
        region = problem.region
        continuous = np.zeros_like(region.integer)
        relaxed = replace(region, integer=continuous, first_reach=region.reach, open_rows={})
        super().__init__(image_of(search, replace(problem, region=relaxed)))
        self.resources.callback(self._close_milps)
        self._support = IntegerSupport(region, problem.forms, search.context)
        self._known = IntegerPoints(self.image, self._support, region.integer)
        self._queries: list[_Query] = []
        self._most_milps = 1 if search.settings.threads == 1 else 2
        self._version: object = None
        self._most_failures = parameters.MOST_FAILED_MILPS if region.convex else 1
        self._time, self._failures = 0.0, 0
        # A restart repeats the root to shrink the tree, which pays where trees take the most.
        self._tree_surplus = 0

    def prepare(self) -> None:
        self.image.prepare()
        self._find_first_point()
        self._targets = Targets(self.image)

    def separate(self, lowest: Vertex, master: Master) -> None:
        """Start as many MILPs as may run, and take one report of the one that is behind."""
        self._master = master
        if master.version != self._version:
            self._version = master.version
            for query in self._queries:
                query.heights = self._heights(query.vertex, query.slope)
            while len(self._queries) < self._most_milps and (vertex := self._next_vertex(lowest)):
                if not self._ask(vertex):
                    return
        query = min(self._queries, key=lambda each: each.time)
        query.mip.share = 1 / len(self._queries)
        if (x := query.mip.advance()) is not None:
            self._known.add(x, query.slope)
            query.heights = self._heights(query.vertex, query.slope)
        self._time = query.time
        if query.mip.is_over or self._is_deep_enough(query):
            self._finish(query)

    def _close_milps(self) -> None:
        for query in self._queries:
            query.mip.close()

    def _find_first_point(self) -> None:
        """Run HiGHS with all its heuristics until it has a point, unless one is known."""
        image, search, known, support = self.image, self._search, self._known, self._support
        known.add_incumbent()
        # The slope is taken in the middle of the image, where no root is steep.
        slope = image.slope(np.mean(image.points, axis=0))
        for _ in range(self._most_failures):
            if len(known) or not slope.any() or not (relaxed := image.lowest(slope)).is_optimal:
                break
            gap = search.gap_at(relaxed.bound)
            support.add_tangents(relaxed.x)
            start = MipStart(relaxed.x, False, gap, gap, uses_heuristics=True)
            with closing(support.start_mip(slope, start)) as mip:
                while not (mip.is_over or len(known)):
                    if (x := mip.advance()) is not None:
                        known.add(x, slope)
            if mip.is_empty and search.point is None and support.is_empty(relaxed.x):
                raise NothingLeftError(BoundOrigin.MILP)
        if search.point is None or not len(known):
            raise stalled("outer")

    def _next_vertex(self, lowest: Vertex) -> Vertex | None:
        """Return the lowest vertex that no running MILP is likely to cut off."""
        if not self._queries:
            return lowest
        image, polyhedron = self.image, self._master.polyhedron
        assert isinstance(polyhedron, Enclosure)
        columns, scores = polyhedron.below(image.level)
        forms = image.lower + columns.T * image.widths
        for query in self._queries:
            base, _, top = query.heights
            reach = base + parameters.DEEP_CUT * max(top - base, query.resolution)
            scores = np.where(forms.dot(query.slope) > reach, scores, math.inf)
        if scores.min(initial=math.inf) == math.inf:
            return None
        return Vertex(columns[:, scores.argmin()].copy(), float(scores.min()))

    def _ask(self, vertex: Vertex) -> bool:
        """Start a MILP for the vertex, unless LPs settle the matter; return whether it did."""
        image, search = self.image, self._search
        cutoff, slope = search.cutoff, self._targets.parallel(*vertex).slope
        if slope is None:
            # Where phi is flat or has no value, only the known points can give a direction.
            slope = self._known.away_from(image.lower + vertex.point * image.widths)
        if (relaxed := image.lowest(slope)).is_optimal:
            base, edge, _ = self._heights(vertex, slope)
            is_deep = relaxed.bound > base + parameters.DEEP_CUT * (edge - base)
            cut = Cut(slope, relaxed.bound, relaxed.origin)
            if is_deep and self._master.add(cut, vertex.point):
                search.count_iteration()
                return False
            self._support.add_tangents(relaxed.x)
        start = self._known.start_for(slope)
        if search.cutoff < cutoff:
            return False
        base, edge, top = heights = self._heights(vertex, slope)
        # The slope of a function that is only quasiconcave may understate its rise.
        rate = (edge - base) / (image.level - vertex.score)
        resolution = search.gap_at(search.incumbent) * (rate if 0 < rate < 1 else 1.0)
        finest = min(parameters.FINEST_MILP_GAP * resolution, parameters.DEEP_CUT * (top - base))
        gap = max(parameters.MILP_SLACK * (top - edge), finest, 0.0)
        begin = MipStart(
            start, True, resolution, gap, may_restart=self._tree_surplus > 0, lead=_LEAD
        )
        mip = self._support.start_mip(slope, begin)
        self._queries.append(_Query(vertex, slope, heights, resolution, mip, self._time, cutoff))
        return True

    def _heights(self, vertex: Vertex, slope: Floats) -> _Heights:
        image, known = self.image, self._known.lowest(slope)
        forms = image.lower + vertex.point * image.widths
        is_reached = image.phi(forms + _FRACTIONS[:, None] * (known - forms)) >= image.level
        fraction = _FRACTIONS.item(is_reached.argmax()) if is_reached.any() else 1.0
        base, top = float(slope.dot(forms)), float(slope.dot(known))
        return _Heights(base, base + fraction * (top - base), top)

    def _is_deep_enough(self, query: _Query) -> bool:
        base, edge, top = query.heights
        constant = self._support.constant(query.slope)
        wanted = base + max(
            parameters.DEEP_CUT * (edge - base), parameters.DEEP_MILP_CUT * (top - base), 0.0
        )
        is_deep = query.mip.bound + constant > wanted or query.vertex.score >= self.image.level
        return is_deep and query.mip.has_stalled(base - constant)

    def _finish(self, query: _Query) -> None:
        search = self._search
        self._queries.remove(query)
        query.mip.close()
        self._tree_surplus += query.mip.tree_surplus
        if query.mip.is_empty:
            raise stalled("outer")
        bound = query.mip.bound + self._support.constant(query.slope)
        cut = self._known.checked(Cut(query.slope, bound, BoundOrigin.MILP), query.resolution)
        has_cut = self._master.add(cut, query.vertex.point) > 0
        self._failures = 0 if has_cut or search.cutoff < query.cutoff else self._failures + 1
        if self._failures > self._most_failures:
            raise stalled("outer")
        search.count_iteration()
