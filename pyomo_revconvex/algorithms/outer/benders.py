"""The separator of Benders decomposition: optimality and feasibility cuts on the forms."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_revconvex import parameters
from pyomo_revconvex.algorithms.image.image import Image, stalled
from pyomo_revconvex.algorithms.outer.master import Master
from pyomo_revconvex.algorithms.outer.revalidation import revalidated_cuts
from pyomo_revconvex.algorithms.outer.separator import MasterSeparator
from pyomo_revconvex.algorithms.outer.value_function import ValueFunction
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.core.cuts import Cut
from pyomo_revconvex.core.executor import Executor
from pyomo_revconvex.core.solution import Solution, Verdict
from pyomo_revconvex.core.warm_start import CutDuals, FixedForms, is_same_problem
from pyomo_revconvex.geometry import Vertex
from pyomo_revconvex.subsolvers import Block, split_into_blocks

# A capacity with no upper bound is first tried at these multiples of the largest limit of a row.
_TRIAL_SIZES = [100.0**power for power in range(5)]


class _Answer(NamedTuple):
    """The duals of a subproblem's cuts, and its solution if the fixed forms are feasible."""

    certificates: list[CutDuals]
    solution: Solution | None


class BendersSeparator(MasterSeparator):
    """Fixes the forms, and turns the duals of the remaining LP into a cut.

    A capacity is held at its value. Any other form in which phi rises is only kept under it.
    """

    def __init__(self, image: Image, value: ValueFunction) -> None:
        super().__init__(image)
        self._value = value
        self._is_held = value.is_capacity | ~image.problem.monotone[value.axes]
        is_large = image.problem.region.matrix.nnz >= parameters.FEWEST_NONZEROS_FOR_ROUNDS
        self._executor = self.resources.enter_context(
            Executor(image.search.context, lambda _: self._blocks, is_worth_threads=is_large)
        )
        self._is_warm = False
        # A descent frees the forms, which is slow where they are capacities. Under a nonconvex row
        # it is needed, as the master would improve the incumbent by only one gap at a time.
        self._descends = image.problem.level is not None or not value.is_capacity.any()
        self._kept: FixedForms | None = None
        self._unstabilised_queries = 0
        self._recalled = self._recall() if image.search.warm_start is not None else []

    @cached_property
    def _blocks(self) -> list[Block]:
        value = self._value
        linking = value.columns[value.is_capacity]
        return split_into_blocks(value.linear, value.columns, linking, self._search.context)

    def _recall(self) -> list[Cut]:
        """Take over the cuts and bases of the last solve, and leave this one's for the next."""
        value, warm_start = self._value, self._search.warm_start
        assert warm_start is not None
        earlier = warm_start.fixed_forms
        certificates = revalidated_cuts(earlier, value, self._blocks) if earlier else []
        if earlier and certificates and not is_same_problem(earlier.linear, value.linear):
            self._unstabilised_queries = parameters.UNSTABILISED_QUERIES
        self._kept = FixedForms(value.linear, value.columns, value.is_capacity, self.image.pool)
        warm_start.fixed_forms = self._kept
        if earlier and len(earlier.bases) == len(self._blocks):
            for block, basis in zip(self._blocks, earlier.bases, strict=True):
                block.start_from(basis)
            self._kept.bases, self._is_warm = earlier.bases, True
        return [self._pooled(each) for each in certificates]

    def _cut_of(self, proved: CutDuals) -> Cut:
        """Return the cut that these duals prove, which must be the next to enter the pool."""
        if self._kept is not None:
            proved.place = len(self.image.pool)
            self._kept.certificates.append(proved)
        return self._value.cut(proved.height, proved.rates, proved.ends, proved.weight)

    def _pooled(self, proved: CutDuals) -> Cut:
        self.image.pool.add(cut := self._cut_of(proved))
        return cut

    def _least_cost(self, cut: Cut) -> float:
        """Return the bound on the cost that a cut gives, whatever the forms."""
        image, axes, cost_axis = self.image, self._value.axes, self._value.cost_axis
        if cost_axis is not None and not cut.normal[cost_axis]:
            return -math.inf
        slopes = -cut.normal[axes]
        ends = np.where(slopes > 0, image.lower[axes], np.where(slopes < 0, image.upper[axes], 0.0))
        return cut.offset + float(slopes.dot(ends))

    def _prepare_at_last_best(self) -> bool:
        """Start from the last solve's best forms; return whether they are still feasible."""
        image, value, warm_start = self.image, self._value, self._search.warm_start
        if not self._recalled or warm_start is None or warm_start.point is None:
            return False
        if not value.is_capacity.all():
            return False
        y = value.scales * np.nan_to_num(warm_start.point[value.columns]) + value.shifts
        y = np.clip(y, image.lower[value.axes], image.upper[value.axes])
        certificates, solution = self._ask(y, y)
        cuts = [*map(self._pooled, certificates), *self._recalled]
        least = max(map(self._least_cost, cuts))
        if solution is None or not least > -math.inf:
            return False
        solution.bound = least
        image.prepare_from(solution)
        return True

    def prepare(self) -> None:
        """Find a first incumbent and the least cost, where there is plenty of every capacity."""
        image, value = self.image, self._value
        if image.problem.level is not None:
            image.prepare_from(None)
            return
        if self._prepare_at_last_best():
            return
        lower, upper = image.lower[value.axes], image.upper[value.axes]
        is_open, linear = value.is_capacity & np.isinf(upper), value.linear
        limits = np.abs([linear.row_lower, linear.row_upper])
        size = float(limits.max(initial=1.0, where=np.isfinite(limits)))
        for multiple in _TRIAL_SIZES if is_open.any() else [0.0]:
            trial = np.maximum(lower, value.shifts) + multiple * size * np.abs(value.scales)
            most = np.where(is_open, trial, upper)
            certificates, solution = self._ask(np.where(value.is_capacity, most, lower), most)
            cuts = [*map(self._pooled, certificates)]
            if solution is not None:
                solution.bound = self._least_cost(cuts[0])
                if solution.bound > -math.inf:
                    value.trim(solution.x)
                    image.prepare_from(solution)
                    return
        image.prepare_from(None)

    def separate(self, lowest: Vertex, master: Master) -> None:
        """Cut off the vertex, or better the incumbent."""
        image, search, axes = self.image, self._search, self._value.axes
        vertex, cutoff = image.lower + lowest.point * image.widths, search.cutoff
        centre = image.points[0] if image.pool.centre is None else image.pool.centre
        inner = (centre - image.lower) / image.widths
        has_cut = False
        between = centre + parameters.IN_OUT_STEP * (vertex - centre)
        queries = [vertex] if self._unstabilised_queries > 0 else [between, vertex]
        self._unstabilised_queries -= 1
        for y in queries:
            y = np.clip(y, image.lower, image.upper)[axes]
            answer = self._ask(np.where(self._is_held, y, -math.inf), y)
            search.count_iteration()
            if answer.solution is not None:
                image.consider(answer.solution, descend=self._descends)
            is_enough = search.cutoff < cutoff
            for proved in answer.certificates:
                cut = self._within_bounds(self._cut_of(proved), master, vertex)
                depth, slack = master.add(cut, lowest.point), master.slack(cut, inner)
                has_cut |= depth > 0
                is_enough |= depth > parameters.IN_OUT_LEAST_DEPTH * (depth + max(slack, 0.0))
            if is_enough:
                return
        solution = answer.solution
        if not (has_cut or (solution is not None and search.offer(solution.x, last_resort=True))):
            raise stalled("benders")

    def _within_bounds(self, cut: Cut, master: Master, vertex: Floats) -> Cut:
        """Flatten the cut in each form in which the vertex, along a ray, has passed the bound."""
        upper = self.image.upper
        is_past = master.is_ray & (vertex > upper) & (cut.normal > 0)
        if self._value.cost_axis is not None:
            is_past[self._value.cost_axis] = False
        offset = cut.offset - float(cut.normal[is_past].dot(upper[is_past]))
        return cut._replace(normal=np.where(is_past, 0.0, cut.normal), offset=offset)

    def _ask(self, lower: Floats, upper: Floats) -> _Answer:
        """Minimise the cost with the forms within these bounds."""
        value, linear, blocks = self._value, self._value.linear, self._blocks
        ends = value.bounds_for(lower, upper)
        if self._recalled and self._kept is not None:
            bases = self._kept.closest_bases(ends)
            if bases is not self._kept.bases:
                for block, basis in zip(blocks, bases, strict=False):
                    block.start_from(basis)
        solutions = self._solve_blocks(*ends)
        if any(solution.verdict is Verdict.UNBOUNDED for solution in solutions):
            raise stalled("benders")
        pairs = list(zip(blocks, solutions, strict=True))
        if self._kept is not None:
            self._kept.bases = [block.basis() for block in blocks]
        if empty := [
            CutDuals({number: each.duals}, ends, 0.0, each.margin, block.rates(each))
            for number, (block, each) in enumerate(pairs)
            if not each.is_optimal
        ]:
            return _Answer(empty, None)
        whole = Solution(Verdict.OPTIMAL)
        whole.x = np.zeros(len(linear.cost))
        whole.row_relaxation = max(each.row_relaxation for each in solutions)
        for block, solution in pairs:
            whole.x[block.columns] = solution.x
        value.complete(whole.x)
        bound = math.fsum(solution.bound for solution in solutions) + linear.offset
        rates = np.sum([block.rates(solution) for block, solution in pairs], axis=0)
        duals = {number: solution.duals for number, solution in enumerate(solutions)}
        bases = self._kept.bases if self._kept else []
        return _Answer([CutDuals(duals, ends, 1.0, bound, rates, bases)], whole)

    def _solve_blocks(self, lower: Floats, upper: Floats) -> list[Solution]:
        blocks, solutions = self._blocks, []
        if not self._is_warm:
            solutions.append(blocks[0].solve(lower, upper))
            for block in blocks[1:]:
                block.start_like(blocks[0])
            self._is_warm = True
        jobs = [(number, lower, upper) for number in range(len(solutions), len(blocks))]
        return [*solutions, *self._executor.map(_solve_block, jobs)]


def _solve_block(blocks: list[Block], job: tuple[int, Floats, Floats]) -> Solution:
    return blocks[job[0]].solve(*job[1:])
