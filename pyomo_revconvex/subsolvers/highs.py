"""Running HiGHS: options, the deadline, its threads, and Ctrl-C."""

from __future__ import annotations

import math
import os
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from highspy import Highs, HighsModelStatus, HighsStatus

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.core.context import Context, TooSlowError, as_pivots, lp_work
from pyomo_revconvex.run import Clock, Status, Stop
from pyomo_revconvex.subsolvers.highs_options import Scope, for_lps, for_milps, scope_of
from pyomo_revconvex.subsolvers.workers import end_idle_workers

PRIMAL_SIMPLEX = {"simplex_strategy": 4}
_LOOSER = {"primal_feasibility_tolerance": tolerances.HIGHS_RETRY_TOLERANCE}
# Tried in turn, each from a cold start, when a run decides nothing.
RETRIES: tuple[dict[str, Any], ...] = (
    {},
    PRIMAL_SIMPLEX,
    {"simplex_scale_strategy": 0},
    {"solver": "ipm"},
    _LOOSER,
    {**_LOOSER, "presolve": "on"},
)
# What every instance starts from.
_BASE_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    # The simplex method needs no more, and left to choose, HiGHS counts the cores on each run.
    "threads": 1,
    "small_matrix_value": tolerances.HIGHS_SMALLEST_ENTRY,
    "primal_feasibility_tolerance": tolerances.HIGHS_TOLERANCE,
    "dual_feasibility_tolerance": tolerances.HIGHS_TOLERANCE,
}
_FAULTY_RELEASE = "1.14.0"
# With this many rows, even an LP with few entries may take a second.
_MANY_ROWS = 1500
_SHORTEST_RUN = 0.001
_Result = TypeVar("_Result")


def pivots_of(highs: Highs) -> int:
    """Return the pivots of the last run. After a failed one, HiGHS returns any number."""
    status, value = highs.getInfoValue("simplex_iteration_count")
    return max(int(value), 0) if status == HighsStatus.kOk else 0


def trouble(message: str) -> Stop:
    return Stop(Status.NUMERICAL_TROUBLE, message)


def checked(status: HighsStatus) -> None:
    """Raise unless a call did all that was asked; HiGHS itself never raises."""
    if status == HighsStatus.kError:
        raise trouble("HiGHS rejected a subproblem; its numbers span too wide a range.")


def highs_release_fault() -> str | None:
    """Return why the installed release of HiGHS must not be used, if that is so."""
    if _quiet_highs().version() != _FAULTY_RELEASE:
        return None
    return (
        f"highspy {_FAULTY_RELEASE} is installed, whose presolve gives wrong optima for some "
        f"MILPs. Install another release: pip install --upgrade 'highspy!={_FAULTY_RELEASE}'."
    )


def check_highs_options(options: Mapping[str, Any]) -> list[str]:
    """Return the options that will have no effect. Raise ValueError, naming one that is refused."""
    given, plain = _quiet_highs(), _quiet_highs()
    _set_options(given, options)
    changed = [name for name in options if given.getOptionValue(name) != plain.getOptionValue(name)]
    for name in changed:
        if scope_of(name) is None:
            raise ValueError(
                f"The option {name}={options[name]!r} is not allowed in highs_options, because it "
                "could change what HiGHS's answer to a subproblem means. Leave it out."
            )
    return [name for name in changed if scope_of(name) is Scope.NONE]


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
        end_idle_workers()


def new_highs(context: Context) -> Highs:
    highs = _quiet_highs()
    _set_options(highs, _BASE_OPTIONS | for_lps(context.settings.highs_options))
    return highs


def set_milp_options(
    highs: Highs, context: Context, preferred: Mapping[str, Any], required: Mapping[str, Any]
) -> dict[str, Any]:
    """Replace all options by those for a MILP, and return them.

    The user's override the `preferred` ones, which only save time and may be unknown to HiGHS.
    """
    checked(highs.resetOptions())
    _set_options(highs, _BASE_OPTIONS)
    known = {
        name: value
        for name, value in preferred.items()
        if highs.setOptionValue(name, value) != HighsStatus.kError
    }
    decisive = {**for_milps(context.settings.highs_options), **required}
    _set_options(highs, decisive)
    return _BASE_OPTIONS | known | decisive


def prefer(highs: Highs, context: Context, options: Mapping[str, Any]) -> None:
    """Set those of the options that the user has not set."""
    given = context.settings.highs_options
    _set_options(highs, {name: value for name, value in options.items() if name not in given})


def limit_time(highs: Highs, context: Context) -> None:
    """Give the next run the time that is left, or raise `Stop`."""
    context.clock.check()
    remaining = context.clock.remaining
    if remaining < math.inf:
        # HiGHS counts its limit over all runs of an instance.
        highs.setOptionValue("time_limit", highs.getRunTime() + max(remaining, _SHORTEST_RUN))


def run(highs: Highs, context: Context, *, may_be_long: bool = False) -> HighsModelStatus:
    """Run an LP once, and return what HiGHS claims. At the time limit, raise `Stop`.

    On an LP that is barely infeasible the simplex method may cycle, so its pivots are limited.
    """
    limit_time(highs, context)
    entries = highs.getNumNz()
    may_be_long = may_be_long or highs.getNumRow() >= _MANY_ROWS
    size = highs.getNumRow() + highs.getNumCol()
    pivots = parameters.MOST_PIVOTS_PER_VARIABLE * size + parameters.FREE_PIVOTS
    pivots = int(context.settings.highs_options.get("simplex_iteration_limit", pivots))
    is_probe = context.work.lp_limit < lp_work(entries, pivots)
    if is_probe:
        pivots = as_pivots(entries, context.work.lp_limit)
    highs.setOptionValue("simplex_iteration_limit", pivots)
    start = time.perf_counter()
    try:
        outcome = _run_beside(highs, context.clock) if may_be_long else highs.run()
    finally:
        context.statistics.count(seconds=time.perf_counter() - start)
    context.work.add(lp_work(entries, pivots_of(highs)))
    status = highs.getModelStatus()
    if is_probe and status == HighsModelStatus.kIterationLimit:
        raise TooSlowError
    if status == HighsModelStatus.kTimeLimit:
        raise Stop(Status.TIME_LIMIT, "The time limit was reached.")
    return HighsModelStatus.kSolveError if outcome == HighsStatus.kError else status


def run_afresh(
    highs: Highs, context: Context, options: Mapping[str, Any], *, may_be_long: bool = False
) -> HighsModelStatus:
    """Run from a cold start, with options that hold for this run alone."""
    highs.clearSolver()
    release_threads()
    with temporarily(highs, options):
        return run(highs, context, may_be_long=may_be_long)


@contextmanager
def temporarily(highs: Highs, options: Mapping[str, Any]) -> Iterator[None]:
    saved = {name: highs.getOptionValue(name)[1] for name in options}
    _set_options(highs, options)
    try:
        yield
    finally:
        _set_options(highs, saved)


def _run_beside(highs: Any, clock: Clock) -> HighsStatus:
    is_cancelled = threading.Event()

    def interrupt_if_cancelled(event: Any) -> None:
        event.interrupt(is_cancelled.is_set())

    def work() -> HighsStatus:
        highs.cbIpmInterrupt.subscribe(interrupt_if_cancelled)
        try:
            return highs.run()
        finally:
            highs.cbIpmInterrupt.unsubscribe(interrupt_if_cancelled)
            release_threads()

    def cancel() -> None:
        is_cancelled.set()
        # The simplex method reads its limit as it goes, but the interior point method does not.
        highs.setOptionValue("time_limit", 0.0)

    return beside(work, cancel, clock)


def beside(work: Callable[[], _Result], cancel: Callable[[], object], clock: Clock) -> _Result:
    """Run a subsolver on another thread, as this one would not see Ctrl-C before it returns."""
    with ThreadPoolExecutor(1, "subsolver") as thread:
        try:
            return clock.wait_for(thread.submit(work))
        except BaseException:
            cancel()
            raise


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
