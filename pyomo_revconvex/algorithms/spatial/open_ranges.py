"""Boxes for any lifted problem: from the root, through open ranges, to the tree."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from pyomo_revconvex.algorithms.spatial.lifted import BoxSolver
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.heuristics.rays import stop_if_unbounded
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.run import MissingBoundError, Status, Stop, suppress_trouble

_TRIAL_RADII = [0.0, *(10.0**power for power in (0, 1, 3, 6, 9, 12, 15))]
_TRIAL_NODES = 200
_NODES_PER_TURN = 300
# From this many integers on, the MIP solver of HiGHS is worth its start.
_MANY_INTEGERS = 30


def general_steps(search: Search, solver: BoxSolver) -> Iterator[float]:
    """Close the gap, and yield the bound after each LP of the root and each node."""
    problem = solver.problem
    yield from solver.root_steps()
    if solver.is_exhausted:
        return
    if solver.has_open_range:
        stop_if_unbounded(search, problem)
        yield from _close_ranges(search, solver)
        if solver.is_exhausted:
            return
    try:
        yield from solver.tree().steps()
    except Stop as stop:
        if stop.status is Status.NUMERICAL_TROUBLE and solver.open_column is not None:
            stop_if_unbounded(search, problem)
            # The objective may begin to fall only far out.
            for radius in _TRIAL_RADII[3:]:
                cutoff = search.cutoff
                deque(_try_finite_box(search, solver, radius), maxlen=0)
                if search.cutoff < cutoff:
                    stop_if_unbounded(search, problem)
            raise MissingBoundError(int(problem.nodes[solver.open_column])) from stop
        raise


def try_own_tree(search: Search, problem: Problem) -> None:
    """Give a model with few integers one turn of the tree; the gap may stay open."""
    if problem.integer.sum() >= _MANY_INTEGERS:
        return
    solver = BoxSolver(search, problem)
    if not solver.tighten_root():
        search.exhaust()
    elif not solver.has_open_range:
        with suppress_trouble():
            solver.tree().run(_NODES_PER_TURN)


def _close_ranges(search: Search, solver: BoxSolver) -> Iterator[float]:
    """Look for points in ever larger boxes, and yield the bound after each step.

    The cost of a point may close the open ranges, or a ray may start from it.
    """
    for radius in _TRIAL_RADII:
        had_point, cutoff = search.point is not None, solver.cutoff
        for _ in _try_finite_box(search, solver, radius):
            yield solver.bound
        if search.cutoff < cutoff:
            stop_if_unbounded(search, solver.problem)
            yield from solver.root_steps()
            if solver.is_exhausted or not solver.has_open_range:
                return
        elif had_point and radius > 1:
            return


def _try_finite_box(search: Search, solver: BoxSolver, radius: float) -> Iterator[float]:
    problem, count = solver.problem, solver.problem.variable_count
    lower, upper = solver.lower.copy(), solver.upper.copy()
    centre = np.clip(0.0, lower, upper)[:count]
    reach = np.ceil(radius * np.maximum(np.abs(centre), 1.0))
    lower[:count] = np.where(np.isinf(lower[:count]), centre - reach, lower[:count])
    upper[:count] = np.where(np.isinf(upper[:count]), centre + reach, upper[:count])
    # If the box is not enough, a function has a pole at the edge of it.
    off_poles = lower.copy()
    for column in solver.arguments.tolist():
        if column < count and lower[column] == 0 and not problem.integer[column]:
            off_poles[column] = min(1 / (2 + radius), upper[column])
    for ends in (lower, off_poles):
        trial = BoxSolver(search, problem.within(ends, upper), is_trial=True)
        with suppress_trouble():
            yield from trial.root_steps()
            if trial.is_exhausted:
                return
            if not trial.has_open_range or ends is off_poles:
                tree, cutoff = trial.tree(), search.cutoff
                for _ in range(_TRIAL_NODES if search.point is None else _TRIAL_NODES // 20):
                    if not tree.step() or search.cutoff < cutoff == math.inf:
                        break
                    yield tree.bound
                return
