"""Finding the rows that only define a variable, such as `cost == a * size**0.6`.

Putting the definition in the variable's place is exact. It lets the rest of detection see which
way each function is pushed, and the returned point meets the row by construction.
"""

from __future__ import annotations

from collections import defaultdict, deque
from dataclasses import dataclass, replace
from math import inf, isfinite

import numpy as np

from pyomo_revconvex.detect.graph.forms import normalized
from pyomo_revconvex.detect.graph.jumps import jumps_in
from pyomo_revconvex.detect.graph.nodes import Row, Sum
from pyomo_revconvex.detect.graph.written import LinearRows, WrittenModel
from pyomo_revconvex.functions import Interval


@dataclass(frozen=True)
class Definitions:
    """A model's rows once its definitions are taken out. No linear row has a defined variable."""

    values: dict[int, Sum]
    linear: LinearRows
    rows: list[Row]


def find_definitions(model: WrittenModel) -> Definitions:
    if not model.nonlinear:
        return Definitions({}, model.linear, [])
    model = _without_repeated_rows(model)
    finder = _Finder(model)
    chosen = finder.nonlinear_ones(finder.peel())
    values = {variable: finder.solved(number, variable) for number, variable in chosen.items()}
    count = len(model.nonlinear)
    rows = [row for number, row in enumerate(model.nonlinear) if number not in chosen]
    touched = np.zeros(len(model.linear.lower), bool)
    if values:
        is_defined = np.zeros(len(model.variables))
        is_defined[list(values)] = 1.0
        touched = abs(model.linear.matrix) @ is_defined > 0
        rows += [
            model.linear.row(n) for n in np.flatnonzero(touched).tolist() if n + count not in chosen
        ]
    for number, variable in chosen.items():
        limits = model.graph.range(variable)
        rows.append(Row(Sum({variable: 1.0}), *limits, finder.rows[number].component))
    return Definitions(values, model.linear.where(~touched), rows)


def _without_repeated_rows(model: WrittenModel) -> WrittenModel:
    """Drop multiples of earlier rows: a variable that is defined twice looks constrained.

    Dropping a row never invalidates a bound, and points are still judged on all rows.
    """
    seen: set[object] = set()

    def is_new(row: Row) -> bool:
        if not any(row.body.terms.values()):
            return True
        scale, unit = normalized(row.body)
        limits = sorted((limit - row.body.constant) / scale + 0.0 for limit in row[1:3])
        entries = [*unit.terms.items(), *zip(("lower", "upper"), limits, strict=True)]
        count = len(seen)
        seen.add(frozenset((key, f"{a:.13g}") for key, a in entries))
        return len(seen) > count

    nonlinear, linear = list(filter(is_new, model.nonlinear)), model.linear
    if any(row.lower == row.upper for row in nonlinear):
        kept = linear.lower != linear.upper
        kept[~kept] = [is_new(linear.row(number)) for number in np.flatnonzero(~kept).tolist()]
        linear = linear.where(kept)
    return replace(model, nonlinear=nonlinear, linear=linear)


class _Finder:
    """Rows are numbered with the nonlinear ones first."""

    def __init__(self, model: WrittenModel) -> None:
        self._model, self._graph = model, model.graph
        self._inner = [self._inside_functions(row.body) for row in model.nonlinear]
        self._in_functions = self._inside_functions(model.objective).union(*self._inner)
        # To get a point to the right side of a jump, the variables under it are moved.
        self._under_jumps = set(self._graph.variables_under(jumps_in(self._graph)))
        self._epigraphs = self._find_epigraphs()
        self.rows = {
            number: row
            for number, row in enumerate(model.nonlinear)
            if row.lower == row.upper or number in self._epigraphs
        }
        if self.rows:
            linear, first = model.linear, len(model.nonlinear)
            for number in np.flatnonzero(linear.lower == linear.upper).tolist():
                self.rows[first + number] = linear.row(number)

    def peel(self) -> list[tuple[int, int]]:
        """Return (row, variable) pairs; no variable is in a later row, so there is no cycle."""
        members = {number: self._members(number) for number in self.rows}
        homes: dict[int, set[int]] = defaultdict(set)
        for number, variables in members.items():
            for variable in variables:
                homes[variable].add(number)
        peeled, queue, queued = [], deque(self.rows), set(self.rows)
        while queue:
            number = queue.popleft()
            queued.remove(number)
            alone = [v for v in self._outputs(number) if len(homes[v]) == 1]
            if not alone:
                continue
            peeled.append((number, max(alone, key=self._preference)))
            for variable in members[number]:
                homes[variable].remove(number)
                if (
                    len(homes[variable]) == 1
                    and (last := next(iter(homes[variable]))) not in queued
                ):
                    queue.append(last)
                    queued.add(last)
        return peeled

    def nonlinear_ones(self, peeled: list[tuple[int, int]]) -> dict[int, int]:
        """Return the pairs worth substituting: linear rows are better left to HiGHS."""
        chosen: dict[int, int] = {}
        defined: set[int] = set()
        for number, variable in reversed(peeled):
            if any(node < 0 or node in defined for node in self.rows[number].body.terms):
                # Inside a function, a bound on the variable may be what proves a sign.
                if variable in self._in_functions and not self._bounds_follow(number, variable):
                    continue
                chosen[number] = variable
                defined.add(variable)
        return chosen

    def solved(self, number: int, variable: int) -> Sum:
        return _solved(self.rows[number], variable)

    def _inside_functions(self, body: Sum) -> set[int]:
        return set(self._graph.variables_under(node for node in body.terms if node < 0))

    def _members(self, number: int) -> set[int]:
        inner = self._inner[number] if number < len(self._inner) else set()
        return inner.union(node for node in self.rows[number].body.terms if node >= 0)

    def _outputs(self, number: int) -> list[int]:
        if number in self._epigraphs:
            return [self._epigraphs[number]]
        inner = self._inner[number] if number < len(self._inner) else set()
        return [
            node
            for node, coefficient in self.rows[number].body.terms.items()
            if node >= 0 and coefficient and node not in inner and not self._model.integer[node]
            if node not in self._under_jumps
        ]

    def _preference(self, variable: int) -> tuple[int, bool, bool]:
        low, high = self._graph.range(variable)
        open_ends = (low == -inf) + (high == inf)
        return (
            open_ends,
            variable not in self._in_functions,
            variable in self._model.objective.terms,
        )

    def _bounds_follow(self, number: int, variable: int) -> bool:
        return _within(
            self._graph.range_of(self.solved(number, variable)), self._graph.range(variable)
        )

    def _find_epigraphs(self) -> dict[int, int]:
        """Return the inequalities that alone hold back a variable of the objective."""
        model = self._model
        uses = np.bincount(model.linear.matrix.indices, minlength=len(model.variables))
        for row in model.nonlinear:
            uses[[node for node in row.body.terms if node >= 0]] += 1
        found = {}
        for number, row in enumerate(model.nonlinear):
            if isfinite(row.lower) == isfinite(row.upper):
                continue
            side = 1 if isfinite(row.upper) else -1
            for node, coefficient in row.body.terms.items():
                cost = model.objective.terms.get(node, 0.0)
                if node < 0 or side * coefficient * cost >= 0 or uses[node] > 1:
                    continue
                if model.integer[node] or node in self._in_functions:
                    continue
                low, high = self._graph.range(node)
                allowed = (low, inf) if cost > 0 else (-inf, high)
                if _within(self._graph.range_of(_solved(row, node)), allowed):
                    found[number] = node
                    break
        return found


def _solved(row: Row, variable: int) -> Sum:
    """Return the variable's value where the row is tight."""
    limit = row.upper if isfinite(row.upper) else row.lower
    others = {node: a for node, a in row.body.terms.items() if node != variable}
    return Sum(others, row.body.constant - limit).times(-1 / row.body.terms[variable])


def _within(inner: Interval, outer: Interval) -> bool:
    return outer[0] <= inner[0] and inner[1] <= outer[1]
