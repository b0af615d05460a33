"""The LP relaxation of a lifted problem over a box, changed in place from one box to the next."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.algorithms.spatial.intersection_cuts import zones_of
from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.core.context import Context
from pyomo_revconvex.core.solution import Solution
from pyomo_revconvex.functions import Box, Inequality, Jump
from pyomo_revconvex.problem import OpenSide, Problem
from pyomo_revconvex.subsolvers import ConvexProgram, grouped

_SPARE_ROWS = 6
# A line is worth an LP if it takes away this share of its term's violation.
_LEAST_DEPTH = 0.1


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
        self._counts = counts
        # A curved envelope is not a few lines, so it has spare rows for those that LPs ask for.
        counts = [count + _SPARE_ROWS * (count > 2) for count in counts]
        # For each term: those lines, the latest last, each with the box on which it holds.
        self._extras: list[list[tuple[Inequality, Box]]] = [[] for _ in terms]
        width = 1 + max((len(term.args) for term in terms), default=0)
        self._all_rows = program.add_free_rows(sum(counts), width)
        self._owners = np.repeat(np.arange(len(terms)), counts)
        self._rows = [rows.tolist() for rows in np.split(self._all_rows, np.cumsum(counts)[:-1])]
        self.zones, self._context = zones_of(problem), context
        # At most half of the corners of a box give cuts that matter.
        self._zone_rows = [
            program.add_free_rows(2 ** (len(zone.args) - 1), len(zone.args)).tolist()
            for zone in self.zones
        ]
        self._cost_row = program.add_cost_row(problem.cost)
        self._users: dict[int, list[int]] = defaultdict(list)
        for number, term in enumerate(terms):
            for column in (*term.args, term.result):
                self._users[column].append(number)
        self._groups = grouped(terms)
        self._lower, self._upper = np.full(len(lower), np.nan), np.full(len(lower), np.nan)
        self._held: list[list[Inequality] | None] = [None] * len(terms)

    def set_box(self, lower: Floats, upper: Floats) -> None:
        self.program.set_box(lower, upper)
        changed = ((lower != self._lower) | (upper != self._upper)).nonzero()[0].tolist()
        self._lower, self._upper, users = lower.copy(), upper.copy(), self._users
        for number in dict.fromkeys(
            n for column in changed if column in users for n in users[column]
        ):
            box = self._box(number)
            self._extras[number] = [each for each in self._extras[number] if _holds(each[1], box)]
            self._estimate(number)
        for zone, rows in zip(self.zones, self._zone_rows, strict=True):
            if not set(zone.args).isdisjoint(changed):
                box = [(lower.item(arg), upper.item(arg)) for arg in zone.args]
                self._fill(
                    rows, zone.args, zone.cuts(box, self._context.numerics.infeasibility_tol)
                )

    def cut_off(self, x: Floats) -> bool:
        """Add the envelope's own line for each term that x lies well under; return whether any."""
        curved = [number for number, count in enumerate(self._counts) if count > 2]
        violations, has_cut = self.violations(x) if curved else np.empty(0), False
        for number in (number for number in curved if violations[number] > 0):
            function, result, args, sign = self.terms[number]
            box, point = self._box(number), [x.item(column) for column in (*args, result)]
            least = tolerances.CUT_RESOLUTION * self.program.scales[result]
            for line in function.estimators_at(box, point[:-1], sign):
                depth = float(np.dot(line.coefficients, point)) - line.limit
                if max(least, _LEAST_DEPTH * violations[number]) < depth < math.inf:
                    self._extras[number] = [*self._extras[number], (line, box)][-_SPARE_ROWS:]
                    self._estimate(number)
                    has_cut = True
        return has_cut

    def _box(self, number: int) -> Box:
        return [(self._lower.item(arg), self._upper.item(arg)) for arg in self.terms[number].args]

    def _estimate(self, number: int) -> None:
        function, result, _, sign = self.terms[number]
        values = self._lower.item(result), self._upper.item(result)
        lines = function.estimators(self._box(number), values, sign)
        self._hold(number, lines + [line for line, _ in self._extras[number]])
        if isinstance(function, Jump) and function.is_open(sign):
            self.program.data.open_rows[self._rows[number][0]] = OpenSide.of(function)

    def linearize(self, x: Floats, lower: Floats, upper: Floats) -> bool:
        """Replace each term by its tangent at x until the next `set_box`, if each has one."""
        self.program.set_box(lower, upper)
        self._lower.fill(np.nan)
        self.program.data.open_rows = dict(self.problem.open_rows)
        for zone, rows in zip(self.zones, self._zone_rows, strict=True):
            self._fill(rows, zone.args, [])
        for number, (function, _, args, sign) in enumerate(self.terms):
            point = [x.item(arg) for arg in args]
            gradient = [float(slope) for slope in function.gradient(*point)]
            if not sum(map(abs, gradient)) < tolerances.STEEP_TANGENT**2:
                # A root at zero: a tangent just beside it keeps the argument there.
                point = [
                    y + tolerances.HIGHS_TOLERANCE * self.program.scales[arg]
                    for y, arg in zip(point, args, strict=True)
                ]
                gradient = [float(slope) for slope in function.gradient(*point)]
            limit = sum(g * y for g, y in zip(gradient, point, strict=True)) - function.value(
                *point
            )
            if not math.isfinite(limit):
                return False
            self._hold(number, [Inequality((*(sign * g for g in gradient), -sign), sign * limit)])
        return True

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
        """Return, for each nonconvex term, how much the bound hangs on its estimators."""
        duals = np.abs(solution.duals[self._all_rows])
        results: Indices = np.array([term.result for term in self.terms], np.intp)
        prices = np.bincount(self._owners, duals, len(self.terms)).astype(float)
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


def _holds(outer: Box, inner: Box) -> bool:
    return all(a <= c and d <= b for (a, b), (c, d) in zip(outer, inner, strict=True))
