"""A first point for a model with integers, from the heuristics of HiGHS. It proves nothing."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from contextlib import closing

import numpy as np

from pyomo_revconvex.core.context import lp_work
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.heuristics.sequential_lp import descend
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.run import suppress_trouble
from pyomo_revconvex.subsolvers import MipStart, suits_mip_solver
from pyomo_revconvex.subsolvers.lifted_lp import LiftedLp

# About the work of starting the MIP solver. Until then, the tree may well find a point by itself.
_START_UP = 30_000


def with_first_point(search: Search, problem: Problem, steps: Iterator[float]) -> Iterator[float]:
    """Yield the tree's bounds. If it is slow to find a point, it waits until HiGHS has one."""
    with closing(_heuristics(search, problem)) as heuristics:
        if lp_work(problem.matrix.nnz, len(problem.row_lower)) > _START_UP:
            # Some of them need no LP, and so should not wait for a long one.
            next(heuristics, None)
        for bound in steps:
            if search.point is None and search.context.work.total > _START_UP:
                for _ in heuristics:
                    pass
            elif search.point is not None:
                heuristics.close()
            yield bound


def _heuristics(search: Search, problem: Problem) -> Generator[None, None, None]:
    """Solve the relaxation up to a first integer point; yield only once it has a bound."""
    if search.point is not None or not suits_mip_solver(problem):
        return
    with suppress_trouble():
        relaxation = LiftedLp(problem, search.context, problem.lower, problem.upper, None)
        relaxation.set_box(problem.lower, problem.upper)
        near, gap = np.clip(0.0, problem.lower, problem.upper), search.gap_at(1.0)
        start = MipStart(near, is_feasible=False, resolution=gap, gap=0.0, uses_heuristics=True)
        with closing(relaxation.region.linear.start_mip(start)) as mip:
            while mip.x is None and not mip.is_over:
                mip.advance()
                if mip.x is None and mip.bound > -math.inf:
                    yield
        if mip.x is not None:
            search.offer(mip.x)
            descend(search, relaxation, mip.x, problem.lower, problem.upper)
