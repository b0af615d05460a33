"""Running Clarabel, an interior point solver for convex programs. It only proposes."""

from __future__ import annotations

import enum
import threading
import time
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy.sparse import csc_array

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.subproblems.highs import Effort, beside

_MOST_ITERATIONS = 100
_USUAL_ITERATIONS = 14
# With this much work, a run may last long enough for Ctrl-C to matter.
_LONG_RUN = 200_000


class Cone(enum.Enum):
    ZERO = clarabel.ZeroConeT
    NONNEGATIVE = clarabel.NonnegativeConeT
    SECOND_ORDER = clarabel.SecondOrderConeT


class ConicProgram(NamedTuple):
    """Minimise `cost . x + curvatures . x**2 / 2` with `limits - matrix x` in the cones."""

    cost: Floats
    curvatures: Floats
    matrix: csc_array
    limits: Floats
    cones: list[tuple[Cone, int]]


class Proposal(NamedTuple):
    """A point and its multipliers; with no point, multipliers that may prove there is none."""

    x: Floats | None
    duals: Floats
    # Whether Clarabel takes the cost to have no least value. The rest means nothing then.
    seems_unbounded: bool = False


def conic_work(rows: int, factor_entries: float, iterations: int = _USUAL_ITERATIONS) -> float:
    """Return the work of setting up, solving and checking a program whose factor has this size."""
    return 2000 + (iterations + 3) * (0.25 * rows + 0.04 * factor_entries)


def propose(program: ConicProgram, effort: Effort, *, is_careful: bool) -> Proposal | None:
    """Return what Clarabel ends with, whatever it claims of it. At the time limit, raise `Stop`."""
    effort.clock.check()
    start, count = time.perf_counter(), len(program.cost)
    places = np.arange(count + 1)
    curvatures = csc_array((program.curvatures, places[:-1], places), shape=(count, count))
    solver = clarabel.DefaultSolver(
        *(curvatures, program.cost, program.matrix, program.limits),
        [cone.value(size) for cone, size in program.cones],
        _settings(effort, is_careful),
    )
    rows, entries = len(program.limits) + count, solver.get_info().linsolver.nnzL
    try:
        is_long = conic_work(rows, entries) > _LONG_RUN
        result = _solve_beside(solver, effort) if is_long else solver.solve()
    finally:
        effort.count(subproblems=1, seconds=time.perf_counter() - start)
    effort.spend(conic_work(rows, entries, result.iterations))
    effort.clock.check()
    x, duals, status = np.array(result.x), np.array(result.z), str(result.status)
    if "DualInfeasible" in status:
        return Proposal(None, duals, seems_unbounded=True)
    if not np.isfinite(x.sum() + duals.sum()):
        return None
    return Proposal(None if "PrimalInfeasible" in status else x, duals)


def _settings(effort: Effort, is_careful: bool) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    # More threads would make the answer vary, and would not survive a fork.
    settings.max_threads = 1
    # Refining each step takes a third of the time, and few programs need it.
    settings.iterative_refinement_enable = is_careful
    if is_careful:
        settings.static_regularization_constant = tolerances.CONIC_REGULARISATION
    settings.max_iter = _MOST_ITERATIONS
    settings.time_limit = effort.clock.remaining
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerances.CONIC_TOLERANCE
    return settings


def _solve_beside(solver: Any, effort: Effort) -> Any:
    is_cancelled = threading.Event()
    solver.set_termination_callback(lambda _: is_cancelled.is_set())
    return beside(solver.solve, is_cancelled.set, effort.clock)
