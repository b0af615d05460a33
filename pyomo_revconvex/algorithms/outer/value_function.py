"""Problem (P) as the least linear cost for given forms: the LP in which the forms can be fixed."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Flags, Floats, Indices, dot, entry_rows
from pyomo_revconvex.core.cuts import Cut
from pyomo_revconvex.problem import Problem, StandardProblem

# A column with this many entries, and this many times the average, slows every pivot that it is in.
_DENSE_ENTRIES, _DENSE_RATIO = 8, 4


class _Link(NamedTuple):
    """The row that only says `x[form] = weights . x[columns] + shift`."""

    row: int
    columns: Indices
    weights: Floats
    shift: float


class ValueFunction:
    """The forms but the cost are its `axes`. Each is `scale * x[column] + shift`.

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
        # The forms that the LP does without.
        self._links: dict[int, _Link] = {}
        self._cost_column = None if self.cost_axis is None else int(problem.forms[self.cost_axis])
        if self.has_cost:
            self._uses = np.bincount(region.matrix.indices, minlength=len(region.cost))
            if self._cost_column is not None and (link := self._link_of(self._cost_column)):
                self._links[self._cost_column] = link
            self._find_capacities(problem.monotone[self.axes])

    @cached_property
    def linear(self) -> Problem:
        """The LP, or the convex problem, whose cost plus offset is the value."""
        region, is_kept = self._region, self._kept_rows(self._links)
        cost, offset = region.cost.copy(), region.offset
        if self._cost_column is not None:
            cost[self._cost_column] = 1.0
        lower, upper = region.lower.copy(), region.upper.copy()
        for form, link in self._links.items():
            cost[link.columns] += cost[form] * link.weights
            offset += cost[form] * link.shift
            cost[form] = lower[form] = upper[form] = 0.0
        return replace(
            region,
            cost=cost,
            offset=offset,
            matrix=region.matrix[is_kept],
            row_lower=region.row_lower[is_kept],
            row_upper=region.row_upper[is_kept],
            lower=lower,
            upper=upper,
            exact_rows=region.exact_rows - len(self._links),
            first_reach=region.reach,
            open_rows=region.open_rows_among(np.arange(len(region.row_lower))[is_kept]),
        )

    def complete(self, x: Floats) -> None:
        """Give their values to the forms that the LP does without."""
        for form, link in self._links.items():
            x[form] = dot(link.weights, x[link.columns]) + link.shift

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
        """Return the plane of `weight * value >= height`, which was proved within these bounds.

        `rates` tell how that changes with the bound at which the proof takes each column.
        """
        at = np.where(rates > 0, ends[0], ends[1])
        # Where a column has no bound, the proof has used one that the rows imply, which stays.
        rates = np.where(np.isfinite(at), rates, 0.0)
        normal = np.zeros(len(self.axes) + (self.cost_axis is not None))
        normal[self.axes] = -rates / self.scales
        terms = normal[self.axes] * np.where(rates != 0, self.scales * at + self.shifts, 0.0)
        rounding = tolerances.LAST_DIGITS * (abs(height) + float(np.abs(terms).sum()))
        offset = height + float(terms.sum()) - rounding
        if self.cost_axis is None:
            return Cut(normal, offset, weight)
        normal[self.cost_axis] = weight
        return Cut(normal, offset)

    def _link_of(self, column: int) -> _Link | None:
        region, matrix = self._region, self._region.matrix
        is_in_term = any(column in (*term.args, term.result) for term in region.convex)
        if column < region.variable_count or self._uses[column] != 1 or is_in_term:
            return None
        entry = int((matrix.indices == column).argmax())
        row = int(matrix.indptr.searchsorted(entry, "right")) - 1
        if row < region.stated_row_count or region.row_lower[row] != region.row_upper[row]:
            return None
        span, pivot = slice(*matrix.indptr[row : row + 2]), float(matrix.data[entry])
        columns, values = matrix.indices[span].astype(np.intp), matrix.data[span]
        others = columns != column
        return _Link(row, columns[others], -values[others] / pivot, region.row_lower[row] / pivot)

    def _kept_rows(self, links: dict[int, _Link]) -> Flags:
        is_kept = np.ones(len(self._region.row_lower), bool)
        is_kept[[link.row for link in links.values()]] = False
        return is_kept

    def _find_capacities(self, monotone: Flags) -> None:
        region, matrix = self._region, self._region.matrix
        variables, signs, links = self.columns.copy(), np.ones(len(self.axes)), {}
        for number, form in enumerate(self.columns.tolist()):
            link = self._link_of(form)
            if link and len(link.columns) == 1 and link.columns[0] not in variables:
                links[form] = link
                variables[number], signs[number] = link.columns[0], np.sign(link.weights[0])
        rows = entry_rows(matrix)
        is_form = np.isin(matrix.indices, variables)
        # A row among the forms alone, such as a limit on the land, ties them to nothing else.
        counts = np.bincount(rows, ~is_form, matrix.shape[0]) > 0
        counts &= self._kept_rows(self._links | links)
        entries = np.flatnonzero(is_form & counts[rows])
        many = max(_DENSE_ENTRIES, _DENSE_RATIO * matrix.nnz / matrix.shape[1])
        for number, (form, variable) in enumerate(
            zip(self.columns.tolist(), variables, strict=True)
        ):
            own = entries[matrix.indices[entries] == variable]
            rises = signs[number] * matrix.data[own] > 0
            limits = np.where(rises, region.row_upper[rows[own]], region.row_lower[rows[own]])
            only_loosens = len(own) > 0 and monotone[number] and np.isinf(limits).all()
            if variable < region.variable_count and (only_loosens or len(own) >= many):
                self.is_capacity[number] = True
                if link := links.get(form):
                    self._links[form], self.columns[number] = link, variable
                    self.scales[number], self.shifts[number] = link.weights[0], link.shift
