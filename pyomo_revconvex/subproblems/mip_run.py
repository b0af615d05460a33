"""One run of the MIP solver of HiGHS, on a thread of its own, as a series of reports.

HiGHS calls back at the same places on every run. The search acts only on the reports that it has
taken, so its course does not depend on how far the thread has run ahead, or on what runs beside it.
"""

from __future__ import annotations

import math
import threading
import time
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

import numpy as np
from highspy import HighsModelStatus, HighsStatus

from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.run import HEARTBEAT, Status, Stop
from pyomo_revconvex.subproblems.highs import Effort, info_of, limit_time, release_threads

# How long a closed run is waited for, in seconds. A heuristic may first run to its end.
_GRACE = 0.4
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
    """It owns the instance from now on, and must be closed. It runs up to `lead` reports ahead."""

    def __init__(self, highs: Any, effort: Effort, lead: int) -> None:
        limit_time(highs, effort)
        self._highs, self.effort = highs, effort
        self._node_work = 400 + highs.getNumNz() / 8
        self._reports: SimpleQueue[MipReport] = SimpleQueue()
        self._permits = threading.Semaphore(0 if effort.settings.threads == 1 else lead)
        self._is_closed, self._done = False, threading.Event()
        self.taken, self.taken_at_root, self.work = 0, 0, 0.0
        highs.cbMipInterrupt.subscribe(self._report_bound)
        highs.cbMipImprovingSolution.subscribe(self._report_point)
        effort.count(subproblems=1)
        effort.spend(_START_UP)
        try:
            threading.Thread(target=self._run, name="HiGHS").start()
        except KeyboardInterrupt:
            self.close()
            raise

    def take(self) -> MipReport:
        """Wait for the next report. At the time limit, raise `Stop`."""
        # Reports that are waiting are still taken after the time limit, as they may hold a point.
        self.effort.clock.report_if_due()
        if self.taken:
            self._permits.release()
        start, report = time.perf_counter(), None
        try:
            while report is None:
                with suppress(Empty):
                    report = self._reports.get(timeout=HEARTBEAT)
                if report is None:
                    self.effort.clock.check()
        finally:
            self.effort.count(seconds=time.perf_counter() - start)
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
            self._done.wait(_GRACE)

    def _run(self) -> None:
        highs, last = self._highs, MipReport(status=HighsModelStatus.kSolveError)
        try:
            if highs.run() != HighsStatus.kError:
                solution = highs.getSolution()
                x = np.array(solution.col_value) if solution.value_valid else None
                bound = info_of(highs, "mip_dual_bound", -math.inf)
                last = MipReport(bound, x, status=highs.getModelStatus())
        finally:
            self._reports.put(last)
            # The callbacks hold this object in a circle, which is collected late.
            highs.clearModel()
            release_threads()
            self._done.set()

    def _report_bound(self, event: Any) -> None:
        data = event.data_out
        self._send(MipReport(data.mip_dual_bound, is_at_root=not data.mip_node_count))
        if self._is_closed:
            event.interrupt()

    def _report_point(self, event: Any) -> None:
        self._send(MipReport(x=np.array(event.data_out.mip_solution)))

    def _send(self, report: MipReport) -> None:
        self._reports.put(report)
        # A run that was never closed must not keep the interpreter from exiting.
        while not (self._is_closed or self._permits.acquire(timeout=HEARTBEAT)):
            self._is_closed |= not threading.main_thread().is_alive()
