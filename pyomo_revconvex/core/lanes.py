"""Two subproblems at a time, with an answer that does not depend on which ends first."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from threading import Event
from types import TracebackType
from typing import Generic, TypeVar

import numpy as np

from pyomo_revconvex.core.context import Context
from pyomo_revconvex.core.solution import Solution
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.run import Settings

Lane = TypeVar("Lane")
Job = TypeVar("Job")

# With fewer nonzeros an LP takes less time than handing it to a thread.
_FEWEST_NONZEROS = 4000


def lane_count(problem: Problem, settings: Settings) -> int:
    """Return how many LPs to run at once. The machine has no say, or answers would vary with it."""
    return 2 if settings.threads != 1 and problem.matrix.nnz >= _FEWEST_NONZEROS else 1


class Lanes(Generic[Lane, Job]):
    """Each lane has a HiGHS instance of its own. Jobs are collected in the order they started."""

    def __init__(self, lanes: list[Lane], context: Context) -> None:
        self.idle, self._context, self._count = deque(lanes), context, len(lanes)
        self._running: deque[tuple[Lane, Job, Callable[[], Solution]]] = deque()
        self._threads = ThreadPoolExecutor(len(lanes)) if len(lanes) > 1 else None

    def __enter__(self) -> Lanes[Lane, Job]:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if isinstance(error, KeyboardInterrupt):
            self._context.clock.cancel()
        if self._threads:
            self._threads.shutdown()

    @property
    def jobs(self) -> list[Job]:
        return [job for _, job, _ in self._running]

    def start(self, job: Job, solve: Callable[[], Solution]) -> None:
        """Occupy the first idle lane. `solve` must touch nothing but that lane."""
        if self._threads:
            begun = Event()
            future: Future[tuple[Solution, float]] = self._threads.submit(
                _quietly, solve, begun, self._context
            )
            # Until this thread waits, the other cannot get the interpreter to start HiGHS.
            begun.wait()
            solve = partial(self._result_of, future)
        self._running.append((self.idle.popleft(), job, solve))

    def collect(self) -> tuple[Lane, Job, Solution]:
        """Wait for the oldest job, and free its lane."""
        lane, job, result = self._running.popleft()
        self.idle.appendleft(lane)
        return lane, job, result()

    def _result_of(self, future: Future[tuple[Solution, float]]) -> Solution:
        solution, work = self._context.clock.wait_for(future)
        self._context.work.add(work / self._count)
        return solution


def _quietly(
    solve: Callable[[], Solution], begun: Event, context: Context
) -> tuple[Solution, float]:
    begun.set()
    # Counted from zero, the sum is rounded alike on whichever thread the job runs.
    context.work.add(-context.work.total)
    # NumPy keeps its error state for each thread.
    with np.errstate(all="ignore"):
        return solve(), context.work.total
