"""Which linear forms the linear rows keep above which others."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.core.context import Context
from pyomo_revconvex.detect.graph.nodes import Graph, Sum, bottom_up, combination
from pyomo_revconvex.detect.graph.written import LinearRows
from pyomo_revconvex.functions import Interval, intervals
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.run import suppress_trouble
from pyomo_revconvex.subsolvers import LinearProgram


class Argument(NamedTuple):
    """An affine node divided by a positive unit."""

    node: int
    unit: float


class Orders:
    """Proves lower bounds on forms in some variables, by intervals and then by LPs.

    The LPs have only the rows in which those variables occur. In a large model they are few.
    """

    def __init__(
        self, graph: Graph, rows: LinearRows, variables: Iterable[int], context: Context
    ) -> None:
        self._graph, self._rows, self._context = graph, rows, context
        self._variables = np.fromiter(variables, np.intp)
        # The place of each argument in the order; `_under` has those that it is known to top.
        self._places: dict[Argument, int] = {}
        self._under: dict[int, set[int]] = defaultdict(set)
        self._lows: dict[Argument, float] = {}
        # The points of earlier LPs refute most false orders without another.
        self._points: list[Floats] = []
        self._lps_left = parameters.MOST_SIGN_LPS

    def range(self, argument: Argument) -> Interval:
        return intervals.scale(self._graph.range(argument.node), 1 / argument.unit)

    def difference(self, upper: Argument, lower: Argument) -> Sum:
        """Return `upper - lower`, without what is left of equal coefficients by rounding."""
        first, second = self._form(upper), self._form(lower)
        terms, constant = combination([(1.0, first), (-1.0, second)])
        noise = tolerances.CANCELLED
        return Sum(
            {n: a for n, a in terms.items() if abs(a) > noise * abs(first.terms.get(n, 0.0))},
            constant if abs(constant) > noise * abs(first.constant) else 0.0,
        )

    def record(self, upper: Argument, lower: Argument) -> None:
        """Take `upper >= lower` as given."""
        self._under[self._place(upper)].add(self._place(lower))

    def is_above(self, upper: Argument, lower: Argument) -> bool:
        """Return whether `upper >= lower` is proved."""
        if self._place(lower) in self._all_under(upper):
            return True
        if is_proved := self.reaches(self.difference(upper, lower), 0.0):
            self.record(upper, lower)
        return is_proved

    def least(self, argument: Argument) -> float:
        """Return a lower bound on an argument."""
        if argument not in self._lows:
            self._lows[argument] = self._least_by_lp(self._form(argument))[0]
        under = self._all_under(argument)
        lows = (self.range(each)[0] for each, place in self._places.items() if place in under)
        return max(self._lows[argument], *lows)

    def reaches(self, form: Sum, level: float) -> bool:
        """Return whether `form >= level` is proved, but for rounding."""
        low, high = self._graph.range_of(form)
        if low >= level or high < level:
            return low >= level
        for point in self._points:
            value, size = self._value(form, point)
            if value + tolerances.ATTAINED * size < level:
                return False
        least, size = self._least_by_lp(form)
        size = max(size, min(intervals.magnitude((low, high)), 1.0))
        # The rounding at the LP's point may be a real miss where the variables are small.
        smallest = sum(abs(a) * self._least_size(node) for node, a in form.terms.items())
        rounding = min(tolerances.EXACT_BOUND * size, tolerances.LP_ACCURACY * max(smallest, 1.0))
        return least + rounding >= level

    def _least_size(self, variable: int) -> float:
        low, high = self._graph.range(variable)
        return max(low, -high, 0.0)

    def _form(self, argument: Argument) -> Sum:
        return self._graph.as_sum(argument.node).times(1 / argument.unit)

    def _place(self, argument: Argument) -> int:
        return self._places.setdefault(argument, len(self._places))

    def _all_under(self, argument: Argument) -> set[int]:
        return set(bottom_up([self._place(argument)], self._under.__getitem__))

    def _value(self, form: Sum, point: Floats) -> tuple[float, float]:
        """Return the value of a form at a point of the LP, and the size of its terms there."""
        terms = point[self._columns_of(form)] * list(form.terms.values())
        size = float(np.abs(terms).sum()) + abs(form.constant)
        return float(terms.sum()) + form.constant, size

    def _least_by_lp(self, form: Sum) -> tuple[float, float]:
        """Return a safe bound, and the size of the form's terms where it is least."""
        if self._lps_left and len(self._near[0].lower):
            self._lps_left -= 1
            # An LP that cannot be decided, or that has no point, proves nothing here.
            with suppress_trouble():
                costs = np.array(list(form.terms.values()))
                self._program.set_sparse_cost(self._columns_of(form).tolist(), costs)
                if (solution := self._program.solve()).is_optimal:
                    self._points.append(solution.x.copy())
                    return solution.bound + form.constant, self._value(form, solution.x)[1]
        return -inf, 0.0

    def _columns_of(self, form: Sum) -> Indices:
        return np.searchsorted(self._near[1], list(form.terms))

    @cached_property
    def _near(self) -> tuple[LinearRows, Indices]:
        """Return the rows of the LPs, and the variables that are their columns."""
        is_asked = np.zeros(len(self._graph.lower))
        is_asked[self._variables] = 1.0
        rows = self._rows.where(abs(self._rows.matrix) @ is_asked > 0)
        return rows, np.union1d(rows.matrix.indices, self._variables)

    @cached_property
    def _program(self) -> LinearProgram:
        rows, columns = self._near
        problem = Problem(
            cost=np.zeros(len(columns)),
            offset=0.0,
            matrix=rows.matrix[:, columns],
            row_lower=rows.lower,
            row_upper=rows.upper,
            lower=np.array(self._graph.lower)[columns],
            upper=np.array(self._graph.upper)[columns],
            integer=np.zeros(len(columns), bool),
            variable_count=len(columns),
            nodes=columns,
        )
        return LinearProgram(problem, self._context)
