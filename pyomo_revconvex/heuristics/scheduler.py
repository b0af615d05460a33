"""The interface of a primal heuristic, and the scheduler that gives each its part of the work."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

from pyomo_revconvex import parameters
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.core.algorithm import Shared
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.subsolvers.lifted_lp import LiftedLp


class Hint(NamedTuple):
    """What the tree knows after a step: the box of its root, its LP, and a node's solution.

    The LP may have more columns than the heuristic's problem; those come last.
    """

    lower: Floats
    upper: Floats
    lp: LiftedLp | None = None
    # None unless the step solved a node whose integers came out whole.
    x: Floats | None = None
    # A solution of the root with its cuts, if its integers did not come out whole.
    fractional: Floats | None = None
    # The latest solution of the root, whole or not.
    relaxed: Floats | None = None


class Heuristic(ABC):
    """Offers the search good points of a lifted problem. It proves nothing."""

    # The work that it may do for each unit of the tree's.
    share: float
    # The tree's work before it first runs; if negative, the credit that it starts with.
    delay = 0.0
    # After so many runs in a row without a clearly better point, its share is halved.
    failures_to_halve = math.inf
    # Whether each algorithm goes on with it from where the last one has left it.
    is_shared = False

    def __init__(self, search: Search, problem: Problem) -> None:
        self.search, self.problem = search, problem

    @classmethod
    def for_portfolio(cls, search: Search, problem: Problem, shared: Shared) -> Heuristic:
        """Return the instance that an algorithm of a portfolio is to use."""
        make = partial(cls, search, problem)
        return shared.get(cls, make) if cls.is_shared else make()

    def decay(self, failures: int) -> float:
        """Return what its share is divided by after so many failures in a row."""
        return 1 + failures / self.failures_to_halve

    @abstractmethod
    def is_ready(self, hint: Hint) -> bool:
        """Return whether it can use this hint."""

    @abstractmethod
    def run(self, hint: Hint) -> None:
        """Make one attempt. Work that no LP counts must be added to `search.context.work`."""

    def start(self) -> None:  # noqa: B027 - most heuristics need nothing here
        """Do what is worth doing before the first LP."""

    def close(self) -> None:  # noqa: B027
        """Release any MILP that is still running."""


class HeuristicScheduler:
    """Each heuristic earns credit as the tree works, and runs while it has some."""

    def __init__(self, search: Search, heuristics: Iterable[Heuristic]) -> None:
        self._search, self.heuristics = search, list(heuristics)
        self._credits = [-each.delay * each.share for each in self.heuristics]
        self._failures = [0] * len(self.heuristics)

    def run(self, hint: Hint, work: float) -> None:
        """Credit the work of the tree's last step, and run the heuristics that can afford it."""
        search, counter = self._search, self._search.context.work
        for number, heuristic in enumerate(self.heuristics):
            decay = heuristic.decay(self._failures[number])
            self._credits[number] += work * heuristic.share / decay
            offered = hint
            while self._credits[number] > 0 and heuristic.is_ready(offered):
                if search.is_finished:
                    return
                before, cutoff = counter.total, search.cutoff
                heuristic.run(offered)
                self._credits[number] -= counter.total - before or parameters.IDLE_ATTEMPT_WORK
                has_gained = search.cutoff < cutoff - self._clear_gain()
                self._failures[number] = 0 if has_gained else self._failures[number] + 1
                # A second descent from the same point would find the same.
                offered = hint._replace(x=None, fractional=None)

    def _clear_gain(self) -> float:
        """Return the least fall of the cutoff that counts as a success."""
        search = self._search
        gap = search.cutoff - search.bound if math.isfinite(search.bound) else 0.0
        return max(search.gap_at(search.cutoff), parameters.CLEAR_GAIN * gap)
