"""Running tasks on the blocks of a decomposition, each of which keeps its own LP and basis."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Generic, TypeVar

import numpy as np

from pyomo_revconvex import parameters
from pyomo_revconvex.core.context import Context

Block = TypeVar("Block")
_Job = TypeVar("_Job")
_Result = TypeVar("_Result")


class BlockExecutor(Generic[Block]):
    """Runs `task(block, job)` on as many threads as the option `threads` allows.

    A task changes nothing but its block, and the work that it counts is the same wherever it runs.
    So the number of threads has no effect on the answer. Close the executor after use.
    """

    def __init__(
        self,
        context: Context,
        makers: Sequence[Callable[[Context], Block]],
        *,
        is_worth_threads: bool,
    ) -> None:
        self._context, self._blocks = context, [make(context) for make in makers]
        self._speed_up = parameters.ASSUMED_THREADS if is_worth_threads else 1
        threads = context.settings.threads or parameters.ASSUMED_THREADS
        self._count = threads if is_worth_threads else 1
        self._threads = ThreadPoolExecutor(max(self._count - 1, 1), "block")

    def map(
        self, task: Callable[[Block, _Job], _Result], jobs: Mapping[int, _Job]
    ) -> dict[int, _Result]:
        """Return the result of each block that has a job, in the order of the jobs.

        If tasks fail, the error of the first is raised.
        """
        results, work = {}, 0.0
        for number, (result, spent) in self._outcomes(task, jobs).items():
            if isinstance(result, Exception):
                raise result
            results[number], work = result, work + spent
        self._context.work.add(work / min(self._speed_up, max(len(jobs), 1)))
        return results

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)

    def _outcomes(
        self, task: Callable[[Block, _Job], Any], jobs: Mapping[int, _Job]
    ) -> dict[int, tuple[Any, float]]:
        context, outcomes, limit = self._context, {}, self._context.work.lp_limit
        waiting: Iterator[int] = iter(list(jobs))

        def take_jobs() -> None:
            for number in waiting:
                outcomes[number] = counted(context, limit, task, self._blocks[number], jobs[number])

        helpers = [self._threads.submit(take_jobs) for _ in range(min(self._count, len(jobs)) - 1)]
        try:
            take_jobs()
        except BaseException:
            context.clock.cancel()
            raise
        for helper in helpers:
            context.clock.wait_for(helper)
        return {number: outcomes[number] for number in jobs}


def counted(
    context: Context, lp_limit: float, task: Callable[[Block, _Job], Any], block: Block, job: _Job
) -> tuple[Any, float]:
    """Return a task's result or its error, and its work, which this thread is not charged."""
    work = context.work
    earlier, (work.total, work.lp_limit) = (work.total, work.lp_limit), (0.0, lp_limit)
    try:
        # NumPy keeps its error state for each thread.
        with np.errstate(all="ignore"):
            return task(block, job), work.total
    except Exception as error:  # noqa: BLE001 - raised by `map`, in the order of the jobs
        return error, work.total
    finally:
        work.total, work.lp_limit = earlier
