"""Running HiGHS: options, the deadline, its threads, and Ctrl-C."""

from __future__ import annotations

import math
import os
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from highspy import Highs, HighsModelStatus, HighsStatus

from pyomo_revconvex import tolerances
from pyomo_revconvex.run import Clock, Settings, Status, Stop

_PRIMAL_SIMPLEX = 4
_LOOSER = {"primal_feasibility_tolerance": tolerances.HIGHS_RETRY_TOLERANCE}
# Tried in turn, each from a cold start, when a run decides nothing.
RETRIES: tuple[dict[str, Any], ...] = (
    {},
    {"simplex_strategy": _PRIMAL_SIMPLEX},
    {"simplex_scale_strategy": 0},
    {"solver": "ipm"},
    _LOOSER,
    {**_LOOSER, "presolve": "on"},
)
# How often a waiting thread looks for Ctrl-C, and how long it then waits for HiGHS, in seconds.
_HEARTBEAT, _GRACE = 0.1, 0.4
_SHORTEST_RUN = 0.001


@dataclass
class Effort:
    """The limits that all subproblems of one solve share, and the work they have done."""

    settings: Settings = field(default_factory=Settings)
    clock: Clock = field(default_factory=Clock)
    subproblems: int = 0
    cuts: int = 0
    seconds: float = 0.0
    # About the pivots that MILPs have cost, their start-up included.
    mip_work: int = 0
    # A region counts as empty only if the model's rows miss it by more than this share of their
    # size. It is the user's whole tolerance for as long as the model may be infeasible.
    leeway: float = field(init=False)
    _lock: threading.Lock = field(default_factory=threading.Lock, repr=False)

    def __post_init__(self) -> None:
        self.leeway = self.settings.feasibility_tol

    def count(self, *, subproblems: int = 0, cuts: int = 0, seconds: float = 0.0) -> None:
        """Add work that may have been done on another thread."""
        with self._lock:
            self.subproblems += subproblems
            self.cuts += cuts
            self.seconds += seconds


def trouble(message: str) -> Stop:
    return Stop(Status.NUMERICAL_TROUBLE, message)


def checked(status: HighsStatus) -> None:
    """Raise unless a call did all that was asked; HiGHS itself never raises."""
    if status == HighsStatus.kError:
        raise trouble("HiGHS rejected a subproblem; its numbers span too wide a range.")


def check_highs_options(options: Mapping[str, Any]) -> None:
    """Raise ValueError, naming the option, if HiGHS does not accept it."""
    if options:
        _set_options(_quiet_highs(), options)


def release_threads() -> None:
    """End the workers that HiGHS keeps for the calling thread; its next run starts new ones.

    While they exist HiGHS rejects any other number of threads, and as they do not survive a fork,
    a child process would wait for them for ever.
    """
    Highs.resetGlobalScheduler(True)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=release_threads)


@contextmanager
def own_threads() -> Iterator[None]:
    """Neither inherit the workers of an earlier user of HiGHS, nor leave any to the next."""
    release_threads()
    try:
        yield
    finally:
        release_threads()


def new_highs(effort: Effort) -> Highs:
    highs = _quiet_highs()
    defaults = {
        "presolve": "off",
        # The simplex method needs no more, and left to choose, HiGHS counts the cores on each run.
        "threads": 1,
        "small_matrix_value": tolerances.HIGHS_SMALLEST_ENTRY,
        "primal_feasibility_tolerance": tolerances.HIGHS_TOLERANCE,
        "dual_feasibility_tolerance": tolerances.HIGHS_TOLERANCE,
    }
    _set_options(highs, {**defaults, **effort.settings.highs_options})
    return highs


def prefer(highs: Highs, effort: Effort, options: Mapping[str, Any]) -> None:
    """Set those of the options that the user has not set."""
    given = effort.settings.highs_options
    _set_options(highs, {name: value for name, value in options.items() if name not in given})


def run(
    highs: Highs, effort: Effort, *, may_be_long: bool = False, is_disposable: bool = False
) -> HighsModelStatus:
    """Run once, and return what HiGHS claims. At the time limit, raise `Stop`.

    After Ctrl-C a disposable instance may still be running, and must be left alone.
    """
    remaining = effort.clock.remaining
    if remaining <= 0:
        effort.clock.check()
    if remaining < math.inf:
        # HiGHS counts its limit over all runs of an instance.
        highs.setOptionValue("time_limit", highs.getRunTime() + max(remaining, _SHORTEST_RUN))
    start = time.perf_counter()
    try:
        outcome = _run_beside(highs, is_disposable) if may_be_long else highs.run()
    finally:
        effort.count(seconds=time.perf_counter() - start)
    status = highs.getModelStatus()
    if status == HighsModelStatus.kTimeLimit:
        raise Stop(Status.TIME_LIMIT, "The time limit was reached.")
    return HighsModelStatus.kSolveError if outcome == HighsStatus.kError else status


def run_afresh(
    highs: Highs, effort: Effort, options: Mapping[str, Any], *, may_be_long: bool = False
) -> HighsModelStatus:
    """Run from a cold start, with options that hold for this run alone."""
    saved = {name: highs.getOptionValue(name)[1] for name in options}
    highs.clearSolver()
    release_threads()
    _set_options(highs, options)
    try:
        return run(highs, effort, may_be_long=may_be_long)
    finally:
        _set_options(highs, saved)


def _run_beside(highs: Highs, is_disposable: bool) -> HighsStatus:
    """Run on another thread, as this one would not see Ctrl-C before HiGHS returns."""
    outcomes, done = [HighsStatus.kError], threading.Event()

    def work() -> None:
        try:
            outcomes.append(highs.run())
        finally:
            release_threads()
            done.set()

    thread = threading.Thread(target=work, name="HiGHS")
    try:
        thread.start()
        while not done.wait(_HEARTBEAT):
            pass
    except BaseException:
        # HiGHS reads its limit as it goes, though a heuristic may first run to its end.
        highs.setOptionValue("time_limit", 0.0)
        if thread.is_alive():
            done.wait(_GRACE if is_disposable else None)
        raise
    return outcomes[-1]


def _quiet_highs() -> Highs:
    highs = Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    return highs


def _set_options(highs: Highs, options: Mapping[str, Any]) -> None:
    for name, value in options.items():
        try:
            accepted = highs.setOptionValue(name, value) != HighsStatus.kError
        except TypeError:
            accepted = False
        if not accepted:
            raise ValueError(f"HiGHS does not accept the option {name}={value!r}.")
