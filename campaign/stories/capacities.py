"""A few sizes with concave costs, which link blocks that are simple once the sizes are fixed.

The best use of given sizes has a closed form, whose cost is linear between known planes. A concave
cost is then least where planes meet, so each answer is the best of a list of plans.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations, product
from random import Random
from typing import NamedTuple

import numpy as np

from campaign.cases import Case, Expression, Row, Variable, affine, call, total
from campaign.stories.parts import FREE, POSITIVE, amount, story, weighted
from pyomo_revconvex.arrays import Floats

# Whole multiples and quarters of these are exact as floats, so that ties survive the scaling.
_UNITS = (1, 1, 0.125, 20, 250, 1e3, 5e4)
# Planes have small whole numbers and quarters in them, so a smaller difference is rounding.
_NOISE = 1e-9
# As tight as the reference is, when it measures the answer.
_EXACT = 1e-11
_BISECTIONS = 60


class _Plans:
    """A model in the making, with each variable's value in every plan that may be optimal.

    Data and values are given in small numbers, and the variables count `unit` times as much.
    """

    def __init__(self, rng: Random) -> None:
        self.rng, self.unit = rng, rng.choice(_UNITS)
        self.money = rng.choice([1, amount(rng, -1, 6)])
        self._variables: list[Variable] = []
        self._values: list[Floats] = []
        self._rows: list[Row] = []

    def add(self, values: Floats, upper: float = math.inf, lower: float = 0) -> Expression:
        variable = Variable(lower * self.unit, upper * self.unit)
        return self._new(variable, values * self.unit) * (1 / self.unit)

    def require(self, body: Expression, lower: float = -math.inf, upper: float = math.inf) -> None:
        # Dividing by the unit and multiplying again must not leave 0.999... in a row.
        weights = np.round(np.multiply(body.weights, self.unit), 12)
        self._rows.append(Row(affine(weights), lower * self.unit, upper * self.unit))

    def limit_spending(self, spending: Expression, most: float) -> None:
        self._rows.append(Row(spending * self.money, upper=most * self.money))

    def named(self, form: Expression) -> Expression:
        """Return a new variable that a row makes equal to a form that is never negative."""
        variable = self.add(self.at(form), lower=self.rng.choice([0, 0, -math.inf]))
        self.require(variable - form, 0, 0)
        return variable

    def billed(self, cost: Expression) -> Expression:
        """Return the cost, or now and then a variable for it, with a row to define that."""
        if self.rng.random() < 0.8:
            return cost
        values = self.at(cost) * self.money
        bill = self._new(POSITIVE if values.min() >= 0 else FREE, values)
        self._rows.append(Row(bill - cost * self.money, 0, 0))
        return bill * (1 / self.money)

    def at(self, expression: Expression) -> Floats:
        return expression.over(np.array(self._values))

    def case(self, cost: Expression, *, is_unbounded: bool = False) -> Case:
        model = self._variables, cost * self.money, self._rows
        points = np.array(self._values).T
        values, violations = Case(*model).measure(points)
        values = np.where(violations <= _EXACT, values, np.inf)
        if np.isinf(values).all():
            return story(*model, "infeasible")
        return story(*model, "unbounded" if is_unbounded else points[values.argmin()])

    def _new(self, variable: Variable, values: Floats) -> Expression:
        self._variables.append(variable)
        self._values.append(values)
        return affine([0] * (len(self._values) - 1) + [1])


def _rising(rng: Random, size: Expression) -> Expression:
    """Return a cost with economies of scale."""
    existing, exponent = rng.choice([0, 0, 0, 1, 4]), rng.choice([0.5, 0.6, 0.8])
    shape = rng.choice([((size + existing) * 0.25) ** exponent] * 3 + [call("log", size + 1)])
    return shape * rng.choice([2, 4, 4, 7, 12]) + size * rng.choice([0, 0, 0.5, 1])


def _concave(rng: Random, size: Expression) -> Expression:
    """Return a cost that may rise, fall, or rise and then fall."""
    rising, subsidy = _rising(rng, size), size * rng.choice([0.5, 1, 3])
    hump = size * rng.randint(1, 6) - size**2 * rng.choice([0.1, 0.25, 0.5])
    return rng.choice([rising, rising, rising - subsidy, hump, size**1.5 * -0.3])


def _corners(planes: Floats, tops: Sequence[float]) -> tuple[Floats, Floats]:
    """Return where planes meet in the box from 0 to `tops`, and which of them pass through each.

    A plane is a row of its weights, followed by its right-hand side.
    """
    count = len(tops)
    sides = [np.column_stack([np.eye(count), ends]) for ends in (np.zeros(count), tops)]
    planes = np.unique(np.vstack([planes, *sides]), axis=0)
    planes = planes[planes[:, :-1].any(axis=1)]
    systems = planes[list(combinations(range(len(planes)), count))]
    systems = systems[np.abs(np.linalg.det(systems[..., :-1])) > _NOISE]
    points = np.linalg.solve(systems[..., :-1], systems[..., -1:])[..., 0]
    # A root magnifies what rounding leaves of a zero.
    points = np.where(np.abs(points - points.round()) < _NOISE, points.round(), points)
    points = points[((points >= 0) & (points <= np.add(tops, _NOISE))).all(axis=1)]
    points = points[np.unique(points.round(9), axis=0, return_index=True)[1]]
    return points, np.abs(points @ planes[:, :-1].T - planes[:, -1]) < _NOISE


class _Hour(NamedTuple):
    """A demand, met by the plants from the cheapest up, and then by at most `backup` of imports."""

    demand: float
    yields: list[float]
    prices: list[float]
    backup: float

    def merit_order(self) -> list[int]:
        return [i for i in np.argsort(self.prices, kind="stable").tolist() if self.yields[i]]

    def planes(self) -> list[list[float]]:
        """Return where each plant starts to run, and where the imports run out."""
        weights, planes = [0.0] * len(self.yields), []
        for plant in self.merit_order():
            weights[plant] = self.yields[plant]
            planes.append([*weights, self.demand])
        return [*planes, [*weights, max(0, self.demand - self.backup)]]


def _hours(rng: Random, plants: int) -> list[_Hour]:
    """Return hours that are copies, alike in shape, or so different that some have no plant."""
    yields = rng.choice([[1], [0.5, 0.75, 1], [0, 0, 0.25, 0.5, 1, 1]])
    backups = rng.choice([[0], [0], [math.inf], [0, 2, math.inf]])
    fuel, swing = [rng.choice([0, 0.5, 0.5, 1, 2]) for _ in range(plants)], rng.choice([0, 1])
    hours = [
        _Hour(
            rng.choice([0, *range(2, 13)]),
            [rng.choice(yields) for _ in range(plants)],
            [price + swing * rng.choice([0, 0.5, 1]) for price in fuel],
            rng.choice(backups),
        )
        for _ in range(rng.randint(3, 9 - plants))
    ]
    return hours + rng.choices(hours, k=rng.choice([0, 0, 3]))


def _plant_sizes(rng: Random, hours: Sequence[_Hour]) -> tuple[list[float], Floats, Floats]:
    """Return the plants' upper bounds, and the corners of the cost of running them."""
    uppers = [rng.choice([math.inf, math.inf, 6, 10, 30]) for _ in hours[0].yields]
    # At the least yield this size meets any demand alone, and a larger one only costs more.
    ample = 4 * max(hour.demand for hour in hours)
    tops = [ample if math.isinf(upper) else upper for upper in uppers]
    return uppers, *_corners(np.vstack([hour.planes() for hour in hours]), tops)


def _dispatch(
    plans: _Plans, hours: Sequence[_Hour], sizes: Sequence[Expression], values: Floats
) -> Expression:
    """Add a block for each hour, and return the cost of running them all."""
    costs, has_surplus = [], plans.rng.random() < 0.5
    for hour in hours:
        left, outputs = np.full(len(values), float(hour.demand)), []
        for plant in hour.merit_order():
            made = np.minimum(left, hour.yields[plant] * values[:, plant])
            left = left - made
            outputs.append(plans.add(made))
            plans.require(outputs[-1] - sizes[plant] * hour.yields[plant], upper=0)
            costs.append(outputs[-1] * hour.prices[plant])
        if hour.backup or not outputs:
            outputs.append(plans.add(np.minimum(left, hour.backup), hour.backup))
            # No plant costs more, so imports come last.
            costs.append(outputs[-1] * plans.rng.choice([3, 5, 20]))
        plans.require(total(outputs), hour.demand, math.inf if has_surplus else hour.demand)
    return total(costs)


def merit_order(rng: Random) -> Case:
    """Return plants to size for several hours, in which small sizes are often infeasible."""
    plans, hours = _Plans(rng), _hours(rng, rng.randint(2, 4))
    uppers, values, _ = _plant_sizes(rng, hours)
    sizes = [plans.add(column, upper) for column, upper in zip(values.T, uppers, strict=True)]
    cost = _dispatch(plans, hours, sizes, values)
    for size, upper in zip(sizes, uppers, strict=True):
        cost += plans.billed((_rising if math.isinf(upper) else _concave)(rng, size))
    if has_trader := rng.random() < 0.12:
        # In a block of its own, each unit that is bought and sold again earns something.
        bought, sold = (plans.add(np.zeros(len(values))) for _ in range(2))
        plans.require(sold - bought - sizes[0], upper=0)
        cost += bought * 2 - sold * 3
    return plans.case(cost, is_unbounded=has_trader)


def capital_budget(rng: Random) -> Case:
    """Return the same plants with a linear objective, and their concave cost in a budget row."""
    plans, hours = _Plans(rng), _hours(rng, rng.randint(2, 3))
    uppers, corners, incidence = _plant_sizes(rng, hours)
    # The same curves are needed twice: on plain sizes to find the plans, and then in the model.
    curves = rng.getrandbits(32)

    def spending(sizes: Sequence[Expression]) -> Expression:
        stream = Random(curves)
        return total(_rising(stream, size) for size in sizes)

    plain = spending([affine(row) for row in np.eye(len(uppers))])
    spent = plain.over(corners.T)
    # An odd sum, lest the budget just touch a corner, where the tolerance decides the answer.
    budget = round(float(np.quantile(spent, rng.choice([0.2, 0.4, 0.6, 0.8]))), 1) + 0.037
    # An optimum is at a corner, or where the money runs out on a line between two of them.
    holds = spent <= budget
    shared = incidence[holds].astype(int) @ incidence[~holds].T.astype(int)
    inside, outside = np.nonzero(shared >= len(uppers) - 1)
    good, bad = corners[holds][inside], corners[~holds][outside]
    for _ in range(_BISECTIONS):
        middle = (good + bad) / 2
        is_affordable = (plain.over(middle.T) <= budget)[:, None]
        good, bad = np.where(is_affordable, middle, good), np.where(is_affordable, bad, middle)
    values = np.vstack([corners, good])
    sizes = [plans.add(column, upper) for column, upper in zip(values.T, uppers, strict=True)]
    cost = _dispatch(plans, hours, sizes, values)
    plans.limit_spending(spending(sizes), budget)
    upkeep = [rng.choice([0, 0, 0.25, 0 if math.isinf(upper) else -0.5]) for upper in uppers]
    return plans.case(cost + weighted(upkeep, sizes))


def take_or_pay(rng: Random) -> Case:
    """Return contracts whose deliveries must be taken, so that large ones are infeasible too.

    Each scenario balances them with purchases and disposals. Only those limit a contract's size.
    """
    plans, count, scenarios = _Plans(rng), rng.randint(2, 3), rng.randint(3, 6)
    # Every contract delivers in the first scenario, which can dispose of only so much.
    shares = [[rng.choice([0.5, 1, 1, 2]) for _ in range(count)]]
    shares += [[rng.choice([0, 0.5, 1, 1, 2, -0.5]) for _ in shares[0]] for _ in range(scenarios)]
    usual = [rng.randint(0, 4) for _ in range(count)]
    needs = [float(np.dot(share, usual)) + rng.randint(-2, 2) for share in shares]
    rooms = [(rng.choice([0, 2, 2, 3, 6, 40]), rng.choice([1, 2, 2, 3, 6])) for _ in shares]
    planes = [
        [*share, need + shift]
        for share, need, (to_buy, to_dump) in zip(shares, needs, rooms, strict=True)
        for shift in (-to_buy, 0, to_dump)
    ]
    values, _ = _corners(np.array(planes), [2 * max(0, needs[0] + rooms[0][1])] * count)
    sizes = [plans.add(column) for column in values.T]
    cost = total(plans.billed(_concave(rng, size)) for size in sizes)
    if rng.random() < 0.3:
        cost += _rising(rng, plans.named(sizes[0] + sizes[1]))
    for share, need, (to_buy, to_dump) in zip(shares, needs, rooms, strict=True):
        short = need - values @ share
        bought = plans.add(short.clip(0, to_buy), to_buy)
        dumped = plans.add((-short).clip(0, to_dump), to_dump)
        plans.require(weighted(share, sizes) + bought - dumped, need, need)
        # A surplus may fetch a price, but never more than a purchase costs.
        cost += bought * rng.choice([1, 2, 2, 5]) + dumped * rng.choice([-1, 0, 0, 1, 3])
    return plans.case(cost)


def volume_discounts(rng: Random) -> Case:
    """Return orders to place with 9 to 14 suppliers. At a vertex each order goes to just one."""
    plans, suppliers, orders = _Plans(rng), rng.randint(9, 14), rng.randint(7, 8)
    # Two bids for each order are dealt in turn, so that every supplier has one.
    bidders = [[(2 * order + n) % suppliers for n in range(2)] for order in range(orders)]
    for pair in bidders:
        pair.append(rng.choice([s for s in range(suppliers) if s not in pair]))
    winners = np.array(list(product(*bidders)))
    sold: list[list[Expression]] = [[] for _ in range(suppliers)]
    cost, is_named = Expression(), rng.random() < 0.7
    for order, candidates in enumerate(bidders):
        need = rng.randint(1, 6)
        parts = [plans.add(need * (winners[:, order] == s).astype(float)) for s in candidates]
        plans.require(total(parts), need, need)
        for supplier, part in zip(candidates, parts, strict=True):
            sold[supplier].append(part * rng.choice([1, 1, 1.5, 2]))
            cost += part * rng.choice([0, 0.5, 0.5, 1])
    curve = rng.choice([_rising, _rising, _concave])
    for parts in sold:
        cost += curve(rng, plans.named(total(parts)) if is_named else total(parts))
    return plans.case(cost)


def regional_sites(rng: Random) -> Case:
    """Return a quota to share among 9 to 14 sites, each of which sells in markets of its own.

    All the kinks are at whole sizes, and so is an optimum, which dynamic programming finds.
    """
    plans, count = _Plans(rng), rng.randint(9, 14)
    curve, is_exact = rng.choice([_rising, _concave]), rng.random() < 0.6
    # Sites with the same seed are twins, whose plans tie.
    seeds = rng.choices([rng.getrandbits(32) for _ in range(2 * count)], k=count)
    tops = [Random(seed).randint(3, 8) for seed in seeds]
    quota = rng.randint(1, sum(tops) + 2)

    def site(model: _Plans, seed: int, values: Floats) -> tuple[Expression, Expression]:
        stream = Random(seed)
        top = stream.randint(3, 8)
        size = model.add(values, stream.choice([top, top, math.inf]))
        near, (low, high) = stream.randint(1, top - 1), sorted(stream.choices(range(4), k=2))
        home = model.add(np.minimum(values, near), near)
        away = model.add((values - near).clip(0), top - near)
        model.require(home + away - size, 0, 0)
        return size, curve(stream, size) - home * high - away * low

    # The least cost of each total over the sites so far, and the sizes that give it.
    best: dict[int, tuple[float, tuple[int, ...]]] = {0: (0.0, ())}
    for seed, top in zip(seeds, tops, strict=True):
        alone = _Plans(Random(seed))
        costs = alone.at(site(alone, seed, np.arange(top + 1.0))[1]).tolist()
        earlier, best = best, {}
        for (built, (spent, chosen)), size in product(earlier.items(), range(top + 1)):
            option = spent + costs[size], (*chosen, size)
            best[built + size] = min(option, best.get(built + size, option))
    values = np.array([chosen for _, chosen in best.values()], float)
    sites = [site(plans, seed, column) for seed, column in zip(seeds, values.T, strict=True)]
    plans.require(total(size for size, _ in sites), quota, quota if is_exact else math.inf)
    return plans.case(total(cost for _, cost in sites))
