"""Problem (P) as the least linear cost for given forms: the LP in which the forms can be fixed."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_revconvex import parameters
from pyomo_revconvex.arrays import Flags, Floats, Indices, entry_rows
from pyomo_revconvex.core.cuts import Cut
from pyomo_revconvex.problem import Problem, StandardProblem
from pyomo_revconvex.run import BoundOrigin
from pyomo_revconvex.subsolvers.presolve import Presolve
from pyomo_revconvex.subsolvers.safe_bound import cut_from_duals


class ValueFunction:
    """The Benders subproblem. Its `axes` are the forms but the cost: `scale * x[column] + shift`.

    A *capacity* is a form that is one variable, which links many rows or only loosens those that
    it is in. Fixing one costs little feasibility, takes its column out of the LP's bases, and may
    split the LP into blocks.
    """

    def __init__(self, problem: StandardProblem) -> None:
        self._region = region = problem.region
        self.cost_axis = problem.cost_axis if problem.level is None else None
        self.has_cost = self.cost_axis is not None or bool(region.cost.any())
        self.axes = np.flatnonzero(np.arange(len(problem.forms)) != self.cost_axis)
        self.columns = problem.forms[self.axes]
        self.scales, self.shifts = np.ones(len(self.axes)), np.zeros(len(self.axes))
        self.is_capacity: Flags = np.zeros(len(self.axes), bool)
        self._cost_column = None if self.cost_axis is None else int(problem.forms[self.cost_axis])
        # The forms that the LP does without, as each is only a name for an expression.
        self._defined = [] if self._cost_column is None else [self._cost_column]
        if self.has_cost:
            self._find_capacities(problem.forms, problem.monotone[self.axes])

    @cached_property
    def linear(self) -> Problem:
        """The LP, or the convex problem, whose cost plus offset is the value."""
        return self._presolve.problem()

    def complete(self, x: Floats) -> None:
        """Fill in the values of the forms that were substituted out of the LP."""
        self._presolve.postsolve(x)

    @cached_property
    def _presolve(self) -> Presolve:
        return self._without(np.array(self._defined, np.intp))

    def _without(self, forms: Indices) -> Presolve:
        """Substitute out the lifted ones of these forms. Their bounds follow from their rows."""
        region = self._region
        forms = forms[forms >= region.variable_count]
        cost, lower, upper = region.cost.copy(), region.lower.copy(), region.upper.copy()
        if self._cost_column is not None:
            cost[self._cost_column] = 1.0
        lower[forms], upper[forms] = -np.inf, np.inf
        freed = replace(region, cost=cost, lower=lower, upper=upper, first_reach=region.reach)
        presolve = Presolve(freed, forms, depth=1)
        kept = forms[np.isinf(presolve.data.lower[forms])]
        presolve.data.lower[kept] = region.lower[kept]
        presolve.data.upper[kept] = region.upper[kept]
        return presolve

    def trim(self, x: Floats) -> None:
        """Lower each capacity as far as the rest of the point allows."""
        linear, by_columns = self.linear, self.linear.matrix[:, self.columns].tocsc()
        activities = linear.matrix @ x
        for number in np.flatnonzero(self.is_capacity).tolist():
            span, column = slice(*by_columns.indptr[number : number + 2]), self.columns[number]
            sign = np.sign(self.scales[number])
            rows, rates = by_columns.indices[span], -sign * by_columns.data[span]
            limits = np.where(rates > 0, linear.row_upper[rows], linear.row_lower[rows])
            room = sign * (x[column] - (linear.lower if sign > 0 else linear.upper)[column])
            step = max(float(((limits - activities[rows]) / rates).min(initial=room)), 0.0)
            if step < np.inf:
                x[column] -= sign * step
                activities[rows] += step * rates
        self.complete(x)

    def bounds_for(self, lower: Floats, upper: Floats) -> Floats:
        """Return the two bounds of the columns that keep the axes within these."""
        ends = np.sort((np.array([lower, upper]) - self.shifts) / self.scales, axis=0)
        return np.clip(ends, self.linear.lower[self.columns], self.linear.upper[self.columns])

    def cut(self, height: float, rates: Floats, ends: Floats, weight: float) -> Cut:
        """Return the cut from `weight * value >= height`, which was proved within these bounds.

        `rates` tell how that changes with the bound at which the proof takes each column.
        """
        at = np.where(rates > 0, ends[0], ends[1])
        # Where a column has no bound, the proof has used one that the rows imply, which stays.
        slopes = np.where(np.isfinite(at), rates, 0.0) / self.scales
        offset = cut_from_duals(height, slopes, self.scales * at + self.shifts)
        normal = np.zeros(len(self.axes) + (self.cost_axis is not None))
        normal[self.axes] = -slopes
        if self.cost_axis is None:
            return Cut(normal, offset, BoundOrigin.CHECKED, weight)
        normal[self.cost_axis] = weight
        return Cut(normal, offset, BoundOrigin.CHECKED)

    def _find_capacities(self, forms: Indices, monotone: Flags) -> None:
        region, matrix = self._region, self._region.matrix
        variables, scales, shifts = self.columns.copy(), self.scales.copy(), self.shifts.copy()
        is_counted = np.ones(matrix.shape[0], bool)
        for rows, columns, weights, constants in self._without(forms).levels:
            is_counted[rows[columns == self._cost_column]] = False
            for place in np.flatnonzero(np.diff(weights.indptr) == 1).tolist():
                entry, number = weights.indptr[place], self.columns == columns[place]
                if number.any() and weights.indices[entry] not in variables:
                    variables[number], scales[number] = weights.indices[entry], weights.data[entry]
                    shifts[number], is_counted[rows[place]] = constants[place], False
        rows = entry_rows(matrix)
        is_form = np.isin(matrix.indices, variables)
        # A row among the forms alone, such as a limit on the land, ties them to nothing else.
        counts = np.bincount(rows, ~is_form, matrix.shape[0]) > 0
        counts &= is_counted
        entries = np.flatnonzero(is_form & counts[rows])
        many = max(parameters.DENSE_ENTRIES, parameters.DENSE_RATIO * matrix.nnz / matrix.shape[1])
        pairs = zip(self.columns.tolist(), variables, strict=True)
        for number, (form, variable) in enumerate(pairs):
            own = entries[matrix.indices[entries] == variable]
            rises = scales[number] * matrix.data[own] > 0
            limits = np.where(rises, region.row_upper[rows[own]], region.row_lower[rows[own]])
            only_loosens = len(own) > 0 and monotone[number] and np.isinf(limits).all()
            if variable < region.variable_count and (only_loosens or len(own) >= many):
                self.is_capacity[number] = True
                if variable != form:
                    self._defined.append(form)
                    self.columns[number] = variable
                    self.scales[number], self.shifts[number] = scales[number], shifts[number]
