"""A round of subproblems shared by two threads, with an answer that does not depend on timing."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from types import TracebackType
from typing import Generic, TypeVar

import numpy as np

from pyomo_revconvex.core.context import Context
from pyomo_revconvex.core.solution import Solution
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.run import Stop

Member = TypeVar("Member")
Job = TypeVar("Job")

# With fewer nonzeros the threads wait for the interpreter longer than HiGHS runs.
_FEWEST_NONZEROS = 600


class Team(Generic[Member]):
    """Each member has HiGHS instances of its own. The second is made when first needed.

    `solve` must change nothing but the member that it is given, and until a round is over the
    caller must change nothing that `solve` reads.
    """

    def __init__(
        self, first: Member, make_second: Callable[[], Member], problem: Problem, context: Context
    ) -> None:
        self._clock = context.clock
        self._first, self._second = first, cache(make_second)
        # The machine has no say, or answers would vary with it.
        self._is_pair = context.settings.threads != 1 and problem.matrix.nnz >= _FEWEST_NONZEROS
        self._thread = ThreadPoolExecutor(1)

    def __enter__(self) -> Team[Member]:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if isinstance(error, KeyboardInterrupt):
            self._clock.cancel()
        # Unless the run is cut short, the second finishes its share, so that counts do not vary.
        self._thread.shutdown(cancel_futures=isinstance(error, Stop | KeyboardInterrupt))

    def map(self, solve: Callable[[Member, Job], Solution], jobs: list[Job]) -> Iterator[Solution]:
        """Yield the solutions in order, the first ones while the last are still being found."""
        own = (len(jobs) + 1) // 2 if self._is_pair else len(jobs)
        futures = [self._thread.submit(_quietly, solve, self._second(), job) for job in jobs[own:]]
        yield from (solve(self._first, job) for job in jobs[:own])
        yield from (self._clock.wait_for(future) for future in futures)


def _quietly(solve: Callable[[Member, Job], Solution], member: Member, job: Job) -> Solution:
    # NumPy keeps its error state for each thread.
    with np.errstate(all="ignore"):
        return solve(member, job)
