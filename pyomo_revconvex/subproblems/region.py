"""The convex part of a problem as an oracle: linear costs in, points and valid bounds out."""

from __future__ import annotations

import math

import numpy as np

from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.subproblems.cuts import CutPool
from pyomo_revconvex.subproblems.highs import Effort
from pyomo_revconvex.subproblems.linear import LinearProgram
from pyomo_revconvex.subproblems.solution import Solution, Verdict

_MOST_ROUNDS = 400
_TRIAL_RADII = (1e1, 1e2, 1e3, 1e4, 1e5, 1e6)


class Region:
    """A problem's linear rows and convex terms; its nonconvex terms are left out.

    Add rows of your own to `program` before the first solve: later ones may be renumbered.
    """

    def __init__(self, problem: Problem, effort: Effort, sizes: Floats | None = None) -> None:
        self.problem = problem
        self.program = LinearProgram(problem, effort, sizes)
        self.cuts = CutPool(problem, self.program)

    def minimize(
        self,
        *,
        cutoff: float = math.inf,
        rounds: int = _MOST_ROUNDS,
        accuracy: float = 0.0,
        turn: float = 0.0,
    ) -> Solution:
        """Minimise the program's cost, cutting until the point is in the region.

        It stops sooner once the bound reaches `cutoff` or the rounds are spent; the bound is
        valid then too.
        """
        solution = self.program.solve(turn)
        if not self.problem.convex:
            return solution
        if solution.verdict is Verdict.UNBOUNDED:
            solution = self._cut_far_out()
        for _ in range(rounds):
            if not solution.is_optimal or solution.bound >= cutoff:
                break
            if not self.cuts.separate(solution, accuracy):
                break
            previous, solution = solution, self.program.solve()
            if solution.is_optimal and np.array_equal(previous.x, solution.x):
                break
        return solution

    def extreme(self, column: int, direction: int, rounds: int = _MOST_ROUNDS) -> Solution:
        """Minimise `direction * x[column]`."""
        self.program.set_sparse_cost([column], float(direction))
        return self.minimize(rounds=rounds, turn=1.0)

    def _cut_far_out(self) -> Solution:
        """Add tangents ever farther out, as the relaxation may be unbounded for want of them."""
        program = self.program
        args: Indices = np.unique([arg for term in self.problem.convex for arg in term.args])
        lower, upper = program.lower[args], program.upper[args]
        centre = np.clip(0.0, lower, upper)
        solution = Solution(Verdict.UNBOUNDED)
        for radius in _TRIAL_RADII:
            reach = radius * np.maximum(np.abs(centre), 1.0)
            near_lower = np.where(np.isinf(lower), centre - reach, lower)
            program.set_bounds(args, near_lower, np.where(np.isinf(upper), centre + reach, upper))
            try:
                for _ in range(20):
                    trial = program.solve()
                    if not (trial.is_optimal and self.cuts.separate(trial, 1e-2)):
                        break
            finally:
                program.set_bounds(args, lower, upper)
            solution = program.solve()
            if solution.verdict is not Verdict.UNBOUNDED:
                break
        return solution
