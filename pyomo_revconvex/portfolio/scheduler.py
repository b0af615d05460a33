"""Sharing the effort among several ways of searching, by the progress that each makes.

Each way can finish the proof alone, and after each step it tells its distance from the end. One
leads. The others earn credit as it works, the more the better they have done, and take a turn when
they can afford one. A way that has caught up, and gains faster, takes the lead. Work is counted,
not timed, so every run takes the same course.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Generator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field

from pyomo_revconvex.algorithms.image.image import ExhaustedError
from pyomo_revconvex.core.context import TooSlowError
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.run import FalseBoundError, InapplicableError, Status, Stop

_GIVING_UP = (Status.VERTEX_LIMIT, Status.NUMERICAL_TROUBLE)
# The credit for a unit of the leader's work stays between these, unless the leader has stalled.
_LEAST_SHARE, _GREATEST_SHARE = 1 / 50, 1 / 2
# The first step of a turn is not judged, as it shows what others have gained since the last.
_FEWEST_STEPS = 4
# A way is put off if a single LP of its first turn takes the work of so many turns.
_PROBE_LP_SLICES = 2
# Paces vary from turn to turn, so it takes this advantage to gain the lead.
_ADVANTAGE = 2
# The leader has stalled if it is this many times as far from its end as another way is.
_STALLED = 10


@dataclass(eq=False)
class PortfolioMember:
    """The steps end only once nothing better than the cutoff is left; otherwise it raises."""

    method: str
    way: str
    reason: str
    make_steps: Callable[[], Generator[float, None, None]]
    # The work that a first turn is expected to take.
    start_up: float
    # The credit that it earns for a unit of the leader's work.
    share: float
    # Whether its refusal tells the user which variable needs a bound.
    names_bounds: bool = False
    credit: float = 0.0
    work: float = 0.0
    log_gap: float = math.inf
    # After each step that was judged: the work and the gain of all such steps so far.
    _works: list[float] = field(default_factory=lambda: [0.0])
    _gains: list[float] = field(default_factory=lambda: [0.0])

    def __post_init__(self) -> None:
        self._steps = self.make_steps()

    def close(self) -> None:
        self._steps.close()

    def postpone(self) -> None:
        """Begin anew, once a far longer first turn can be afforded."""
        self._steps, self.work, self.credit = self.make_steps(), 0.0, 0.0
        self.start_up *= 2 * _PROBE_LP_SLICES

    @property
    def pace(self) -> float:
        """The distance that it has gained for a unit of work, in the later half of its work."""
        works, gains = self._works, self._gains
        half = bisect_right(works, works[-1] / 2) - 1
        gain = gains[-1] - gains[half]
        return gain / (works[-1] - works[half]) if gain > 0 and works[-1] else 0.0

    @property
    def remaining(self) -> float:
        return self.log_gap / pace if (pace := self.pace) else math.inf

    @property
    def time_slice(self) -> float:
        """Turns grow, so that the pace is measured ever better and changes stay few."""
        return max(self.start_up, self.work / 4)

    def step(self, search: Search, *, is_judged: bool) -> float:
        """Take a step and return its work. At the end of the proof, raise `ExhaustedError`."""
        before, earlier = search.context.work.total, self.log_gap
        log_gap = next(self._steps, None)
        if log_gap is None or search.is_finished:
            raise ExhaustedError
        self.log_gap, work = log_gap, search.context.work.total - before
        self.work += work
        if is_judged:
            self._works.append(self._works[-1] + work)
            # A better incumbent nearer to zero narrows the allowed gap, which is no step back.
            gain = earlier - log_gap if log_gap < earlier < math.inf else 0.0
            self._gains.append(self._gains[-1] + gain)
        return work


def run_portfolio(search: Search, members: list[PortfolioMember]) -> None:
    """Return once nothing better than the cutoff is left. If all give up, raise as the last did."""
    with ExitStack() as stack, suppress(ExhaustedError):
        for member in members:
            stack.enter_context(closing(member))
        _Scheduler(search, members).run()


def _share(efficiency: float) -> float:
    """Return the share of a way that is so many times as efficient as the leader."""
    return max(_GREATEST_SHARE * min(efficiency, 1.0) ** 2, _LEAST_SHARE)


class _Scheduler:
    def __init__(self, search: Search, members: list[PortfolioMember]) -> None:
        self._search, self._members = search, list(members)
        self._leader = self._running = members[0]
        # Each least distance so far, after the work of all that it took.
        self._records = [(0.0, math.inf)]

    def run(self) -> None:
        search, refusal = self._search, None
        search.begin(self._leader.method, self._leader.reason)
        while True:
            try:
                self._run_slice(self._lead())
            except TooSlowError:
                self._running.postpone()
            except (InapplicableError, Stop) as error:
                is_final = isinstance(error, Stop) and error.status not in _GIVING_UP
                if is_final or isinstance(error, FalseBoundError):
                    raise
                refusal = error if self._running.names_bounds else refusal
                if len(self._members) == 1:
                    raise refusal or error from None
                self._drop_running()

    def _lead(self) -> PortfolioMember:
        """Let the leader work until another way can afford a turn, and return that one."""
        leader, count = self._leader, 0
        others = [member for member in self._members if member is not leader]
        untried = [member for member in others if not member.work]
        others = [member for member in others if member not in untried[1:]]
        self._running = leader
        self._search.begin(leader.method, leader.reason, quietly=True)
        while True:
            work = self._step(leader, count)
            count, remaining = count + 1, leader.remaining
            for other in others:
                other.credit += work * self._share_of(other, remaining)
                if count >= _FEWEST_STEPS and other.time_slice <= min(other.credit, remaining):
                    return other

    def _share_of(self, other: PortfolioMember, remaining: float) -> float:
        """A leader whose end is out of sight gives way more readily."""
        if other.remaining < math.inf and remaining >= _STALLED * other.remaining:
            return 1.0
        is_slow = remaining >= 2 * _STALLED * self._leader.work
        return max(other.share, _GREATEST_SHARE / 2) if is_slow else other.share

    def _run_slice(self, member: PortfolioMember) -> None:
        search, leader, budget = self._search, self._leader, member.time_slice
        self._running, is_probe = member, not member.work
        if is_probe:
            member.reason = f"a trial of {member.way}"
            search.context.work.lp_limit = _PROBE_LP_SLICES * budget
        search.begin(member.method, member.reason, quietly=not is_probe)
        spent, count = 0.0, 0
        try:
            while spent < budget or count < _FEWEST_STEPS:
                spent, count = spent + self._step(member, count), count + 1
        finally:
            search.context.work.lp_limit = math.inf
        member.credit -= spent
        if member.log_gap > leader.log_gap:
            # A search that has just begun gains quickly, so it is held against the others' start.
            reached = (work for work, log_gap in self._records if log_gap <= member.log_gap)
            efficiency = next(reached, 0.0) / member.work
            if member.remaining > leader.remaining:
                efficiency = min(efficiency, _ADVANTAGE * leader.remaining / member.remaining)
            member.share = _share(efficiency)
        elif member.pace > _ADVANTAGE * leader.pace:
            leader.share = _share(leader.pace / member.pace)
            self._promote(member, f"{member.way} closes the gap faster than {leader.way}")
        else:
            member.share = _share(member.pace / leader.pace if leader.pace else 1 / _ADVANTAGE)

    def _step(self, member: PortfolioMember, count: int) -> float:
        work = member.step(self._search, is_judged=count > 0)
        if member.log_gap < self._records[-1][1]:
            self._records.append((self._search.context.work.total, member.log_gap))
        return work

    def _drop_running(self) -> None:
        dropped = self._running
        self._members.remove(dropped)
        for member in self._members:
            # One that was to wait for the dropped way need not wait any longer.
            member.credit = member.credit if member.work else max(member.credit, 0.0)
        if dropped is self._leader:
            best = min(self._members, key=lambda each: each.remaining)
            self._promote(best, f"{best.way}, as {dropped.way} could not finish")

    def _promote(self, member: PortfolioMember, reason: str) -> None:
        self._leader, member.reason, member.credit = member, reason, 0.0
        self._search.begin(member.method, reason)
