"""A round of subproblems shared by two threads, with an answer that does not depend on timing."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from types import TracebackType
from typing import Generic, TypeVar

import numpy as np

from pyomo_revconvex.problem import Problem
from pyomo_revconvex.run import Settings
from pyomo_revconvex.subproblems import Solution

Member = TypeVar("Member")
Job = TypeVar("Job")

# With fewer nonzeros the threads wait for the interpreter longer than HiGHS runs.
_FEWEST_NONZEROS = 600


class Team(Generic[Member]):
    """Each member has HiGHS instances of its own. The second is made when first needed."""

    def __init__(
        self, first: Member, make_second: Callable[[], Member], problem: Problem, settings: Settings
    ) -> None:
        self._first, self._second = first, cache(make_second)
        # The machine has no say, or answers would vary with it.
        self._is_pair = settings.threads != 1 and problem.matrix.nnz >= _FEWEST_NONZEROS
        self._thread = ThreadPoolExecutor(1)
        self._is_interrupted = False

    def __enter__(self) -> Team[Member]:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        # After any other ending the second finishes its share, so that the counts do not vary.
        self._is_interrupted = kind is KeyboardInterrupt
        self._thread.shutdown()

    def map(self, solve: Callable[[Member, Job], Solution], jobs: list[Job]) -> list[Solution]:
        """Return each job's solution. `solve` must change nothing but the member it is given."""
        if not self._is_pair or len(jobs) < 2:
            return self._solve_all(solve, self._first, jobs)
        odd = self._thread.submit(self._solve_all, solve, self._second(), jobs[1::2])
        shares = self._solve_all(solve, self._first, jobs[::2]), odd.result()
        return [shares[number % 2][number // 2] for number in range(len(jobs))]

    def _solve_all(
        self, solve: Callable[[Member, Job], Solution], member: Member, jobs: list[Job]
    ) -> list[Solution]:
        # NumPy keeps its error state for each thread.
        with np.errstate(all="ignore"):
            return [solve(member, job) for job in jobs if not self._is_interrupted]
