"""The convex part of a problem as an oracle: linear costs in, points and valid bounds out."""

from __future__ import annotations

import math

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.subproblems.cuts import CutPool
from pyomo_revconvex.subproblems.highs import Effort
from pyomo_revconvex.subproblems.linear import LinearProgram
from pyomo_revconvex.subproblems.solution import Solution, Verdict

_MOST_ROUNDS = 400
_TRIAL_RADII = [10.0**power for power in (1, 2, 3, 4, 6, 8, 10, 12, 15, 18)]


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
            if (tighter := self.cut_and_solve(solution, accuracy)) is None:
                break
            solution = tighter
        return solution

    def minimize_with(self, integers: Floats, accuracy: float = 0.0) -> Solution:
        """Minimise with the integers fixed. Later MILPs keep the tangents that prove the result."""
        with self.program.holding(integers):
            solution = self.minimize(accuracy=accuracy)
        if solution.verdict is not Verdict.UNBOUNDED and self.problem.convex:
            self.cuts.keep_binding(solution)
        return solution

    def cut_and_solve(self, solution: Solution, accuracy: float = 0.0) -> Solution | None:
        """Return the solution after one more round of cuts, or None if that changes nothing."""
        if not self.cuts.separate(solution, accuracy):
            return None
        tighter = self.program.solve()
        if tighter.verdict is Verdict.UNBOUNDED:
            # More rows cannot make it so: the gate has refused the multipliers.
            return None
        is_stuck = tighter.is_optimal and np.array_equal(solution.x, tighter.x)
        return None if is_stuck and tighter.bound <= solution.bound else tighter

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
                    if not (trial.is_optimal and self.cuts.separate(trial, tolerances.ROUGH_CUTS)):
                        break
            finally:
                program.set_bounds(args, lower, upper)
            solution = program.solve()
            if solution.verdict is not Verdict.UNBOUNDED:
                break
        return solution
