"""The hull of each period, by column generation, and the Lagrangian cuts that prove its bound.

A period's convex running cost and its concave investment cost nearly offset each other, so the hull
of their sum is far tighter than a secant for each term. The restricted master mixes known points of
each period, and its duals are prices. Local descents find points until those prices are steady.
Exact pricing then proves a cut, and finds the points that the descents have missed.

References
----------
A. M. Geoffrion, Lagrangean relaxation for integer programming, Mathematical Programming Study 2
(1974).

P. Wentges, Weighted Dantzig-Wolfe decomposition for linear mixed-integer programming, International
Transactions in Operational Research 4 (1997).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.algorithms.periods.assignment import Assignment
from pyomo_revconvex.algorithms.periods.master import BendersMaster
from pyomo_revconvex.algorithms.periods.period import Period, Points
from pyomo_revconvex.algorithms.periods.pool import PooledLp
from pyomo_revconvex.algorithms.periods.pricing import LiftedPricing, Pricing, SecantPricing
from pyomo_revconvex.algorithms.periods.shaving import Shaving
from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.core.cuts import LocalCut
from pyomo_revconvex.core.solution import Solution
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.run import suppress_trouble
from pyomo_revconvex.subsolvers.blocks.restricted_master import Mixture, RestrictedMaster


class HullPrices(NamedTuple):
    """The prices of all periods' priced columns, and the least that the rest costs at those."""

    values: Floats
    rest: float

    def toward(self, other: HullPrices, step: float) -> HullPrices:
        values = self.values + step * (other.values - self.values)
        return HullPrices(values, self.rest + step * (other.rest - self.rest))


class HullState(NamedTuple):
    """What one round leaves for the next: the best prices, and each period's points."""

    centre: HullPrices
    points: list[Points]


class Hulls:
    """The periods of a master, and the terms that are left out of them.

    `errors` are about what each nonconvex term hides from the master's bound.
    """

    def __init__(self, master: BendersMaster, assignment: Assignment, errors: Floats) -> None:
        self.master, problem = master, master.problem
        owners, is_cost = assignment.periods(errors), assignment.is_cost
        self.left_out = [term for term in problem.nonconvex if owners[term.result] < 0]
        self.periods = [
            Period(master, number, owners == number, is_cost)
            for number in range(len(master.blocks.linking_by_period))
        ]
        self.priced = np.concatenate([period.priced for period in self.periods])
        self._ends = np.cumsum([len(period.priced) for period in self.periods])[:-1]
        cost = problem.cost.copy()
        for period in self.periods:
            cost[period.columns[len(period.priced) :]] = 0.0
        self._linear = replace(problem, cost=cost)
        self.random = np.random.default_rng(0)

    def by_period(self, values: Floats) -> list[Floats]:
        return np.split(values, self._ends)

    def rest(self, lp: PooledLp) -> Problem:
        """Return the linear problem without the periods, and with the LP's rows for other terms."""
        data, rows = lp.program.data, self._rows_of_rest(lp)
        limits = data.row_lower[rows], data.row_upper[rows]
        matrix = data.matrix()[rows]
        return replace(self._linear, matrix=matrix, row_lower=limits[0], row_upper=limits[1])

    def _rows_of_rest(self, lp: PooledLp) -> Indices:
        data = lp.program.data
        is_result = np.isin(data.columns, [term.result for term in self.left_out])
        sizes = data.largest_by_row(np.where(is_result, data.values, 0.0))
        is_kept = (sizes > 0) & np.isfinite(data.row_upper)
        is_kept[: len(self._linear.row_lower)] = True
        return np.flatnonzero(is_kept)

    def first_state(self, lp: PooledLp, solution: Solution) -> HullState:
        """Start from the prices at which the hulls give at least the bound of this LP."""
        problem, x, rows = self.master.problem, solution.x, self._rows_of_rest(lp)
        rows = rows[rows < len(solution.duals)]
        net = problem.cost - lp.program.data.matrix()[rows].T @ solution.duals[rows]
        values = np.zeros(len(self.priced))
        columns, firsts = np.unique(self.priced, return_index=True)
        values[firsts] = net[columns]
        rest = float(self._linear.cost @ x - values @ x[self.priced]) + problem.offset
        return HullState(HullPrices(values, rest), [*map(Points, self.periods)])


class HullRound:
    """Steadies the prices within the box of `rest`, whose LP has the solution x and this bound.

    `value` is then about the bound that the hulls can give, and `x` the mixture that costs this.
    """

    def __init__(
        self, hulls: Hulls, state: HullState, rest: Problem, x: Floats, bound: float
    ) -> None:
        self._hulls, self._periods, self._search = hulls, hulls.periods, hulls.master.search
        self._box, self._bound, self._centre = (rest.lower, rest.upper), bound, state.centre
        self._least_gap = self._search.gap_at(self._search.incumbent)
        self._pricings: list[Pricing] = []
        x = np.clip(x, *self._box)
        self._points = [
            self._first_points(*each, x)
            for each in zip(hulls.periods, state.points, self._own(state.centre), strict=True)
        ]
        units = self._units(x)
        self._radii = (
            parameters.PRICE_RADIUS * (self._search.incumbent - bound) / units[hulls.priced]
        )
        self._restricted = RestrictedMaster(
            rest,
            [period.priced for period in hulls.periods],
            units,
            parameters.MIXTURE_COST_UNIT * self._least_gap,
            self._search.context,
        )
        # The period and the number of each column of the restricted master, in its order.
        self._columns: dict[tuple[int, int], None] = {}
        self._add_columns(self._centre, parameters.FIRST_MIXTURE_COLUMNS)
        mixture = self._steady()
        self.value, self.x, self._spreads = mixture.value, mixture.x, np.zeros(len(x))
        for period, points, used in zip(
            self._periods, self._points, self._used(mixture), strict=True
        ):
            weights, rows = np.array([*used.values()]), points.rows[[*used]]
            self.x[period.columns] = mean = weights @ rows
            self._spreads[period.columns] = weights @ np.abs(rows - mean) / units[period.columns]

    @property
    def state(self) -> HullState:
        return HullState(self._centre, self._points)

    @property
    def is_complete(self) -> bool:
        """Whether every period has been priced to its tolerance."""
        return all(each.nodes < parameters.MOST_PRICING_NODES for each in self._pricings)

    def price(self) -> list[LocalCut]:
        """Price each period exactly, and return the Lagrangian cuts."""
        self._recentre()
        cutoff = self._search.cutoff
        spare = self._estimate(self._centre) - cutoff
        # Where the box may be pruned, the cuts must be as exact as that needs.
        wanted = self._least_gap if spare >= 0 else max(cutoff - self._bound, -2 * spare)
        tolerance = max(parameters.PRICING_ACCURACY * wanted, parameters.SPARE_SHARE * spare)
        for period, points, prices in zip(
            self._periods, self._points, self._own(self._centre), strict=True
        ):
            period.set_prices(prices)
            kind = SecantPricing if period.costs else LiftedPricing
            self._pricings.append(kind(period, points, self._box, tolerance / len(self._periods)))
        self._run_all(dict(enumerate(self._pricings)))
        return [cut for each in self._pricings if (cut := each.cut())]

    def shave(self, greatest: Callable[[Floats], float], lower: Floats, upper: Floats) -> None:
        """After pricing, shrink the box in place. `greatest` bounds a cost under the cutoff."""
        searches = {
            number: Shaving(self._pricings[number], level)
            for number, period in enumerate(self._periods)
            if len(period.arguments) and math.isfinite(level := greatest(period.cost))
        }
        self._run_all(searches)
        for each in searches.values():
            lower[each.columns] = np.maximum(lower[each.columns], each.lower)
            upper[each.columns] = np.minimum(upper[each.columns], each.upper)

    def split(self, lower: Floats, upper: Floats) -> tuple[int, float] | None:
        """Return the column and the value at which to split the mixture's worst term."""
        exact, x = self._hulls.master.with_exact_terms(self.x), self.x
        margins = parameters.LEAST_MIXTURE_SPLIT * (upper - lower)
        is_inside = (lower + margins < x) & (x < upper - margins)
        owned = [(each.problem.nonconvex, each.cost) for each in self._periods]
        errors = np.zeros(len(x))
        for terms, cost in (*owned, (self._hulls.left_out, self._hulls.master.problem.cost)):
            for _, result, args, sign in terms:
                column = max(args, key=self._spreads.item)
                errors[column] += sign * (exact[result] - x[result]) * abs(cost[result])
        column = int(np.nan_to_num(errors * is_inside).argmax())
        least = tolerances.NEGLIGIBLE_GAP_SHARE * self._least_gap
        return (column, x.item(column)) if is_inside[column] and errors[column] > least else None

    def _own(self, prices: HullPrices) -> list[Floats]:
        return self._hulls.by_period(prices.values)

    def _first_points(self, period: Period, known: Points, prices: Floats, x: Floats) -> Points:
        """Return the known points in the box, with descents from those that it has cut off."""
        (lower, upper), best = self._box, self._hulls.master.best
        points = known.within(lower, upper, prices)
        period.set_prices(prices)
        for start in known.outside(lower, upper, prices):
            if (found := period.descend(start, lower, upper, self._least_gap)) is not None:
                points.add(found)
        points.add(period.point_near(x))
        if best is not None and ((lower <= best) & (best <= upper))[period.priced].all():
            points.add(best, is_checked=True)
        return points

    def _units(self, x: Floats) -> Floats:
        """Return about how far each column may move, but no less than a part of its size."""
        best, widths = self._hulls.master.best, self._box[1] - self._box[0]
        sizes = np.abs(x) if best is None else np.maximum(np.abs(x), np.abs(best))
        units = np.maximum(np.where(widths < math.inf, widths, sizes), sizes / 10)
        return np.where(units > 0, units, 1.0)

    def _values(self, prices: HullPrices) -> list[Floats]:
        return [*map(Points.values, self._points, self._own(prices))]

    def _estimate(self, prices: HullPrices) -> float:
        """Return the bound at these prices, if no period has a better point than those known."""
        return prices.rest + sum(float(values.min()) for values in self._values(prices))

    def _accuracy(self, value: float) -> float:
        """Return how near to this value of the hulls a bound must come, to decide the box."""
        return parameters.PRICE_ACCURACY * max(
            abs(self._search.cutoff - value), self._least_gap / 2
        )

    def _add_columns(self, prices: HullPrices, count: int) -> None:
        """Give the restricted master each period's best points at these prices."""
        for number, values in enumerate(self._values(prices)):
            best = values.argsort(kind="stable")[:count].tolist()
            if new := [each for each in best if (number, each) not in self._columns]:
                self._columns |= dict.fromkeys((number, each) for each in new)
                self._restricted.add_columns(number, self._points[number].rows[new])

    def _mixture(self, gap: float = 0.0) -> Mixture:
        costs = [points.costs() for points in self._points]
        chosen = np.array([costs[number][each] for number, each in self._columns])
        return self._restricted.solve(chosen, self._centre.values, self._radii, gap)

    def _used(self, mixture: Mixture) -> list[dict[int, float]]:
        """Return for each period the weight of each point in the mixture, the largest first."""
        used: list[dict[int, float]] = [{} for _ in self._periods]
        columns, weights = list(self._columns), mixture.weights
        for place in (-weights).argsort(kind="stable")[: (weights > 0).sum()].tolist():
            used[columns[place][0]][columns[place][1]] = weights.item(place)
        return used

    def _steady(self) -> Mixture:
        """Move the centre to better prices, until the known points promise little more."""
        calm, rise = 0, 0.0
        for _ in range(parameters.MOST_PRICE_STEPS):
            mixture = self._mixture()
            latest = HullPrices(mixture.prices, mixture.rest)
            prices = self._centre.toward(latest, parameters.PRICE_STEP)
            self._find_points(prices, self._used(mixture), max(rise, 0.0))
            self._add_columns(prices, 2)
            self._add_columns(latest, 2)
            estimate = self._estimate(self._centre)
            if (found := self._estimate(prices)) > estimate:
                estimate, self._centre = found, prices
            if (rise := mixture.value - estimate) > self._accuracy(mixture.value):
                calm = 0
            elif mixture.is_held and estimate < self._search.cutoff:
                self._radii = 2 * self._radii
            elif (calm := calm + 1) == parameters.CALM_PRICE_STEPS:
                break
        return mixture

    def _recentre(self) -> None:
        """Move the prices into the middle of those that are about as good.

        The simplex method ends at prices under which many distant points tie. The unknown points
        beside those are then better still, and would spoil the bound.
        """
        centre, room = self._centre, self._accuracy(self.value)
        least, middle = self._estimate(centre) - room, centre
        self._add_columns(centre, parameters.FIRST_MIXTURE_COLUMNS)
        with suppress_trouble():
            for _ in range(parameters.MOST_CENTRINGS):
                found = self._mixture(room)
                if self._estimate(middle := HullPrices(found.prices, found.rest)) >= least:
                    break
                self._add_columns(middle, parameters.FIRST_MIXTURE_COLUMNS)
        steps = (centre.toward(middle, 0.7**power) for power in range(6))
        self._centre = next((each for each in steps if self._estimate(each) >= least), centre)

    def _find_points(self, prices: HullPrices, used: list[dict[int, float]], rise: float) -> None:
        """Descend from some points of each period, and query the one that counts most."""
        random, queries = self._hulls.random, {}
        slack = parameters.PRICE_ACCURACY * rise / len(self._periods)
        for number, own in enumerate(self._own(prices)):
            period, points = self._periods[number], self._points[number]
            starts = [*used[number]]
            if random.random() < parameters.EXPLORING_SHARE or not starts:
                starts = points.values(own).argsort(kind="stable").tolist()
            known = [points.whole(starts[int(len(starts) * random.random() ** 2)])]
            best = points.whole(int(points.values(own).argmin()))
            period.set_prices(own)
            for start in known + (self._perturbed(best, period.arguments) if rise else []):
                if (x := period.descend(start, *self._box, slack)) is not None:
                    points.add(x)
            wanted = (*used[number], int(points.values(own).argmin()))
            if unchecked := [each for each in wanted if not points.is_checked[each]]:
                queries[number] = unchecked[0]
        self._check(queries)

    def _perturbed(self, x: Floats, arguments: Indices) -> list[Floats]:
        """Return x with some arguments drawn anew, if any is. Half of the draws are lower bounds.

        Descents from known points alone miss the minima in which other technologies are used.
        """
        random, (lower, upper) = self._hulls.random, self._box
        moved = arguments[random.random(len(arguments)) < parameters.PERTURBED_SHARE]
        places = np.maximum(random.uniform(-1.0, 1.0, len(moved)), 0.0) ** 2
        x[moved] = lower[moved] + places * (upper - lower)[moved]
        return [x] if len(moved) else []

    def _check(self, queries: Mapping[int, int]) -> dict[int, Floats]:
        """Query one point of each of some periods, and return those with their true values."""
        wholes = {number: self._points[number].whole(each) for number, each in queries.items()}
        checked = self._hulls.master.blocks.query_periods(wholes)
        for number, x in checked.items():
            self._points[number].set(queries[number], x, is_checked=True)
        return checked

    def _run_all(self, searches: Mapping[int, Pricing | Shaving]) -> None:
        """Run the searches of some periods in turn, so that their queries come in rounds."""
        running = list(searches)
        while running:
            found = {number: searches[number].next_point() for number in running}
            checked = self._check({n: each for n, each in found.items() if each is not None})
            for number, x in checked.items():
                searches[number].record(x)
            running = list(checked)
