"""A first point for a model with integers, from the primal heuristics of HiGHS."""

from __future__ import annotations

import math
from collections.abc import Generator
from contextlib import closing

import numpy as np

from pyomo_revconvex import parameters
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.core.context import lp_work
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.heuristics.scheduler import Heuristic, Hint
from pyomo_revconvex.heuristics.sequential_lp import descend
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.run import suppress_trouble
from pyomo_revconvex.subsolvers import LinearProgram, MipStart, suits_mip_solver
from pyomo_revconvex.subsolvers.lifted_lp import LiftedLp


def integer_points(
    program: LinearProgram, near: Floats, gap: float
) -> Generator[Floats | None, None, None]:
    """Run a MILP with all heuristics. After each report, yield its point if that is new."""
    start = MipStart(near, is_feasible=False, resolution=gap, gap=gap, uses_heuristics=True)
    with closing(program.start_mip(start)) as mip:
        while not mip.is_over:
            if (x := mip.advance()) is not None or mip.bound > -math.inf:
                yield x


class FirstMilpPoint(Heuristic):
    """If the tree is slow to find a point, it waits until HiGHS has one of the relaxation."""

    share = 1.0

    def __init__(self, search: Search, problem: Problem) -> None:
        super().__init__(search, problem)
        self.delay = parameters.MILP_START_DELAY
        self._is_spent, self._reports = not problem.integer.any(), self._solve()

    def is_ready(self, hint: Hint) -> bool:
        if self.search.point is not None:
            self.close()
        return not self._is_spent

    def start(self) -> None:
        # Some of HiGHS's heuristics need no LP, and so should not wait for a long one.
        matrix = self.problem.matrix
        if not self._is_spent and lp_work(matrix.nnz, matrix.shape[0]) > self.delay:
            next(self._reports, None)

    def run(self, hint: Hint) -> None:
        for _ in self._reports:
            pass
        self.close()

    def close(self) -> None:
        self._is_spent = True
        self._reports.close()

    def _solve(self) -> Generator[None, None, None]:
        search, problem = self.search, self.problem
        box = problem.lower, problem.upper
        if search.point is not None or not suits_mip_solver(problem):
            return
        with suppress_trouble():
            lp = LiftedLp(problem, search.context, *box, None)
            lp.set_box(*box)
            points = integer_points(lp.region.linear, np.clip(0.0, *box), search.gap_at(1.0))
            with closing(points):
                for x in points:
                    if x is not None:
                        break
                    yield
                else:
                    return
            search.offer(x)
            descend(search, lp, x, *box)
