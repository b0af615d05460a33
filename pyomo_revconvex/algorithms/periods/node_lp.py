"""The master's LP in a node: rounds of cuts and of queries, and OBBT."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.algorithms.periods.master import BendersMaster
from pyomo_revconvex.algorithms.spatial.root import SEPARATORS
from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.core.cuts import LocalCut
from pyomo_revconvex.core.solution import Solution, Verdict
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.run import suppress_trouble
from pyomo_revconvex.subsolvers.cut_rows import LpState
from pyomo_revconvex.tighten.obbt import ObbtRule, in_mixed_order, obbt


class NodeState(NamedTuple):
    """What a node hands on to its children: its cuts and basis, and the centre of its queries."""

    lp: LpState | None
    centre: Floats


class NodeLp:
    """The `problem` is the master's, or that with further columns."""

    def __init__(self, master: BendersMaster, problem: Problem) -> None:
        self._master, self._search, self._problem = master, master.search, problem
        self.lp, self._separators = master.new_lp(problem), [make(problem) for make in SEPARATORS]
        args = [arg for term in problem.nonconvex for arg in term.args]
        self.arguments: Indices = np.unique(np.array(args, np.intp))
        # By how much the pools are expected to understate the blocks' values at a solution.
        self._shortfall = math.inf
        # A mean of the earlier solutions, where the last query was.
        first = master.start if master.best is None else master.best
        self._centre = np.nan_to_num(first, posinf=0.0)
        # Whether the last solve has run out of rounds, which were still gaining much.
        self.is_rising = False
        # The state that the LP is known to be in.
        self._state: NodeState | None = None

    def state(self) -> NodeState:
        self._state = NodeState(self.lp.region.cuts.rows.state(), self._centre)
        return self._state

    def restore(self, state: NodeState) -> None:
        """Go back to a state. The next solve switches off the cuts that do not hold on its box."""
        if state is not self._state and state.lp:
            self.lp.region.cuts.rows.restore(state.lp)
        self._centre, self._state = state.centre, state

    def solve(
        self, lower: Floats, upper: Floats, cuts: Sequence[LocalCut], *, is_root: bool = False
    ) -> Solution:
        """Solve the LP on a box, with rounds of cuts and of queries while they gain much."""
        lp, bounds, rounds = self.lp, [], parameters.MASTER_ROUNDS
        self._set_box(lower, upper)
        lp.local_cuts, self.is_rising = cuts, False
        self._shortfall *= parameters.SHORTFALL_GROWTH
        while (solution := self._master.bounded(lp, self._cutoff)).is_optimal:
            bounds.append(solution.bound)
            gap, count = self._gap(solution), lp.cut_count
            least_gain = parameters.LEAST_MASTER_GAIN * gap
            if solution.bound >= self._cutoff or len(bounds) > rounds:
                self.is_rising = 0 < least_gain < bounds[-1] - bounds[0]
                break
            is_whole = self._problem.is_whole(solution.x)
            hidden = lp.hidden_costs(solution).sum() if is_whole else math.inf
            least_shortfall = parameters.QUERY_SHARE * min(gap, hidden)
            is_short = self._shortfall >= least_shortfall
            # A query may gain nothing, and yet prepare the gain of the next.
            window = rounds if is_root else parameters.QUERY_PATIENCE if is_short else 1
            if len(bounds) > window and bounds[-1] - bounds[-1 - window] < least_gain:
                break
            lp.region.cuts.rows.age_local(solution)
            for separator in self._separators:
                separator.separate(solution, lp)
            if is_short:
                self._shortfall = max(self._query(solution), least_shortfall / 10)
            if lp.cut_count == count:
                break
        return solution

    def gains(self, solution: Solution, boxes: Iterable[tuple[Floats, Floats]]) -> list[float]:
        """Return how much the bound of the last solve rises on each box, without new cuts."""
        state, gains = self.state(), []
        for box in boxes:
            self._set_box(*box)
            gains.append(min(self.lp.minimize(self._cutoff).bound, self._cutoff) - solution.bound)
            self.restore(state)
        return [max(gain, parameters.LEAST_STRONG_GAIN * self._gap(solution)) for gain in gains]

    def cut_off(self, solution: Solution) -> bool:
        """Offer a solution that meets all nonconvex terms; return whether any cut removes it."""
        self._master.evaluate(solution.x, last_resort=True)
        return bool(self.lp.separate(solution)) or self.lp.region.cuts.separate(solution)

    def obbt(self, lower: Floats, upper: Floats, gap: float) -> bool:
        """Shrink the arguments' ranges in place; return whether any point is under the cutoff."""
        lp = self.lp

        def minimize(column: int, direction: int) -> Solution:
            self._set_box(lower, upper)
            lp.program.set_sparse_cost([column], float(direction))
            with suppress_trouble():
                return lp.minimize(slack=parameters.OBBT_POOL_SLACK * gap)
            return Solution(Verdict.UNBOUNDED)

        # One direction after the other keeps each LP near the last.
        columns, box = in_mixed_order(self.arguments.tolist()), (lower, upper)
        sides = [(column, direction) for direction in (-1, 1) for column in columns]
        is_closed = np.isfinite((upper - lower)[columns]).all()
        misses = 2 * parameters.MOST_OBBT_MISSES if is_closed else math.inf
        rule = ObbtRule(skips_attained=True, misses=misses, shrinkage=parameters.MASTER_SHRINKAGE)
        with self._under_cutoff():
            solved = obbt(minimize, sides, box, tolerances.LP_ACCURACY, self._problem.integer, rule)
            return all(solution.verdict is not Verdict.INFEASIBLE for _, solution in solved)

    def greatest(self, cost: Floats) -> float:
        """Return a bound on another cost, over the points of the box that are under the cutoff."""
        with self._under_cutoff():
            self.lp.program.set_cost(-cost)
            return -self.lp.minimize().bound

    @property
    def _cutoff(self) -> float:
        return self._search.cutoff - self._problem.offset

    @contextmanager
    def _under_cutoff(self) -> Iterator[None]:
        self.lp.limit_cost(self._search.cutoff)
        try:
            yield
        finally:
            self.lp.limit_cost(math.inf)
            self.lp.program.set_cost(self._problem.cost)

    def _gap(self, solution: Solution) -> float:
        return min(self._cutoff - solution.bound, abs(solution.bound))

    def _set_box(self, lower: Floats, upper: Floats) -> None:
        self.lp.set_box(lower, upper)
        self._state = None

    def _query(self, solution: Solution) -> float:
        """Query on the way to the solution (in-out stabilisation); return its shortfall."""
        x = solution.x[: len(self._centre)]
        for step in parameters.QUERY_STEPS:
            self._centre = self._centre + step * (x - self._centre)
            self._master.evaluate(self._centre)
            if shortfall := self.lp.separate(solution):
                return shortfall
        return 0.0
