"""One period as its hull sees it: its columns of the master, its LP, and its known points.

The LP has most of the master's linear rows, the pools of the period's blocks and the period's own
terms. Every point of the model is a point of it, so a bound on it at any prices is a valid cut.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.algorithms.periods.master import BendersMaster
from pyomo_revconvex.algorithms.spatial.branching import Brancher
from pyomo_revconvex.algorithms.spatial.secant import ConcaveCosts
from pyomo_revconvex.arrays import Flags, Floats, Indices, with_room
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.tighten.fbbt import Fbbt


class Period:
    """The `priced` columns come first. The others stand only in the cost, which is their price.

    If all its nonconvex terms are concave costs, those are `costs` and have no rows in the LP.
    """

    def __init__(self, master: BendersMaster, number: int, is_own: Flags, is_cost: Flags) -> None:
        whole, self._master = master.problem, master
        nonconvex = tuple(term for term in whole.nonconvex if is_own[term.result])
        convex = tuple(term for term in whole.convex if is_own[term.result])
        problem = replace(whole, nonconvex=nonconvex, convex=convex, either_or=())
        used = [pool.columns for pool in master.pools_of(number)]
        used += [np.array([*term.args, term.result]) for term in (*nonconvex, *convex)]
        columns = np.unique(np.concatenate(used))
        self.problem = problem = _without_other_definitions(problem, columns)
        self.costs = ConcaveCosts(problem) if problem.has_only_concave_costs else None
        if not all(is_cost[term.result] for term in nonconvex):
            self.costs = None
        self.lp = master.new_lp(replace(problem, nonconvex=()) if self.costs else problem, number)
        self.priced, unpriced = columns[~is_cost[columns]], columns[is_cost[columns]]
        self.columns: Indices = np.append(self.priced, unpriced)
        self.own_cost, self.brancher = (
            whole.cost[unpriced],
            Brancher(problem, whole.lower, whole.upper),
        )
        # The columns that its search splits.
        split = np.unique([arg for term in nonconvex for arg in term.args]).astype(np.intp)
        self.arguments: Indices = self.costs.forms if self.costs else split
        self.fbbt = Fbbt(problem, master.search.context)
        self._terms = master.terms_of(problem)
        # The cost on all the master's columns, at the present prices.
        self.cost = np.zeros(len(whole.cost))

    def set_prices(self, prices: Floats) -> None:
        self.cost[self.columns] = np.append(prices, self.own_cost)
        self.lp.program.set_cost(self.cost)

    def set_slopes(self, slopes: Floats) -> None:
        """Put these slopes into the LP's cost, in place of the concave `costs`."""
        assert self.costs is not None
        cost = self.cost.copy()
        cost[self.costs.results] = 0.0
        cost[self.costs.forms] += slopes
        self.lp.program.set_cost(cost)

    def point_near(self, x: Floats) -> Floats:
        """Return an LP's solution with exact terms, and with the values that the pools give."""
        return self.lp.with_pooled_values(self._terms(x))

    def descend(self, x: Floats, lower: Floats, upper: Floats, slack: float) -> Floats | None:
        """Return the lowest point under the tangents at x, or under those at that point."""
        found, args = None, self.problem.arguments
        for _ in range(parameters.PRICING_DESCENT_STEPS):
            if not self._linearize(x := np.clip(x, lower, upper), lower, upper):
                break
            if not (solution := self.lp.minimize(slack=slack)).is_optimal:
                break
            start, x = x, (found := solution.x)
            if np.allclose(x[args], start[args], rtol=parameters.SETTLED_DESCENT, atol=0.0):
                break
        return None if found is None else self.point_near(found)

    def _linearize(self, x: Floats, lower: Floats, upper: Floats) -> bool:
        if self.costs is None:
            return self.lp.linearize(x, lower, upper)
        forms = self.costs.forms
        self.lp.set_box(lower, upper)
        self.set_slopes(slopes := self.costs.slopes_at(x[forms], lower[forms], upper[forms]))
        return bool(np.isfinite(slopes).all())


def _without_other_definitions(problem: Problem, own: Indices) -> Problem:
    """Drop the equations that only define other columns than these, such as later capacities."""
    pattern, is_equation = abs(problem.matrix.sign()), problem.row_lower == problem.row_upper
    is_kept = np.ones(len(is_equation), bool)
    while True:
        is_single = pattern.T @ is_kept == 1
        is_single[own] = False
        # With several such columns the row may be a sum of builds, whose signs limit the rest.
        if not (is_dropped := is_kept & is_equation & (pattern @ is_single == 1)).any():
            return problem.with_rows(np.flatnonzero(is_kept))
        is_kept &= ~is_dropped


class Points:
    """The known points of a period, on its columns: the columns of its column generation.

    Until a point `is_checked` by a query, its blocks' values are the least that the pools allow.
    """

    def __init__(self, period: Period) -> None:
        self._period, self._count = period, 0
        self._rows = np.empty((0, len(period.columns)))
        self._is_checked = np.empty(0, bool)
        places = np.zeros(len(period.cost), np.intp)
        places[period.columns] = np.arange(len(period.columns))
        self._pools = [(pool, places[pool.columns]) for pool in period.lp.pools]
        self._arguments = places[period.problem.arguments]
        # How many cuts of each pool the unchecked points have seen.
        self._seen = [0] * len(self._pools)

    def __len__(self) -> int:
        return self._count

    @property
    def rows(self) -> Floats:
        return self._rows[: self._count]

    @property
    def is_checked(self) -> Flags:
        return self._is_checked[: self._count]

    def add(self, x: Floats, *, is_checked: bool = False) -> None:
        self._count += 1
        self._rows = with_room(self._rows, self._count)
        self._is_checked = with_room(self._is_checked, self._count)
        self.set(self._count - 1, x, is_checked=is_checked)

    def set(self, number: int, x: Floats, *, is_checked: bool) -> None:
        self._rows[number], self._is_checked[number] = x[self._period.columns], is_checked

    def whole(self, number: int) -> Floats:
        """Return a point on all the master's columns, with zero in those of other periods."""
        x = np.zeros(len(self._period.cost))
        x[self._period.columns] = self._rows[number]
        return x

    def outside(self, lower: Floats, upper: Floats, prices: Floats) -> list[Floats]:
        """Return the best few points outside a box, each nearest to another part of its surface."""
        places, is_inside = self._places_in(lower, upper)
        numbers = np.flatnonzero(~is_inside)
        numbers = numbers[self.values(prices)[numbers].argsort(kind="stable")]
        cells = np.nan_to_num(np.ceil(3 * places[numbers].clip(0, 1) - tolerances.NUDGE))
        firsts = (
            np.sort(np.unique(cells, axis=0, return_index=True)[1]) if len(numbers) else numbers
        )
        return [*map(self.whole, numbers[firsts[: parameters.DESCENTS_FROM_OUTSIDE]])]

    def _places_in(self, lower: Floats, upper: Floats) -> tuple[Floats, Flags]:
        """Return each argument as a fraction of its range, and whether all of a point's are in."""
        args = self._period.columns[self._arguments]
        places = (self.rows[:, self._arguments] - lower[args]) / (upper - lower)[args]
        return places, (np.abs(places - 0.5) > 0.5 + tolerances.REPAIRABLE).sum(axis=1) == 0

    def within(self, lower: Floats, upper: Floats, prices: Floats) -> Points:
        """Return the points whose arguments are in a box; of many, the best at these prices."""
        values = self.values(prices)
        kept = np.flatnonzero(self._places_in(lower, upper)[1] & np.isfinite(values))
        kept = kept[values[kept].argsort(kind="stable")[: parameters.MOST_PERIOD_POINTS]]
        part = Points(self._period)
        part._rows, part._is_checked, part._count = (
            self.rows[kept],
            self.is_checked[kept],
            len(kept),
        )
        part._seen = self._seen.copy()
        return part

    def costs(self) -> Floats:
        """Return what each point costs beside its priced columns."""
        rows, unchecked = self.rows, np.flatnonzero(~self.is_checked)
        for number, (pool, places) in enumerate(self._pools):
            if len(pool) > self._seen[number] and len(unchecked):
                values = pool.values(rows[np.ix_(unchecked, places[:-1])], self._seen[number])
                rows[unchecked, places[-1]] = np.maximum(rows[unchecked, places[-1]], values)
            self._seen[number] = len(pool)
        return np.einsum("ij,j", rows[:, len(self._period.priced) :], self._period.own_cost)

    def values(self, prices: Floats) -> Floats:
        values = self.costs() + np.einsum("ij,j", self.rows[:, : len(prices)], prices)
        return np.where(np.isnan(values), np.inf, values)
