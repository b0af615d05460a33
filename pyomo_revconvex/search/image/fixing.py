"""Queries that fix the forms: the duals give a plane under the cost, as in Benders' method."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.geometry import Vertex
from pyomo_revconvex.search.image.approximation import Approximation
from pyomo_revconvex.search.image.oracles import Image, stalled
from pyomo_revconvex.search.image.value_function import ValueFunction
from pyomo_revconvex.search.pool import Plane
from pyomo_revconvex.search.team import Team
from pyomo_revconvex.subproblems import Block, Solution, Verdict, split_into_blocks

# A query goes this share of the way from the best point to the vertex: it takes fewer pivots there,
# finds better points, and gives a plane that cuts off more than that vertex.
_STEADIED_STEP = 0.5
# Its plane must cut off this share of that way, or the vertex itself is asked about.
_LEAST_CUT_SHARE = 0.1
# A capacity with no upper bound is first tried at these multiples of the largest limit of a row.
_TRIAL_SIZES = [100.0**power for power in range(5)]


class _Answer(NamedTuple):
    """Planes, and a point of D unless they show that there is none with those forms."""

    planes: list[Plane]
    solution: Solution | None


class Fixing:
    """A capacity is held at its value. Any other form in which phi rises is only kept under it.

    Use it inside `with fixing.team`.
    """

    def __init__(self, image: Image, value: ValueFunction) -> None:
        self._image, self._search, self._value = image, image.search, value
        self._is_held = value.is_capacity | ~image.problem.monotone[value.axes]
        self.team = Team(None, lambda: None, image.problem.region, image.search.settings)
        self._is_warm = False
        # A descent frees the forms, which is slow where they are capacities. But under a row, the
        # incumbent would creep without it: any point just under the cutoff is as good to the pool.
        self._descends = image.problem.level is not None or not value.is_capacity.any()

    @cached_property
    def _blocks(self) -> list[Block]:
        value = self._value
        linking = value.columns[value.is_capacity]
        return split_into_blocks(value.linear, value.columns, linking, self._search.effort)

    def prepare(self) -> None:
        """Find a first incumbent and the least cost, where there is plenty of every capacity."""
        image, value = self._image, self._value
        if image.problem.level is not None:
            image.prepare_from(None)
            return
        lower, upper = image.lower[value.axes], image.upper[value.axes]
        is_open, linear = value.is_capacity & np.isinf(upper), value.linear
        limits = np.abs([linear.row_lower, linear.row_upper])
        size = float(limits.max(initial=1.0, where=np.isfinite(limits)))
        for multiple in _TRIAL_SIZES if is_open.any() else [0.0]:
            trial = np.maximum(lower, value.shifts) + multiple * size * np.abs(value.scales)
            most = np.where(is_open, trial, upper)
            planes, solution = self._ask(np.where(value.is_capacity, most, lower), most)
            for plane in planes:
                image.pool.add(plane)
            if solution is not None:
                slopes = -planes[0].normal[value.axes]
                ends = np.where(slopes > 0, lower, np.where(slopes < 0, upper, 0.0))
                solution.bound = planes[0].offset + float(slopes.dot(ends))
                if solution.bound > -math.inf:
                    value.trim(solution.x)
                    image.prepare_from(solution)
                    return
        image.prepare_from(None)

    def cut_off(self, approximation: Approximation, lowest: Vertex) -> None:
        """Cut off the vertex, or better the incumbent."""
        image, search, axes = self._image, self._search, self._value.axes
        vertex, cutoff = image.lower + lowest.point * image.widths, search.cutoff
        centre = image.points[0] if image.pool.centre is None else image.pool.centre
        inner = (centre - image.lower) / image.widths
        has_cut = False
        for y in (centre + _STEADIED_STEP * (vertex - centre), vertex):
            y = np.clip(y, image.lower, image.upper)[axes]
            answer = self._ask(np.where(self._is_held, y, -math.inf), y)
            search.count_iteration()
            if answer.solution is not None:
                image.consider(answer.solution, descend=self._descends)
            is_enough = search.cutoff < cutoff
            for plane in answer.planes:
                plane = self._within_bounds(plane, approximation, vertex)
                depth, slack = (
                    approximation.add(plane, lowest.point),
                    approximation.slack(plane, inner),
                )
                has_cut |= depth > 0
                is_enough |= depth > _LEAST_CUT_SHARE * (depth + max(slack, 0.0))
            if is_enough:
                return
        solution = answer.solution
        if not (has_cut or (solution is not None and search.offer(solution.x, last_resort=True))):
            raise stalled("outer")

    def _within_bounds(self, plane: Plane, approximation: Approximation, vertex: Floats) -> Plane:
        """Along a ray the vertex may pass a form's bound, beyond which the plane must be flat."""
        upper = self._image.upper
        is_past = approximation.is_ray & (vertex > upper) & (plane.normal > 0)
        if self._value.cost_axis is not None:
            is_past[self._value.cost_axis] = False
        offset = plane.offset - float(plane.normal[is_past].dot(upper[is_past]))
        return Plane(np.where(is_past, 0.0, plane.normal), offset, plane.weight)

    def _ask(self, lower: Floats, upper: Floats) -> _Answer:
        """Minimise the cost with the forms within these bounds."""
        value, linear, blocks = self._value, self._value.linear, self._blocks
        ends = value.bounds_for(lower, upper)
        solutions = self._solve_blocks(*ends)
        if any(solution.verdict is Verdict.UNBOUNDED for solution in solutions):
            raise stalled("outer")
        pairs = list(zip(blocks, solutions, strict=True))
        if empty := [(block, each) for block, each in pairs if not each.is_optimal]:
            return _Answer(
                [value.plane(each.margin, block.rates(each), ends, 0.0) for block, each in empty],
                None,
            )
        whole = Solution(Verdict.OPTIMAL)
        whole.x, whole.give = np.zeros(len(linear.cost)), max(each.give for each in solutions)
        for block, solution in pairs:
            whole.x[block.columns] = solution.x
        value.complete(whole.x)
        bound = math.fsum(solution.bound for solution in solutions) + linear.offset
        rates = np.sum([block.rates(solution) for block, solution in pairs], axis=0)
        return _Answer([value.plane(bound, rates, ends, 1.0)], whole)

    def _solve_blocks(self, lower: Floats, upper: Floats) -> list[Solution]:
        blocks, solutions = self._blocks, []
        if not self._is_warm:
            solutions.append(blocks[0].solve(lower, upper))
            for block in blocks[1:]:
                block.start_like(blocks[0])
            self._is_warm = True
        rest = blocks[len(solutions) :]
        return [*solutions, *self.team.map(lambda _, block: block.solve(lower, upper), rest)]
