"""Sharing the work among the algorithms of a portfolio, by the progress that each makes.

Each can finish the proof alone, and after each step it reports its gap. One leads. The others earn
credit as it works, the more the better they have done, and get a time slice when they can afford
one. The first slice of each is a probe. One that has caught up, and gains faster, takes the lead.
Work is counted, not timed, so every run takes the same course.

References
----------
C. P. Gomes and B. Selman, Algorithm portfolios, Artificial Intelligence 126 (2001).
"""

from __future__ import annotations

import math
from bisect import bisect_right
from contextlib import ExitStack, closing
from dataclasses import dataclass, field

from pyomo_revconvex import parameters
from pyomo_revconvex.core.algorithm import Algorithm, GaveUp, Proved, Shared
from pyomo_revconvex.core.context import TooSlowError
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.run import InapplicableError, MissingBoundError, Status, Stop


@dataclass(eq=False)
class PortfolioMember:
    """An algorithm, and the record of its progress."""

    kind: type[Algorithm]
    # Why it runs, for the log.
    reason: str
    # The work that its probe is expected to take.
    start_up: float = 0.0
    # The credit that it earns for a unit of the leader's work.
    share: float = 0.0
    credit: float = 0.0
    work: float = 0.0
    log_gap: float = math.inf
    algorithm: Algorithm | None = None
    # After each step that was measured: the work and the gain of all such steps so far.
    _works: list[float] = field(default_factory=lambda: [0.0])
    _gains: list[float] = field(default_factory=lambda: [0.0])

    @property
    def pace(self) -> float:
        """The fall of its log gap for a unit of work, in the later half of its work."""
        works, gains = self._works, self._gains
        half = bisect_right(works, works[-1] / 2) - 1
        gain = gains[-1] - gains[half]
        return gain / (works[-1] - works[half]) if gain > 0 and works[-1] else 0.0

    @property
    def remaining(self) -> float:
        """The work that it would need to finish at its present pace."""
        return self.log_gap / pace if (pace := self.pace) else math.inf

    @property
    def time_slice(self) -> float:
        """The work of its next slice. Slices grow, so that changes of algorithm stay few."""
        return max(self.start_up, self.work / 4)

    def record(self, log_gap: float, work: float, *, is_measured: bool) -> None:
        earlier, self.log_gap = self.log_gap, log_gap
        self.work += work
        if is_measured:
            self._works.append(self._works[-1] + work)
            # A better incumbent nearer to zero narrows the allowed gap, which is no step back.
            gain = earlier - log_gap if log_gap < earlier < math.inf else 0.0
            self._gains.append(self._gains[-1] + gain)

    def postpone(self) -> None:
        """Begin anew, once a far longer probe can be afforded."""
        self.algorithm, self.work, self.credit = None, 0.0, 0.0
        self.start_up *= 2 * parameters.PROBE_LP_SLICES

    def close(self) -> None:
        if self.algorithm:
            self.algorithm.close()


class _EndedError(Exception):
    """The running algorithm has ended: with the gap closed, or for a reason."""

    def __init__(self, reason: Stop | InapplicableError | None) -> None:
        super().__init__(reason)
        self.reason = reason


def run_portfolio(search: Search, members: list[PortfolioMember], name: str | None = None) -> None:
    """Return once the search is finished. If all members give up, raise the most useful reason.

    If a `name` is given, the log shows that in place of each algorithm's own.
    """
    with ExitStack() as stack:
        for member in members:
            stack.enter_context(closing(member))
        _Scheduler(search, members, name).run()


def _share(efficiency: float) -> float:
    """Return the share of a member that is so many times as efficient as the leader."""
    return max(parameters.GREATEST_SHARE * min(efficiency, 1.0) ** 2, parameters.LEAST_SHARE)


class _Scheduler:
    def __init__(self, search: Search, members: list[PortfolioMember], name: str | None) -> None:
        self._search, self._members, self._name = search, list(members), name
        self._shared = Shared([member.kind.name for member in members])
        self._leader = self._running = members[0]
        # Each least log gap so far, after the work of all that it took.
        self._records = [(0.0, math.inf)]

    def run(self) -> None:
        missing_bound = None
        self._begin(self._leader)
        while True:
            try:
                self._run_slice(self._lead())
            except TooSlowError:
                self._running.postpone()
            except _EndedError as end:
                if end.reason is None:
                    return
                # This refusal tells the user which variable needs a bound.
                if isinstance(end.reason, MissingBoundError) and self._running.kind.names_bounds:
                    missing_bound = end.reason
                if len(self._members) == 1:
                    raise missing_bound or end.reason from None
                self._drop_running()

    def _begin(self, member: PortfolioMember, *, quietly: bool = False) -> None:
        self._running = member
        self._search.begin(self._name or member.kind.name, member.reason, quietly=quietly)

    def _lead(self) -> PortfolioMember:
        """Let the leader work until another member can afford a slice, and return that one."""
        leader, count = self._leader, 0
        others = [member for member in self._members if member is not leader]
        untried = [member for member in others if not member.work]
        others = [member for member in others if member not in untried[1:]]
        self._begin(leader, quietly=True)
        while True:
            work = self._step(leader, count)
            count, remaining = count + 1, leader.remaining
            for other in others:
                other.credit += work * self._share_of(other, remaining)
                is_affordable = other.time_slice <= min(other.credit, remaining)
                if count >= parameters.FEWEST_STEPS and is_affordable:
                    return other

    def _share_of(self, other: PortfolioMember, remaining: float) -> float:
        """Return a member's share, which is larger while the leader's end is out of sight."""
        if other.remaining < math.inf and remaining >= parameters.STALLED * other.remaining:
            return 1.0
        is_slow = remaining >= 2 * parameters.STALLED * self._leader.work
        # The bound of a tree may stay flat for long and then close quickly.
        is_unknown = other.work and not other.pace and self._leader.work > parameters.LONG_LEAD
        least = parameters.GREATEST_SHARE / 2 if is_slow or is_unknown else 0.0
        if other.work > parameters.LONG_LEAD and other.log_gap > self._leader.log_gap:
            # It has had time to show itself, and gets the less the wider its gap is.
            least *= math.exp(self._leader.log_gap - other.log_gap)
        return max(other.share, least)

    def _run_slice(self, member: PortfolioMember) -> None:
        leader, budget, is_probe = self._leader, member.time_slice, not member.work
        if is_probe:
            member.reason = f"a probe of {member.kind.summary}"
        self._begin(member, quietly=not is_probe)
        spent, count = 0.0, 0
        limit = parameters.PROBE_LP_SLICES * budget if is_probe else math.inf
        with self._search.context.work.limiting_lps(limit):
            while spent < budget or count < parameters.FEWEST_STEPS:
                spent, count = spent + self._step(member, count), count + 1
        member.credit -= spent
        advantage = parameters.LEAD_ADVANTAGE
        if member.log_gap > leader.log_gap:
            # A search that has just begun gains quickly, so it is held against the others' start.
            reached = (work for work, log_gap in self._records if log_gap <= member.log_gap)
            efficiency = next(reached, 0.0) / member.work
            if member.remaining > leader.remaining:
                efficiency = min(efficiency, advantage * leader.remaining / member.remaining)
            member.share = _share(efficiency)
        elif member.pace > advantage * leader.pace:
            leader.share = _share(leader.pace / member.pace)
            self._promote(member, f"it closes the gap faster than {leader.kind.name}")
        else:
            member.share = _share(member.pace / leader.pace if leader.pace else 1 / advantage)

    def _step(self, member: PortfolioMember, count: int) -> float:
        """Take one step and return its work. Only the search says whether the gap is closed."""
        search, work = self._search, self._search.context.work
        member.algorithm = member.algorithm or member.kind(search, self._shared)
        before, result = work.total, member.algorithm.step()
        if isinstance(result, Proved):
            search.prove(*result)
        if search.is_finished:
            raise _EndedError(None)
        if isinstance(result, Proved):
            message = f"The bound of '{member.kind.name}' does not close the gap."
            raise _EndedError(Stop(Status.NUMERICAL_TROUBLE, message))
        if isinstance(result, GaveUp):
            raise _EndedError(result.reason)
        # The first step of a slice shows what the others have gained since the last.
        member.record(result.log_gap, work.total - before, is_measured=count > 0)
        if member.log_gap < self._records[-1][1]:
            self._records.append((work.total, member.log_gap))
        return work.total - before

    def _drop_running(self) -> None:
        dropped = self._running
        self._members.remove(dropped)
        for member in self._members:
            # One that was to wait for the dropped member need not wait any longer.
            member.credit = member.credit if member.work else max(member.credit, 0.0)
        if dropped is self._leader:
            best = min(self._members, key=lambda each: each.remaining)
            self._promote(best, f"{dropped.kind.name} could not finish")

    def _promote(self, member: PortfolioMember, reason: str) -> None:
        self._leader, member.reason, member.credit = member, reason, 0.0
        self._begin(member)
