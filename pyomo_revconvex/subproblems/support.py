"""The lowest point of a polyhedron in any direction of a few of its columns."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.subproblems.elimination import Elimination
from pyomo_revconvex.subproblems.highs import Effort
from pyomo_revconvex.subproblems.linear import LinearProgram
from pyomo_revconvex.subproblems.solution import Solution


class SupportProgram:
    """An LP without the dense rows that define the forms: they slow each pivot, and add some."""

    def __init__(self, problem: Problem, forms: Indices, effort: Effort) -> None:
        self._elimination = elimination = Elimination(problem, forms)
        reduced = elimination.problem
        self._program = program = LinearProgram(reduced, effort)
        self._costs, self._constants = elimination.expressions(forms)
        self._offset, self._cutoff, self._cost_row = reduced.offset, math.inf, None
        if reduced.cost.any():
            self._cost_row = program.add_cost_row(reduced.cost)
        # With a cost on only a few columns, the first pivots hang on HiGHS's own scaling.
        if np.count_nonzero(self._costs.any(axis=0)) > len(problem.cost) / 2:
            program.keep_scaling_if_even()

    def aim(self, weights: Floats, cutoff: float, turn: float) -> Callable[[], Solution]:
        """Set up minimising `weights . x[forms]` where the problem's cost is under the cutoff."""
        if self._cost_row is not None and cutoff != self._cutoff:
            self._program.set_row_limits(self._cost_row, np.array([cutoff - self._offset]))
            self._cutoff = cutoff
        self._program.set_cost(weights.dot(self._costs))
        constant = float(weights.dot(self._constants))

        def solve() -> Solution:
            solution = self._program.solve(turn)
            if solution.is_optimal:
                solution.bound += constant
                self._elimination.complete(solution.x)
            return solution

        return solve
