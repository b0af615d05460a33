"""The master's LP in a node: rounds of cuts and of queries, and OBBT."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.algorithms.periods.master import BendersMaster
from pyomo_revconvex.algorithms.spatial.root import SEPARATORS
from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.core.cuts import LocalCut
from pyomo_revconvex.core.solution import Solution, Verdict
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.run import suppress_trouble
from pyomo_revconvex.tighten.obbt import obbt


class NodeLp:
    """The `problem` is the master's, or that with further columns."""

    def __init__(self, master: BendersMaster, problem: Problem) -> None:
        self._master, self._search, self._problem = master, master.search, problem
        self.lp, self._separators = master.new_lp(problem), [make(problem) for make in SEPARATORS]
        args = [arg for term in problem.nonconvex for arg in term.args]
        self.arguments: Indices = np.unique(np.array(args, np.intp))
        # By how much the pools are expected to understate the blocks' values at a solution.
        self._shortfall = math.inf

    def solve(
        self, lower: Floats, upper: Floats, cuts: Sequence[LocalCut], *, is_root: bool = False
    ) -> Solution:
        """Solve the LP on a box, with rounds of cuts for as long as they gain much."""
        lp, earlier = self.lp, -math.inf
        lp.set_box(lower, upper)
        lp.local_cuts = cuts
        rounds, least_gain = parameters.LONG_SEPARATION if is_root else parameters.NODE_SEPARATION
        for _ in range(rounds):
            solution = self._master.bounded(lp, self._cutoff)
            gain, earlier, count = solution.bound - earlier, solution.bound, lp.cut_count
            gap = min(self._cutoff - solution.bound, abs(solution.bound))
            if not (
                solution.is_optimal and solution.bound < self._cutoff and gain >= least_gain * gap
            ):
                break
            lp.region.cuts.rows.grow_older(solution)
            for separator in self._separators:
                separator.separate(solution, lp)
            if lp.cut_count == count:
                break
        return self._with_queries(solution)

    def cut_off(self, solution: Solution) -> bool:
        """Offer a solution that meets all nonconvex terms; return whether any cut removes it."""
        self._master.evaluate(solution.x, last_resort=True)
        return bool(self.lp.separate(solution)) or self.lp.region.cuts.separate(solution)

    def obbt(self, lower: Floats, upper: Floats, gap: float) -> bool:
        """Shrink the arguments' ranges in place; return whether any point is under the cutoff."""
        lp, is_attained = self.lp, np.zeros((2, len(lower)), bool)

        def minimize(column: int, direction: int) -> Solution:
            lp.set_box(lower, upper)
            lp.program.set_sparse_cost([column], float(direction))
            with suppress_trouble():
                return lp.minimize(slack=parameters.OBBT_POOL_SLACK * gap)
            return Solution(Verdict.UNBOUNDED)

        # One direction after the other keeps each LP near the last.
        sides = (
            (column, direction)
            for direction in (-1, 1)
            for column in self.arguments.tolist()
            if lower[column] < upper[column] and not is_attained[int(direction < 0), column]
        )
        box, integer = (lower, upper), self._problem.integer
        with self._under_cutoff():
            for _, solution in obbt(minimize, sides, box, tolerances.LP_ACCURACY, integer):
                if solution.verdict is Verdict.INFEASIBLE:
                    return False
                if solution.is_optimal:
                    is_attained |= [solution.x <= lower, solution.x >= upper]
        return True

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

    def _with_queries(self, solution: Solution) -> Solution:
        """Query the blocks for as long as they may account for much of the solution's error.

        Each query is at a mean of the node's solutions so far (in-out stabilisation).
        """
        lp, centre = self.lp, None
        self._shortfall *= parameters.SHORTFALL_GROWTH
        for _ in range(parameters.MOST_NODE_QUERIES):
            if not (solution.is_optimal and solution.bound < self._cutoff):
                break
            hidden = lp.hidden_cost(solution) if self._problem.is_whole(solution.x) else math.inf
            error = min(self._cutoff - solution.bound, hidden, abs(solution.bound))
            if self._shortfall < parameters.QUERY_SHARE * error:
                break
            is_own = centre is None
            centre = solution.x if centre is None else (centre + solution.x) / 2
            self._master.evaluate(centre)
            if shortfall := lp.separate(solution):
                self._shortfall, solution = shortfall, self._master.bounded(lp, self._cutoff)
            elif is_own:
                self._shortfall = parameters.QUERY_SHARE * error / 10
                break
            else:
                centre = None
        return solution
