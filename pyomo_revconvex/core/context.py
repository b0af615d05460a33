"""What all subproblems of one solve share: settings, the clock, counts and numerical state."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from pyomo_revconvex.run import Clock, Settings


class TooSlowError(Exception):
    """An LP has needed more work than `WorkCounter.lp_limit` allows."""


class WorkCounter(threading.local):
    """Deterministic work: counts of pivots, nodes and nonzeros, weighted to about microseconds.

    Unlike seconds it is the same on every run, so the search may act on it. Each thread has a
    count and a limit of its own.
    """

    total = 0.0
    # The work after which a single LP is abandoned.
    lp_limit = math.inf

    def add(self, work: float) -> None:
        self.total += work

    @contextmanager
    def limiting_lps(self, limit: float) -> Iterator[None]:
        self.lp_limit = limit
        try:
            yield
        finally:
            self.lp_limit = math.inf


@dataclass
class Statistics:
    """Totals for the results and the log. Any thread may add to them, so no decision reads them."""

    subproblems: int = 0
    cuts: int = 0
    seconds: float = 0.0
    _lock: threading.Lock = field(default_factory=threading.Lock, repr=False)

    def count(self, *, subproblems: int = 0, cuts: int = 0, seconds: float = 0.0) -> None:
        with self._lock:
            self.subproblems += subproblems
            self.cuts += cuts
            self.seconds += seconds


@dataclass
class Numerics:
    """The numerical choices that change during a solve."""

    # A region counts as empty only if it misses the model's rows by more than this, relative to
    # their size. It is `feasibility_tol` for as long as the model may be infeasible.
    infeasibility_tol: float
    # Whether the conic solver may be used, and whether it has been.
    allows_conic: bool = True
    has_used_conic: bool = False


class Context:
    """One is made for each solve, and handed to everything that solves a subproblem."""

    def __init__(self, settings: Settings | None = None, clock: Clock | None = None) -> None:
        self.settings, self.clock = settings or Settings(), clock or Clock()
        self.work, self.statistics = WorkCounter(), Statistics()
        self.numerics = Numerics(self.settings.feasibility_tol)


def lp_work(entries: int, pivots: float) -> float:
    """Return the work of solving and checking an LP of this size."""
    return 300 + entries / 8 + pivots * (5 + entries / 700)


def as_pivots(entries: int, work: float) -> int:
    """Return how many pivots of a single run amount to this work."""
    idle = lp_work(entries, 0)
    return max(round((work - idle) / (lp_work(entries, 1) - idle)), 0)
