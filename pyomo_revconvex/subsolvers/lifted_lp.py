"""The LP relaxation of a lifted problem over a box, changed in place from one box to the next."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.core.context import Context
from pyomo_revconvex.core.cuts import LocalCut
from pyomo_revconvex.core.solution import Solution
from pyomo_revconvex.functions import Box, Inequality, Jump
from pyomo_revconvex.problem import OpenSide, Problem, Term
from pyomo_revconvex.run import BoundOrigin
from pyomo_revconvex.subsolvers.convex_program import ConvexProgram
from pyomo_revconvex.subsolvers.tangents import grouped


class LiftedLp:
    """Each nonconvex term owns a few rows, which hold its estimators for the current box."""

    def __init__(
        self, problem: Problem, context: Context, lower: Floats, upper: Floats, sizes: Floats | None
    ) -> None:
        self.problem = problem
        # A range that has collapsed onto zero is rounding error, which must not be magnified.
        least = (
            tolerances.MOST_MAGNIFIED
            * problem.natural_units
            / np.maximum(np.abs(problem.cost), 1.0)
        )
        ends = np.maximum(np.abs(lower), np.abs(upper))
        sizes = np.maximum(ends if sizes is None else sizes, least)
        self.region = ConvexProgram(problem.within(lower, upper), context, sizes)
        self.program = program = self.region.program
        program.set_cost(problem.cost)
        self.terms = terms = problem.nonconvex
        counts = [
            term.function.estimator_count(
                [(lower[arg], upper[arg]) for arg in term.args], term.sign
            )
            for term in terms
        ]
        width = 1 + max((len(term.args) for term in terms), default=0)
        self._all_rows = program.add_free_rows(sum(counts), width)
        self._owners = np.repeat(np.arange(len(terms)), counts)
        # In each of those rows, the result comes after so many arguments.
        self._arities = np.array([len(term.args) for term in terms], np.intp)[self._owners]
        self._rows = [rows.tolist() for rows in np.split(self._all_rows, np.cumsum(counts)[:-1])]
        self.origin, self.cut_count = BoundOrigin.CHECKED, 0
        self._cost_row = program.add_cost_row(problem.cost)
        self._users: dict[int, list[int]] = defaultdict(list)
        for number, term in enumerate(terms):
            for column in (*term.args, term.result):
                self._users[column].append(number)
        self._groups = grouped(terms)
        self._lower, self._upper = np.full(len(lower), np.nan), np.full(len(lower), np.nan)
        self._held: list[list[Inequality] | None] = [None] * len(terms)
        self._latest: list[tuple[object, list[Inequality]]] = [(None, [])] * len(terms)

    def set_box(self, lower: Floats, upper: Floats) -> None:
        self.program.set_box(lower, upper)
        changed = ((lower != self._lower) | (upper != self._upper)).nonzero()[0].tolist()
        self._lower, self._upper, users = lower.copy(), upper.copy(), self._users
        for number in dict.fromkeys(
            n for column in changed if column in users for n in users[column]
        ):
            self._estimate(number)
        self.region.cuts.rows.follow_box()

    def add(self, cuts: Sequence[LocalCut]) -> None:
        """Add cuts that hold on the present box."""
        if cuts:
            self.region.cuts.rows.add_local(cuts)
            self.cut_count += len(cuts)
            for cut in cuts:
                self.origin |= cut.origin

    @property
    def box(self) -> tuple[Floats, Floats]:
        return self._lower, self._upper

    def box_of(self, columns: Iterable[int]) -> Box:
        return [(self._lower.item(column), self._upper.item(column)) for column in columns]

    def scope(self, columns: Sequence[int]) -> list[tuple[int, float, float]]:
        """Return the scope of a cut that rests on the present bounds of these columns."""
        return [(j, *ends) for j, ends in zip(columns, self.box_of(columns), strict=True)]

    def _estimate(self, number: int) -> None:
        function, result, args, sign = self.terms[number]
        *box, values = self.box_of((*args, result))
        # A descent replaces the rows of every term, though most come back on the same box.
        if self._latest[number][0] != (box, values):
            self._latest[number] = (box, values), function.estimators(box, values, sign)
        self._hold(number, self._latest[number][1])
        if isinstance(function, Jump) and function.is_open(sign):
            self.program.data.open_rows[self._rows[number][0]] = OpenSide.of(function)

    def linearize(self, x: Floats, lower: Floats, upper: Floats) -> bool:
        """Replace each term by its tangent at x until the next `set_box`, if each has one."""
        self.program.set_box(lower, upper)
        self._lower.fill(np.nan)
        self.program.data.open_rows = dict(self.problem.open_rows)
        self.region.cuts.rows.follow_box()
        for number, term in enumerate(self.terms):
            self.program.context.work.add(parameters.TANGENT_WORK * term.function.call_count)
            points = term.function.tangent_points([x.item(arg) for arg in term.args])
            tangents = [self._tangent(term, point) for point in points]
            if not all(math.isfinite(tangent.limit) for tangent in tangents):
                return False
            self._hold(number, tangents)
        return True

    def _tangent(self, term: Term, point: Sequence[float]) -> Inequality:
        function, _, args, sign = term
        gradient = [float(slope) for slope in function.gradient(*point)]
        if not sum(map(abs, gradient)) < tolerances.STEEP_TANGENT**2:
            # A root at zero: a tangent just beside it keeps the argument there.
            point = [
                y + tolerances.HIGHS_TOLERANCE * self.program.scales[arg]
                for y, arg in zip(point, args, strict=True)
            ]
            gradient = [float(slope) for slope in function.gradient(*point)]
        limit = sum(g * y for g, y in zip(gradient, point, strict=True)) - function.value(*point)
        return Inequality((*(sign * g for g in gradient), -sign), sign * limit)

    def limit_cost(self, cutoff: float) -> None:
        self.program.set_row_limits(self._cost_row, np.array([cutoff - self.problem.offset]))

    def violations(self, x: Floats) -> Floats:
        """Return by how much x violates each nonconvex term."""
        excess = np.empty(len(self.terms))
        for group in self._groups:
            points = np.minimum(
                np.maximum(x[group.args], self._lower[group.args]), self._upper[group.args]
            )
            excess[group.numbers] = group.excess(points, x[group.results])
        return excess

    def prices(self, solution: Solution) -> Floats:
        """Return, for each nonconvex term, how much the bound hangs on its estimators and cuts."""
        data = self.program.data
        on_results = data.values[data.starts[self._all_rows] + self._arities]
        duals = np.abs(solution.duals[self._all_rows] * on_results)
        results: Indices = np.array([term.result for term in self.terms], np.intp)
        prices = np.bincount(self._owners, duals, len(self.terms)).astype(float)
        prices += self.region.cuts.rows.local_prices(solution)[results]
        return prices + np.abs(solution.reduced_costs[results])

    def _hold(self, number: int, estimators: list[Inequality]) -> None:
        held, term = self._held[number], self.terms[number]
        if estimators == held:
            return
        self._held[number] = estimators
        self._fill(self._rows[number], (*term.args, term.result), estimators)

    def _fill(self, rows: list[int], columns: Sequence[int], estimators: list[Inequality]) -> None:
        for position, row in enumerate(rows):
            if position < len(estimators):
                coefficients, limit = estimators[position]
                self.program.set_row(
                    row, columns, coefficients, limit + tolerances.LAST_DIGITS * abs(limit)
                )
            elif self.program.data.row_upper[row] < math.inf:
                self.program.free_row(row)
