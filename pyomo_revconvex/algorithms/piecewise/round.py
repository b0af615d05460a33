"""One MILP of pieces: its start, its run, and the points that its solutions lead to."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from itertools import islice

import numpy as np

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.algorithms.piecewise.pieces import Pieces
from pyomo_revconvex.arrays import Floats, dot
from pyomo_revconvex.core.cuts import LocalCut
from pyomo_revconvex.core.solution import Solution, Verdict
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.heuristics.milp_start import integer_points
from pyomo_revconvex.heuristics.sequential_lp import descend
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.run import FalseBoundError, Status, Stop, suppress_trouble
from pyomo_revconvex.subsolvers import ConvexProgram, MipStart, suits_mip_solver
from pyomo_revconvex.subsolvers.lifted_lp import LiftedLp

_TANGENT_ROUNDS = 15
# The reports by which either run of a pair may be ahead.
_LEAD = 20


def unfit() -> Stop:
    return Stop(Status.NUMERICAL_TROUBLE, "A MILP of pieces cannot decide this model.")


class PiecewiseRound:
    """Solves one MILP on a box that holds all points under the cutoff. Costs include the offset."""

    def __init__(
        self,
        search: Search,
        problem: Problem,
        box: tuple[Floats, Floats],
        breakpoints: dict[int, list[float]],
        incumbent: Floats | None,
        last: PiecewiseRound | None,
        cuts: Sequence[LocalCut],
    ) -> None:
        self._search, self._problem, self.box = search, problem, box
        # The solutions that keep the bound under the cutoff, the best one last.
        self.found: list[Floats] = []
        pieces = Pieces(problem.within(*box), breakpoints)
        if not suits_mip_solver(pieces.problem):
            raise unfit()
        self._relaxation = LiftedLp(problem, search.context, *box, None)
        self._region: ConvexProgram = ConvexProgram(pieces.problem, search.context)
        self._region.program.set_cost(pieces.problem.cost)
        if cuts:
            self._region.cuts.rows.add_local(cuts)
        if last:
            self._region.cuts.start()
            self._region.cuts.rows.adopt(last._region.cuts.rows)
        # The least cost of a checked point of the MILP.
        self._known, self.has_new_tangents = math.inf, False
        self._start = None if incumbent is None else self._hold(pieces.integers_at(incumbent))
        if self._start and self._known < search.cutoff:
            self._take(self._start.x, self._known)

    def steps(self, report_limit: float) -> Generator[float, None, None]:
        """Yield bounds on all points under the cutoff, while the MILP may end the proof.

        Once a solution shows that it cannot, a short run goes on only for so many reports.
        """
        search, region = self._search, self._region
        relaxed = region.minimize(rounds=_TANGENT_ROUNDS, accuracy=tolerances.ROOT_CUTS)
        if relaxed.verdict is Verdict.UNBOUNDED:
            raise unfit()
        yield min(relaxed.bound + self._problem.offset, search.cutoff)
        if relaxed.is_optimal and not search.is_finished:
            cuts = region.cuts.rows.added
            if region.problem.integer.any():
                yield from self._run(relaxed, report_limit)
            else:
                # With no breakpoint yet, a continuous model is an LP.
                solution = region.minimize()
                if solution.is_optimal:
                    search.allow(solution.row_relaxation)
                    self._take(solution.x, self._cost(solution.x))
                yield solution.bound + self._problem.offset
            self.has_new_tangents = region.cuts.rows.added > cuts
            is_mixed = self._problem.nonconvex and self._problem.integer.any()
            if search.point is None and is_mixed and not search.is_finished:
                yield from self._restrict(self.found[-1] if self.found else relaxed.x, report_limit)

    def violated(self, x: Floats) -> list[int]:
        """Return the numbers of the terms that x misses by more than an LP's error."""
        relaxation = self._relaxation
        relaxation.set_box(*self.box)
        results = [term.result for term in relaxation.terms]
        sizes = relaxation.program.scales[results] + np.abs(x[results])
        missed = relaxation.violations(x) > tolerances.CUT_RESOLUTION * sizes
        return [*map(int, missed.nonzero()[0])]

    def _run(self, relaxed: Solution, report_limit: float) -> Iterator[float]:
        search, program, offset = self._search, self._region.linear, self._problem.offset
        gap = search.gap_at(relaxed.bound + offset if search.point is None else search.incumbent)
        first, has_start = (self._start or relaxed).x, self._start is not None
        start = MipStart(
            *(first, has_start, gap, parameters.PIECEWISE_GAP * gap),
            uses_heuristics=search.point is None,
            may_restart=True,
            lead=_LEAD,
        )
        least, last = math.inf, report_limit
        with closing(program.start_mip_pair(start)) as mip:
            while not mip.is_over:
                if (x := mip.advance()) is not None and self._cost(x) < least:
                    least, last = self._cost(x), max(last, 1.5 * mip.reports)
                    self._region.cuts.add_tangents(x)
                    fixed = self._hold(x[self._region.problem.integer].round())
                    self._take(fixed.x if fixed else x, least)
                if (bound := mip.bound + offset) > self._known + gap:
                    raise FalseBoundError
                yield min(bound, self._known)
                shortfall, beyond = search.cutoff - least, mip.reports - parameters.LONG_MILP
                if search.point is not None and least - bound < shortfall / 2:
                    # The last nodes of a long run are few, and its bound may have to last.
                    last = min(last, mip.reports + parameters.EXTRA_REPORTS * beyond)
                elif beyond > 0:
                    # The next MILP would only be harder, and would have to earn this bound again.
                    last = math.inf
                if shortfall > 0 and mip.reports > last:
                    break
        if mip.is_empty:
            if search.point is not None or not program.is_empty_with_integers(relaxed.x):
                raise unfit()
            yield math.inf

    def _cost(self, x: Floats) -> float:
        return float(dot(self._region.problem.cost, x)) + self._problem.offset

    def _hold(self, integers: Floats) -> Solution | None:
        """Return the best point of the MILP with these integers, if it has one."""
        fixed = self._region.minimize_with(integers)
        if fixed.is_optimal and not fixed.row_relaxation:
            self._known = min(self._known, self._cost(fixed.x))
        return fixed if fixed.is_optimal else None

    def _take(self, x: Floats, cost: float) -> None:
        """Descend from a solution, and keep it if it still stands in the way of a proof."""
        problem, point = self._problem, x[: len(self._problem.cost)]
        self._search.offer(point)
        if problem.nonconvex or problem.either_or:
            descend(self._search, self._relaxation, point, *self.box)
        # The MILP's bound may end this far under its solution.
        if cost - parameters.PIECEWISE_GAP * self._search.gap_at(cost) < self._search.cutoff:
            self.found.append(point)

    def _restrict(self, x: Floats, report_limit: float) -> Iterator[float]:
        """Look for a first point under the tangents at x, which restrict a concave term."""
        search, relaxation = self._search, self._relaxation
        x = np.clip(x[: len(self._problem.cost)], *self.box)
        if not relaxation.linearize(x, *self.box):
            return
        gap = search.gap_at(float(dot(self._problem.cost, x)) + self._problem.offset)
        points = integer_points(relaxation.region.linear, x, gap)
        with closing(points), suppress_trouble():
            for found in islice(points, math.ceil(report_limit)):
                if found is not None:
                    descend(search, relaxation, found, *self.box)
                yield -math.inf
                if search.point is not None:
                    return
