"""The ranges that variables have where a disjunct is chosen, and where it is not."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.detect.graph.nodes import Row, Sum
from pyomo_revconvex.detect.graph.written import linear_rows
from pyomo_revconvex.detect.read.disjunctive.tree import Alternative, Choice, Nesting
from pyomo_revconvex.functions import Interval, intervals
from pyomo_revconvex.tighten.rows import RowPropagator


class DisjunctBoxes:
    """A box for each branch, which holds every feasible point at which that branch is chosen."""

    def __init__(self, tree: Nesting, outer: Callable[[int], Interval]) -> None:
        self._tree, self._outer = tree, outer
        self._own: dict[Alternative, dict[int, Interval]] = defaultdict(dict)
        self._empty: set[Alternative] = set()
        self._choice_of = {branch: choice for choice in tree.choices for branch in choice.branches}

    def is_empty(self, branch: Alternative | None) -> bool:
        while branch and branch not in self._empty:
            branch = branch.parent
        return branch is not None

    def rule_out(self, branch: Alternative) -> None:
        self._empty.add(branch)

    def range(self, branch: Alternative | None, column: int) -> Interval:
        while branch and column not in self._own[branch]:
            branch = branch.parent
        return self._own[branch][column] if branch else self._outer(column)

    def range_without(self, branch: Alternative, total: Sum) -> Interval:
        """Return the range of a sum where the branch is not chosen, so that some other one is."""
        others: list[Alternative] = []
        while branch.parent:
            choice = self._choice_of[branch]
            others += (each for each in self._possible(choice) if each is not branch)
            branch = branch.parent
        if not 0 < len(others) <= parameters.MOST_DISJUNCTS_COMPARED:
            others = [self._tree.root]
        return _hull([self._range_of(other, total) for other in others])

    def narrow(self, branch: Alternative, rows: list[Row]) -> None:
        """Narrow a branch's box by linear rows that hold in it."""
        columns = list(dict.fromkeys(column for row in rows for column in row.body.terms))
        box = {column: self.range(branch, column) for column in columns}
        longer = []
        for row in rows:
            if (only := row.body.only_term()) and only[1]:
                ends = sorted((end - row.body.constant) / only[1] for end in (row.lower, row.upper))
                box[only[0]] = max(box[only[0]][0], ends[0]), min(box[only[0]][1], ends[1])
            elif row.body.terms:
                longer.append(row)
        if longer and all(low <= high for low, high in box.values()):
            box = _propagated(box, longer)
        for column, (low, high) in box.items():
            if low - high > tolerances.CLEARLY_CROSSED * max(abs(low), abs(high), 1.0):
                self.rule_out(branch)
            # Where the ends cross only just, the rows decide.
            self._own[branch][column] = min(low, high), max(low, high)

    def join(self) -> None:
        """Narrow each box to what the choices in it leave, the innermost first."""
        for choice in reversed(self._tree.choices):
            if branches := self._possible(choice):
                shared = set.intersection(*(set(self._own[branch]) for branch in branches))
                for column in shared:
                    hull = _hull([self._own[branch][column] for branch in branches])
                    low, high = intervals.intersect(self.range(choice.parent, column), hull)
                    if low <= high:
                        self._own[choice.parent][column] = low, high

    def _possible(self, choice: Choice) -> list[Alternative]:
        return [branch for branch in choice.branches if branch not in self._empty]

    def _range_of(self, branch: Alternative, total: Sum) -> Interval:
        ends = [sorted(a * end for end in self.range(branch, n)) for n, a in total.terms.items()]
        return padded_sum([(total.constant, total.constant), *((low, high) for low, high in ends)])


def padded_sum(parts: list[Interval]) -> Interval:
    """Return the range of a sum, widened by its rounding."""
    ends = []
    for side, sign in enumerate((-1, 1)):
        terms = [part[side] for part in parts if part[side]]
        padding = tolerances.CANCELLED * sum(map(abs, terms)) if len(terms) > 1 else 0.0
        end = sum(terms) + sign * padding
        ends.append(end if math.isfinite(end) else sign * math.inf)
    return ends[0], ends[1]


def _hull(ranges: list[Interval]) -> Interval:
    return min(low for low, _ in ranges), max(high for _, high in ranges)


def _propagated(box: dict[int, Interval], rows: list[Row]) -> dict[int, Interval]:
    places = {column: place for place, column in enumerate(box)}
    bodies = (Sum({places[n]: a for n, a in r.body.terms.items()}, r.body.constant) for r in rows)
    local = linear_rows([r._replace(body=b) for r, b in zip(rows, bodies, strict=True)], len(box))
    propagator = RowPropagator(local.matrix, local.lower, local.upper)
    lower, upper = np.array(list(box.values())).T
    for _ in range(parameters.ROW_PROPAGATION_PASSES):
        low, high = propagator.implied(lower, upper, tolerances.CANCELLED)
        # A step within the padding would only make an exact end inexact.
        low = np.where(low - lower > tolerances.ROUNDING * np.abs(low), low, lower)
        high = np.where(upper - high > tolerances.ROUNDING * np.abs(high), high, upper)
        is_last = (low > high).any() or ((low == lower).all() and (high == upper).all())
        lower, upper = low, high
        if is_last:
            break
    return dict(zip(box, zip(lower.tolist(), upper.tolist(), strict=True), strict=True))
