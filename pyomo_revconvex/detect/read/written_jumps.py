"""The value of `floor`, `ceil` or a comparison at its jump, where Pyomo's rounding decides.

In floating point `0.57 * 100` is less than 57, so `floor(0.57 * n)` is 56 at `n = 100`. Our own
arithmetic may round differently, so it only tells which points are close enough to ask about.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types, value
from pyomo.core.expr import numeric_expr as pyomo_nodes

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Floats, Indices, short_decimals
from pyomo_revconvex.detect.graph.jumps import jumps_in
from pyomo_revconvex.detect.graph.nodes import Call, bottom_up
from pyomo_revconvex.detect.graph.written import WrittenModel
from pyomo_revconvex.detect.read.branches import is_known
from pyomo_revconvex.detect.read.pyomo_values import pyomo_value
from pyomo_revconvex.functions import Interval, Jump, Quotient

# The limits on checking every integer point that lies exactly at a jump.
_MOST_POINTS, _MOST_TIES = 100_000, 300
# The corners of a box are tried for at most this many continuous variables.
_MOST_CORNER_VARIABLES = 4
# Sums and products of integers and of multiples of this fraction are exact in floating point.
_EXACT_FRACTION = 1 / 1024
_EXACT_OPERATIONS = (
    pyomo_nodes.SumExpression,
    pyomo_nodes.ProductExpression,
    pyomo_nodes.NegationExpression,
)
_NOISE = tolerances.JUMP_NOISE_SHARE * tolerances.JUMP_RESOLUTION


def written_jumps(model: WrittenModel) -> dict[int, PyomoJump]:
    """Return each jump of the model, by its node."""
    return {node: PyomoJump(model, node, call) for node, call in jumps_in(model.graph).items()}


class PyomoJump:
    """One jump as the user wrote it. It implements `functions.WrittenJump`."""

    def __init__(self, model: WrittenModel, node: int, call: Call) -> None:
        assert isinstance(call.function, Jump)
        self._model, self.function, self.argument = model, call.function, call.args[0]
        self._expression = model.graph.origins[node].expression
        self._variables = np.array(model.graph.variables_under([node]), np.intp)
        self.threshold = abs(model.graph.as_sum(self.argument).constant)

        def is_jump(node: int) -> bool:
            inner = model.graph.as_call(node)
            return inner is not None and isinstance(inner.function, Jump)

        under = [*bottom_up(call.args, lambda n: () if is_jump(n) else model.graph.children(n))]
        leaves = np.array([each for each in under if each >= 0], np.intp)
        self._has_inner_jump = any(map(is_jump, under))
        self._integers = leaves[model.integer[leaves]]
        self.continuous: Indices = leaves[~model.integer[leaves]]

    def value(self, x: Floats) -> float:
        return pyomo_value(self._expression, self._model.numbers, x)

    def range(self, lower: Sequence[float] | Floats, upper: Sequence[float] | Floats) -> Interval:
        """Return the least and the greatest value on a box; infinite where that is not known.

        Rounding is monotone, so they are at two corners if the argument is monotone.
        """
        graph, lowest, highest = self._model.graph, {}, {}
        for variable in self._variables.tolist():
            ends, direction = [lower[variable], upper[variable]], self._directions[variable]
            if not direction and ends[0] != ends[1]:
                return -math.inf, math.inf
            side, declared = (1 if direction < 0 else 0), graph.range(variable)
            lowest[variable], highest[variable] = ends[side], ends[1 - side]
            if not self._model.integer[variable]:
                if ends[side] != declared[side]:
                    lowest[variable] = float(short_decimals(np.array(ends[side]), _NOISE))
                # A point may miss a row by its last digits to reach the closed side.
                highest[variable] = declared[1 - side] if direction else math.nan
        least, most = (self._value_at(corner) for corner in (lowest, highest))
        return (least if least < math.inf else -math.inf), (most if most < math.inf else math.inf)

    @cached_property
    def is_exact(self) -> bool:
        """Whether the spelling keeps rounding from moving integers off a jump that they are at."""
        return all(map(_is_rounded_once, self._expression.args))

    def agrees_with_fractions(self, lower: Sequence[float], upper: Sequence[float]) -> bool:
        """Return whether all integer points that are at a jump are known to be on its closed side.

        The argument must be a linear sum of integer variables.
        """
        if self.is_exact:
            return True
        total = self._model.graph.as_sum(self.argument)
        variables, weights = list(total.terms), np.array(list(total.terms.values()))
        if len(variables) != len(self._variables) or min(variables) < 0:
            return False
        if not 0 < math.prod(upper[v] - lower[v] + 1 for v in variables) <= _MOST_POINTS:
            return False
        axes = np.meshgrid(*(np.arange(lower[v], upper[v] + 1) for v in variables))
        points = np.reshape(axes, (len(variables), -1)).T
        args = points @ weights + total.constant
        jumps = self.function.nearest_jump(args) + np.zeros(len(args))
        sizes = np.abs(points) @ np.abs(weights) + abs(total.constant)
        ties = np.flatnonzero(np.abs(args - jumps) <= tolerances.ROUNDING * sizes)
        return len(ties) <= _MOST_TIES and all(
            self._value_at(dict(zip(variables, points[tie].tolist(), strict=True))) == closed
            for tie, closed in zip(ties, self.function.value(jumps[ties]), strict=True)
        )

    def open_point(self, x: Floats, jump: float) -> Floats | None:
        """Return x without an LP's noise, if Pyomo puts that on the open side of this jump.

        An inequality must not be missed to get there: `x >= 420` rules out the side `x < 420`.
        """
        model, continuous = self._model, self.continuous
        point = x[: len(model.variables)].copy()
        point[model.integer] = point[model.integer].round()
        declared = np.reshape(model.graph.box(continuous.tolist()), (-1, 2)).T
        tidy = np.clip(short_decimals(point[continuous], tolerances.DOMAIN_SLACK), *declared)
        is_given = tidy == short_decimals(tidy, math.inf)
        for end in declared:
            is_at_end = np.abs(point[continuous] - end) <= tolerances.DOMAIN_SLACK * np.abs(tidy)
            tidy, is_given = np.where(is_at_end, end, tidy), is_given | is_at_end
        point[continuous] = tidy
        is_open = is_given.all() and self.value(point) < self.function.value(jump)
        return point if is_open and self._meets_inequalities(point) else None

    def may_be_open(self, x: Floats, lower: Floats, upper: Floats) -> bool:
        """Return whether rounding may open a side that has no room but for points like x."""
        has_free_integer = (lower[self._integers] < upper[self._integers]).any()
        if not self.is_exact and (has_free_integer or self._has_inner_jump):
            return True
        # Under a nonlinear argument, a relaxation's point may be far from the one that counts.
        ends = np.array([lower[self.continuous], upper[self.continuous]]).T
        corners = product(*ends) if len(ends) <= _MOST_CORNER_VARIABLES else ()
        point = x.copy()
        for values in (x[self.continuous], *corners):
            point[self.continuous] = values
            if math.isfinite(argument := self._argument_at(point)):
                jump = float(self.function.nearest_jump(argument))
                size = max(abs(jump), self.threshold)
                is_at_jump = abs(argument - jump) <= tolerances.DOMAIN_SLACK * size
                if is_at_jump and self.open_point(point, jump) is not None:
                    return True
        return False

    def _argument_at(self, x: Floats) -> float:
        *smaller, larger = (pyomo_value(a, self._model.numbers, x) for a in self._expression.args)
        return larger - sum(smaller)

    def _value_at(self, point: dict[int, float]) -> float:
        if not math.isfinite(sum(point.values())):
            return math.nan
        return pyomo_value(self._expression, self._model.numbers, point)

    def _meets_inequalities(self, x: Floats) -> bool:
        model, rows = self._model, self._model.linear
        is_own = np.zeros(len(x))
        is_own[self.continuous] = 1.0
        activities = rows.matrix @ x
        is_missed = (activities < rows.lower) | (activities > rows.upper)
        if (is_missed & (rows.lower < rows.upper) & (abs(rows.matrix) @ is_own > 0)).any():
            return False
        # A nonlinear row can only rule out this side if it limits the same functions.
        functions = set(bottom_up([self.argument], model.graph.children)) - set(self._variables)
        return all(
            row.lower <= pyomo_value(body, model.numbers, x) <= row.upper
            for row, body in zip(model.nonlinear, model.bodies, strict=True)
            if row.lower < row.upper and row.body.terms.keys() <= functions
        )

    @cached_property
    def _directions(self) -> dict[int, int]:
        """For each variable, 1 if the argument rises with it, -1 if it falls, and else 0."""
        graph, signs = self._model.graph, defaultdict(set, {self.argument: {1}})
        for node in reversed([*bottom_up([self.argument], graph.children)]):
            if call := graph.as_call(node):
                slopes = call.function.shape(box := graph.box(call.args)).slopes
                if call.function == Quotient() and box[1][0] < 0:
                    # The facts of a quotient hold only for a divisor that is not negative.
                    slopes = (0, 0)
                pairs = list(zip(call.args, slopes, strict=True))
            else:
                terms = graph.as_sum(node).terms if node < 0 else {}
                pairs = [(child, 1 if a > 0 else -1) for child, a in terms.items()]
            for child, slope in pairs:
                signs[child] |= {sign * slope for sign in signs[node]}
        return {v: min(signs[v]) * (len(signs[v]) == 1) for v in self._variables.tolist()}


def _is_rounded_once(expression: Any) -> bool:
    """Return whether, for integer variables, the expression is exact but for one last division."""
    while _is_operation(expression) and (
        expression.is_named_expression_type()
        or isinstance(expression, pyomo_nodes.NegationExpression)
    ):
        expression = expression.args[0]
    if is_known(expression):
        return True
    is_division = isinstance(expression, pyomo_nodes.DivisionExpression)
    pending, seen = list(expression.args) if is_division else [expression], set()
    for item in pending:
        if id(item) in seen:
            continue
        seen.add(id(item))
        if _is_operation(item) and item.is_potentially_variable():
            if item.getname() in ("floor", "ceil") and not item.is_named_expression_type():
                continue
            if not (isinstance(item, _EXACT_OPERATIONS) or item.is_named_expression_type()):
                return False
            pending += item.args
        elif is_known(item) and value(item) % _EXACT_FRACTION:
            return False
    return True


def _is_operation(item: Any) -> bool:
    return item.__class__ not in native_types and item.is_expression_type()
