"""One run of the MIP solver of HiGHS, on a thread of its own, as a series of reports.

HiGHS calls back at the same places on every run. The search acts only on the reports that it has
taken, so its course does not depend on how far the thread has run ahead, or on what runs beside it.
For a large MILP the thread only passes on the reports of a worker process.
"""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from highspy import HighsModelStatus

from pyomo_revconvex import parameters
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.core.context import Context
from pyomo_revconvex.run import HEARTBEAT, Status, Stop
from pyomo_revconvex.subsolvers import jobs
from pyomo_revconvex.subsolvers.highs import limit_time, release_threads
from pyomo_revconvex.subsolvers.workers import Job, NoWorkerError

# How long a closed run is waited for, in seconds. A heuristic may first run to its end.
_GRACE = 0.4
# With this many entries, HiGHS may go for seconds without a chance to stop it.
_LARGE_MIP = 10_000
# The work of scaling a MILP and starting the solver, however small it is.
_START_UP = 8000
# The first reports are rounds of cuts, each worth so many of the nodes that follow.
_MOST_ROOT_REPORTS, _NODES_PER_ROOT_REPORT = 60, 4


class MipReport(NamedTuple):
    """What HiGHS claims, in its own units. Only the last report has a status."""

    bound: float = -math.inf
    x: Floats | None = None
    is_at_root: bool = False
    status: HighsModelStatus | None = None


class MipRun:
    """Takes over a HiGHS instance and runs it some reports ahead. It must be closed.

    The `lead` grows with the run, so that a long one goes on during the turns of other algorithms.
    """

    def __init__(self, highs: Any, options: Mapping[str, Any], context: Context, lead: int) -> None:
        limit_time(highs, context)
        self._highs, self.context = highs, context
        self._options = {**options, "time_limit": highs.getOptionValue("time_limit")[1]}
        self._job = Job() if highs.getNumNz() >= _LARGE_MIP else None
        self._node_work = 400 + highs.getNumNz() / 8
        self._reports: SimpleQueue[MipReport] = SimpleQueue()
        self._may_lead = context.settings.threads != 1
        self._permits = threading.Semaphore(lead if self._may_lead else 0)
        self._is_closed, self._done = False, threading.Event()
        self.taken, self.taken_at_root, self.work = 0, 0, 0.0
        context.statistics.count(subproblems=1)
        context.work.add(_START_UP)
        try:
            threading.Thread(target=self._run, name="HiGHS").start()
        except KeyboardInterrupt:
            self.close()
            raise

    def take(self) -> MipReport:
        """Wait for the next report. At the time limit, raise `Stop`."""
        # Reports that are waiting are still taken after the time limit, as they may hold a point.
        self.context.clock.report_if_due()
        if self.taken:
            grows = self._may_lead and not self.taken % parameters.REPORTS_PER_LEAD
            self._permits.release(2 if grows else 1)
        start, report = time.perf_counter(), None
        try:
            while report is None:
                with suppress(Empty):
                    report = self._reports.get(timeout=HEARTBEAT)
                if report is None:
                    self.context.clock.check()
        finally:
            self.context.statistics.count(seconds=time.perf_counter() - start)
        if report.status == HighsModelStatus.kTimeLimit:
            raise Stop(Status.TIME_LIMIT, "The time limit was reached.")
        self.taken += 1
        self.taken_at_root += report.is_at_root
        is_root = self.taken == 1 or (report.is_at_root and self.taken <= _MOST_ROOT_REPORTS)
        self.work += self._node_work * (_NODES_PER_ROOT_REPORT if is_root else 1)
        return report

    def close(self) -> None:
        if not self._is_closed:
            self._is_closed = True
            # HiGHS reads its limit more often than it calls back.
            self._highs.setOptionValue("time_limit", 0.0)
            self._permits.release()
            try:
                self._done.wait(_GRACE)
            finally:
                if self._job:
                    self._job.kill()
                    self._done.wait(_GRACE)

    def _run(self) -> None:
        last = MipReport(status=HighsModelStatus.kSolveError)
        try:
            if (found := self._solve()) is not None:
                last = MipReport(*found[:-1])._replace(status=HighsModelStatus(found[-1]))
        finally:
            self._reports.put(last)
            # The callbacks hold this object in a circle, which is collected late.
            self._highs.clearModel()
            release_threads()
            self._done.set()

    def _solve(self) -> tuple[Any, ...] | None:
        if self._job:
            with suppress(NoWorkerError):
                model = jobs.exported_mip(self._highs)
                return self._job.run("mip", model, self._options, report=self._send)
        return jobs.run_mip(self._highs, self._send)

    def _send(self, report: tuple[Any, ...]) -> bool:
        """Hand a report over, wait until the run may go on, and return whether it is closed."""
        self._reports.put(MipReport(*report))
        # A run that was never closed must not keep the interpreter from exiting.
        while not (self._is_closed or self._permits.acquire(timeout=HEARTBEAT)):
            self._is_closed |= not threading.main_thread().is_alive()
        return self._is_closed
