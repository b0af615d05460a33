"""Which separators are asked in a round of cuts: each is asked less often while it gains little."""

from __future__ import annotations

from collections.abc import Iterable

from pyomo_revconvex import parameters
from pyomo_revconvex.core.cuts import Separator
from pyomo_revconvex.core.solution import Solution
from pyomo_revconvex.subsolvers.lifted_lp import LiftedLp


class SeparatorScheduler:
    """A round fails for a separator unless it adds a cut, and `reward` is then called."""

    def __init__(self, separators: Iterable[Separator[Solution, LiftedLp]]) -> None:
        self._separators = list(separators)
        self._failures, self._waits = [0] * len(self._separators), [0] * len(self._separators)
        self._have_cut: list[int] = []

    def anticipate(self, lp: LiftedLp) -> None:
        for separator in self._separators:
            separator.anticipate(lp)

    def separate(self, solution: Solution, lp: LiftedLp, *, asks_all: bool = False) -> bool:
        """Ask the separators whose turn it is; return whether any has added a cut."""
        self._have_cut = []
        for number, separator in enumerate(self._separators):
            self._waits[number] -= 1
            if asks_all or self._waits[number] <= 0:
                count = lp.cut_count
                separator.separate(solution, lp)
                self._failures[number] += 1
                self._waits[number] = self._failures[number] * parameters.WAIT_PER_FAILURE
                self._have_cut += [number] * (lp.cut_count > count)
        return bool(self._have_cut)

    def reward(self) -> None:
        """Note that the cuts of the last round have closed much of the gap."""
        for number in self._have_cut:
            self._failures[number] = self._waits[number] = 0
