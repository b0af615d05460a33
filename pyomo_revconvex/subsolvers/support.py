"""Support queries: the lowest point of a convex region in any direction of a few of its columns."""

from __future__ import annotations

import math
from copy import copy

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.core.context import Context
from pyomo_revconvex.core.solution import Solution
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.subsolvers.convex_program import ConvexProgram
from pyomo_revconvex.subsolvers.milp.mip import Mip, MipStart
from pyomo_revconvex.subsolvers.presolve import Presolve


class SupportProgram:
    """Answers support queries. The dense rows that define the forms are left out, to save time."""

    _cutoff: float
    _cost_row: Indices | None

    def __init__(self, problem: Problem, forms: Indices, context: Context) -> None:
        self._presolve = Presolve(problem, forms)
        self._costs, self._constants = self._presolve.expressions(forms)
        self._entries = [(used := np.flatnonzero(row), row[used]) for row in self._costs]
        self._start(context)

    def twin(self) -> SupportProgram:
        """Return the same LP on a HiGHS instance of its own."""
        twin = copy(self)
        twin._start(self._region.program.context)
        twin._region.start_like(self._region)
        return twin

    def lowest(self, weights: Floats, cutoff: float, objective_change: float) -> Solution:
        """Minimise `weights . x[forms]` where the problem's cost is under the cutoff."""
        if self._cost_row is not None and cutoff != self._cutoff:
            limit = cutoff - self._region.problem.offset
            self._region.program.set_row_limits(self._cost_row, np.array([limit]))
            self._cutoff = cutoff
        self._region.program.set_cost(weights.dot(self._costs))
        solution = self._region.minimize(objective_change=objective_change)
        if solution.is_optimal:
            solution.bound += float(weights.dot(self._constants))
            self._presolve.postsolve(solution.x)
        return solution

    def flattened(self, weights: Floats, solution: Solution) -> tuple[Floats, float]:
        """Return lesser weights, and the bound that the solution's multipliers prove for them.

        A form whose columns all rest at their bounds would stay there under a lesser weight. A root
        has a steep slope at zero, so this gives a cut that says far more.
        """
        weights, bound, program = weights.copy(), solution.bound, self._region.program
        reduced = solution.reduced_costs
        for form, (columns, rates) in enumerate(self._entries):
            if weights[form] <= 0 or not len(columns):
                continue
            step = min(float((reduced[columns] / rates).min()), weights[form])
            if step > 0:
                ends = np.where(rates > 0, program.lower[columns], program.upper[columns])
                least = rates.dot(ends) + self._constants[form]
                size = np.abs(rates).dot(np.abs(ends)) + abs(self._constants[form])
                step *= 1 - tolerances.ROUNDING
                if math.isfinite(size):
                    reduced = reduced.copy()
                    reduced[columns] -= step * rates
                    weights[form] -= step
                    bound -= step * (least + tolerances.LAST_DIGITS * size)
        return weights, bound

    def _start(self, context: Context) -> None:
        reduced = self._presolve.problem()
        self._region = ConvexProgram(reduced, context)
        self._region.cuts.is_watched |= self._costs.any(axis=0)
        program = self._region.program
        self._cutoff = math.inf
        self._cost_row = program.add_cost_row(reduced.cost) if reduced.cost.any() else None
        # With a cost on only a few columns, the first pivots hang on HiGHS's own scaling.
        if np.count_nonzero(self._costs.any(axis=0)) > len(reduced.cost) / 2:
            program.keep_scaling_if_even()


class IntegerSupport:
    """Answers support queries with integers, and maybe convex terms. Points have all columns."""

    def __init__(self, problem: Problem, forms: Indices, context: Context) -> None:
        self._presolve = Presolve(problem, forms)
        self._costs, self._constants = self._presolve.expressions(forms)
        self._region = ConvexProgram(self._presolve.problem(), context)
        self._region.cuts.is_watched |= self._costs.any(axis=0)

    def constant(self, weights: Floats) -> float:
        """Return what is to be added to the bound of a MILP with these weights."""
        return float(weights.dot(self._constants))

    def forms_at(self, x: Floats) -> Floats:
        forms: Floats = self._costs.dot(x) + self._constants
        return forms

    def lowest_with(self, weights: Floats, integers: Floats) -> Solution:
        """Minimise `weights . x[forms]` with the integers fixed."""
        region = self._region
        region.program.set_cost(weights.dot(self._costs))
        solution = region.minimize_with(integers)
        if solution.is_optimal:
            self._presolve.postsolve(solution.x)
        return solution

    def is_empty(self, near: Floats) -> bool:
        return self._region.linear.is_empty_with_integers(near)

    def add_tangents(self, x: Floats) -> None:
        self._region.cuts.add_tangents(x)

    def start_mip(self, weights: Floats, start: MipStart) -> Mip:
        self._region.program.set_cost(weights.dot(self._costs))
        return self._region.linear.start_mip(start)
