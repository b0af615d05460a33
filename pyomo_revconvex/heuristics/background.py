"""Slope scaling on a second thread, beside a search that uses only one.

Its points are read after fixed amounts of the search's own work. So neither the timing nor the
number of threads changes the answer.
"""

from __future__ import annotations

from collections.abc import Callable

from pyomo_revconvex import parameters
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.core.algorithm import Stepping, Steps
from pyomo_revconvex.core.context import lp_work
from pyomo_revconvex.core.executor import Executor
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.heuristics.scheduler import Hint
from pyomo_revconvex.heuristics.slope_scaling import PricedPoint, SlopeScaling
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.tighten.fbbt import Fbbt

# The plans of a job, and the work that they took.
_Outcome = tuple[list[PricedPoint], float]


class _LargeSlopeScaling(SlopeScaling):
    def attempts(self, job: tuple[Hint, float]) -> _Outcome:
        """Make attempts until they have taken the job's work."""
        work, (hint, budget), plans = self.search.context.work, job, []
        before = work.total
        while work.total - before < budget and self.is_ready(hint):
            plans.append(self.attempt(hint))
            hint = hint._replace(x=None)
        return [*filter(None, plans)], work.total - before

    def _lowest_point(self) -> Floats | None:
        # With many rows, a pivot of the primal simplex method is far dearer than a dual one.
        return self._program.propose(is_primal=False)


def with_slope_scaling(
    search: Search, problem: Problem, steps: Steps, relaxed: Callable[[], Floats | None]
) -> Steps:
    """Take the steps of a search, and offer it the points that slope scaling finds meanwhile.

    Every other job starts from the search's latest `relaxed` solution.
    """
    heuristic = _LargeSlopeScaling(search, problem)
    hint = Hint(problem.lower.copy(), problem.upper.copy())
    Fbbt(problem, search.context).close_ends(hint.lower, hint.upper, search.cutoff, None)
    if not heuristic.is_ready(hint):
        return (yield from steps)
    with Executor(search.context, lambda _: heuristic, is_worth_threads=True) as executor:
        jobs = _Jobs(executor, hint, relaxed)
        jobs.exchange()
        for progress in (stepping := Stepping(steps)):
            yield progress
            jobs.exchange()
        return stepping.proof


class _Jobs:
    """The series of jobs on the second thread."""

    def __init__(
        self,
        executor: Executor[_LargeSlopeScaling],
        hint: Hint,
        relaxed: Callable[[], Floats | None],
    ) -> None:
        self._executor, self._hint, self._relaxed = executor, hint, relaxed
        self._heuristic = executor.worker(0)
        problem = self._heuristic.problem
        cold = lp_work(problem.matrix.nnz, len(problem.row_lower))
        # The work of a job, and the search's work at which the next one is read or started.
        self._size = parameters.BACKGROUND_JOB_LPS * cold
        self._due, self._failures = self._size / parameters.BACKGROUND_SHARE, 0
        self._wait: Callable[[], _Outcome] | None = None

    def exchange(self) -> None:
        """If it is time, offer the search the last job's points, and start the next job."""
        search = self._heuristic.search
        if (now := search.context.work.total) < self._due:
            return
        plans, spent = self._wait() if self._wait else ([], self._size)
        # Work beside the search does not hold it up.
        search.context.work.total, cutoff = now, search.cutoff
        for plan in plans:
            if plan.cost < search.incumbent:
                search.offer(plan.x)
        self._failures = 0 if search.cutoff < cutoff else self._failures + 1
        pause = max(spent, self._size) * self._heuristic.decay(self._failures)
        self._due = now + pause / parameters.BACKGROUND_SHARE
        is_near = self._hint.x is None and self._wait
        self._hint = self._hint._replace(x=self._relaxed() if is_near else None)
        self._wait = self._executor.submit(0, _LargeSlopeScaling.attempts, (self._hint, self._size))
