"""Running HiGHS: options, the deadline, checked statuses and retries."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from highspy import Highs, HighsModelStatus, HighsStatus

from pyomo_revconvex.run import Clock, Settings, Status, Stop

# HiGHS drops matrix entries up to this size; it accepts no smaller setting.
SMALLEST_ENTRY = 1e-12
# HiGHS reads anything from 1e20 up as infinite.
HUGE = 1e19
STRICT_TOLERANCE = 1e-9
LENIENT_TOLERANCE = 1e-7

_DECIDED = (HighsModelStatus.kOptimal, HighsModelStatus.kInfeasible, HighsModelStatus.kUnbounded)
_PRIMAL_SIMPLEX = 4
_CONFIRMATION: dict[str, Any] = {"primal_feasibility_tolerance": LENIENT_TOLERANCE / 10}
# Tried in turn, from a cold start, when a run decides nothing.
_RETRIES: tuple[dict[str, Any], ...] = (
    {},
    {"simplex_strategy": _PRIMAL_SIMPLEX},
    {"primal_feasibility_tolerance": LENIENT_TOLERANCE, "presolve": "on"},
    {"primal_feasibility_tolerance": LENIENT_TOLERANCE, "simplex_scale_strategy": 0},
)


@dataclass
class Effort:
    """The limits that all subproblems of one solve share, and the work they have done."""

    settings: Settings = field(default_factory=Settings)
    clock: Clock = field(default_factory=Clock)
    tolerance: float = STRICT_TOLERANCE
    subproblems: int = 0
    cuts: int = 0
    seconds: float = 0.0
    # About the pivots that MILPs have cost, their start-up included.
    mip_work: int = 0
    _lock: threading.Lock = field(default_factory=threading.Lock, repr=False)

    def count(self, *, subproblems: int = 0, cuts: int = 0, seconds: float = 0.0) -> None:
        """Add work that may have been done on another thread."""
        with self._lock:
            self.subproblems += subproblems
            self.cuts += cuts
            self.seconds += seconds

    def lenient(self) -> Effort:
        return Effort(self.settings, self.clock, LENIENT_TOLERANCE)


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


def new_highs(effort: Effort) -> Highs:
    highs = _quiet_highs()
    defaults = {
        "presolve": "off",
        "small_matrix_value": SMALLEST_ENTRY,
        "primal_feasibility_tolerance": effort.tolerance,
        "dual_feasibility_tolerance": STRICT_TOLERANCE,
    }
    _set_options(highs, {**defaults, **effort.settings.highs_options})
    return highs


def run(
    highs: Highs, effort: Effort, *, is_mip: bool, doubt_infeasible: bool = True
) -> HighsModelStatus:
    """Solve, and return optimal, infeasible or unbounded. Anything else raises `Stop`.

    A warm run at a tight tolerance is where a false verdict is most likely, so one without an
    optimum is repeated from scratch.
    """
    status = _run_once(highs, effort, is_mip, subproblems=1)
    if status == HighsModelStatus.kOptimal:
        return status
    if status == HighsModelStatus.kInfeasible and not doubt_infeasible:
        return status
    for options in (_CONFIRMATION, *_RETRIES) if status in _DECIDED else _RETRIES:
        saved = {name: highs.getOptionValue(name)[1] for name in options}
        highs.clearSolver()
        _set_options(highs, options)
        try:
            status = _run_once(highs, effort, is_mip)
        finally:
            _set_options(highs, saved)
        if status in _DECIDED:
            return status
    raise trouble(f"HiGHS could not solve a subproblem: {highs.modelStatusToString(status)}.")


def _run_once(highs: Highs, effort: Effort, is_mip: bool, subproblems: int = 0) -> HighsModelStatus:
    remaining = effort.clock.remaining
    if remaining <= 0:
        effort.clock.check()
    if remaining < math.inf:
        # The simplex solver counts its limit over all runs of an instance; the MIP solver does not.
        used = 0.0 if is_mip else highs.getRunTime()
        highs.setOptionValue("time_limit", used + max(remaining, 1e-3))
    start = time.perf_counter()
    outcome = highs.run()
    effort.count(subproblems=subproblems, seconds=time.perf_counter() - start)
    status = highs.getModelStatus()
    if status == HighsModelStatus.kTimeLimit:
        raise Stop(Status.TIME_LIMIT, "The time limit was reached.")
    return HighsModelStatus.kSolveError if outcome == HighsStatus.kError else status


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
