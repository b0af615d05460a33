"""Solving subproblems side by side, with results that do not depend on timing."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, partial
from threading import Event
from types import TracebackType
from typing import Generic, TypeVar

import numpy as np

from pyomo_revconvex.core.context import Context
from pyomo_revconvex.run import Stop

Worker = TypeVar("Worker")
_Job = TypeVar("_Job")
_Result = TypeVar("_Result")


class Executor(Generic[Worker]):
    """Runs `task(worker, job)`, where each worker owns its LPs and a job is plain data.

    The caller fixes which worker gets which job, and reads the results in a fixed order. A task
    must change nothing but its worker. Use the executor in a `with` block.

    There are two workers if `is_worth_threads` and the option `threads` allow, and otherwise one.
    The number of cores has no say, or answers would vary with the machine.
    """

    def __init__(
        self, context: Context, make_worker: Callable[[int], Worker], *, is_worth_threads: bool
    ) -> None:
        self._context, self.worker = context, cache(make_worker)
        self.count = 2 if is_worth_threads and context.settings.threads != 1 else 1
        self._threads = [ThreadPoolExecutor(1) for _ in range(self.count)]

    def __enter__(self) -> Executor[Worker]:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if isinstance(error, KeyboardInterrupt):
            self._context.clock.cancel()
        # Unless the run is cut short, pending jobs are finished, so that counts do not vary.
        for thread in self._threads:
            thread.shutdown(cancel_futures=isinstance(error, Stop | KeyboardInterrupt))

    def submit(
        self, number: int, task: Callable[[Worker, _Job], _Result], job: _Job
    ) -> Callable[[], _Result]:
        """Start a job on an idle worker, and return the function that waits for its result."""
        if self.count == 1:
            return partial(task, self.worker(number), job)
        future = self._started(number, task, job, has_begun := Event())
        # Until this thread waits, the other cannot get the interpreter to start HiGHS.
        has_begun.wait()

        def wait() -> _Result:
            result, work = self._context.clock.wait_for(future)
            self._context.work.add(work / self.count)
            return result

        return wait

    def map(
        self, task: Callable[[Worker, _Job], _Result], jobs: Sequence[_Job]
    ) -> Iterator[_Result]:
        """Yield the results in order. The first worker runs on this thread, whose work counts."""
        size = -(-len(jobs) // self.count)
        futures = [
            self._started(place // size, task, jobs[place], Event())
            for place in range(size, len(jobs))
        ]
        yield from (task(self.worker(0), job) for job in jobs[:size])
        yield from (self._context.clock.wait_for(future)[0] for future in futures)

    def _started(
        self, number: int, task: Callable[[Worker, _Job], _Result], job: _Job, has_begun: Event
    ) -> Future[tuple[_Result, float]]:
        worker, work = self.worker(number), self._context.work

        def run() -> tuple[_Result, float]:
            has_begun.set()
            work.total = 0.0
            # NumPy keeps its error state for each thread.
            with np.errstate(all="ignore"):
                return task(worker, job), work.total

        return self._threads[number].submit(run)
