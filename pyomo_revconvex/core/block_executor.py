"""Running tasks on the blocks of a decomposition, each of which keeps its own LP and basis."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from pyomo_revconvex import parameters
from pyomo_revconvex.core.context import Context

Block = TypeVar("Block")
BlockTask = Callable[[Any, Any], Any]
_Job = TypeVar("_Job")
_Result = TypeVar("_Result")


class TaskOutcome(NamedTuple):
    """What a task has returned or raised, and the work that it has counted."""

    result: Any
    error: Exception | None
    work: float


class BlockExecutor(Generic[Block]):
    """Runs `task(block, job)` on as many threads as the option `threads` allows.

    A block is made at its first job. A task changes nothing but its block, and the work that it
    counts is the same wherever it runs. So the number of threads has no effect on the answer.
    What the makers hold must not change while the executor is in use. Close it after use.
    """

    def __init__(
        self,
        context: Context,
        makers: Sequence[Callable[[Context], Block]],
        *,
        is_worth_threads: bool,
    ) -> None:
        self._context = context
        self._speed_up = parameters.ASSUMED_THREADS if is_worth_threads else 1
        threads = context.settings.threads or parameters.ASSUMED_THREADS
        self._local = LocalBlocks(context, threads if is_worth_threads else 1)
        self._local.makers.update(enumerate(makers))

    def map(
        self, task: Callable[[Block, _Job], _Result], jobs: Mapping[int, _Job]
    ) -> dict[int, _Result]:
        """Return the result of each block that has a job, in the order of the jobs.

        If tasks fail, the others still run, and the error of the first is raised.
        """
        outcomes, results, work = self._outcomes(task, jobs), {}, 0.0
        for number in jobs:
            result, error, spent = outcomes[number]
            if error is not None:
                raise error
            results[number], work = result, work + spent
        self._context.work.add(work / min(self._speed_up, max(len(jobs), 1)))
        return results

    def close(self) -> None:
        self._local.close()

    def _outcomes(self, task: BlockTask, jobs: Mapping[int, Any]) -> Mapping[int, TaskOutcome]:
        return self._local.run(task, jobs, self._context.work.lp_limit)


class LocalBlocks:
    """The blocks that live in this process, by their numbers, and the threads that run them."""

    def __init__(self, context: Context, threads: int) -> None:
        self.makers: dict[int, Callable[[Context], Any]] = {}
        self._blocks: dict[int, Any] = {}
        self._context, self._count = context, threads
        self._helpers = ThreadPoolExecutor(max(threads - 1, 1), "block")

    def run(
        self, task: BlockTask, jobs: Mapping[int, Any], lp_limit: float
    ) -> dict[int, TaskOutcome]:
        """Return the outcome of each job, in any order. This thread is one of those that work."""
        clock, outcomes, waiting = self._context.clock, {}, iter(list(jobs))

        def take_jobs() -> None:
            for number in waiting:
                outcomes[number] = outcome = self._outcome(task, number, jobs[number], lp_limit)
                if outcome.error is not None and clock.is_cancelled:
                    # On the solving thread this is what the user's callback has raised. It must
                    # not give way to the `Stop` that it causes in an earlier job.
                    raise outcome.error

        helpers = [self._helpers.submit(take_jobs) for _ in range(min(self._count, len(jobs)) - 1)]
        try:
            take_jobs()
        except BaseException:
            clock.cancel()
            raise
        for helper in helpers:
            clock.wait_for(helper)
        return outcomes

    def close(self) -> None:
        """Wait for the threads, and drop the blocks."""
        self._helpers.shutdown(cancel_futures=True)
        self._blocks.clear()

    def _outcome(self, task: BlockTask, number: int, job: Any, lp_limit: float) -> TaskOutcome:
        """Run one job without charging its work to this thread."""
        context, work = self._context, self._context.work
        earlier, (work.total, work.lp_limit) = (work.total, work.lp_limit), (0.0, lp_limit)
        try:
            # NumPy keeps its error state for each thread.
            with np.errstate(all="ignore"):
                context.clock.check()
                if number not in self._blocks:
                    self._blocks[number] = self.makers[number](context)
                return TaskOutcome(task(self._blocks[number], job), None, work.total)
        except Exception as error:  # noqa: BLE001 - raised by `map`, in the order of the jobs
            return TaskOutcome(None, error, work.total)
        finally:
            work.total, work.lp_limit = earlier
