"""Ordinary models with a few extreme numbers: tiny lower bounds, and costs in the billions."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import permutations
from random import Random

import numpy as np

from campaign.cases import Case, Expression, Row, Variable, affine, call, total
from campaign.last_digit.parts import among
from campaign.stories.parts import FREE, POSITIVE, amount, unknowns, weighted

_GRID = 20001


def tiny_bounds(rng: Random) -> Case:
    """Return a model whose variables are kept off zero by bounds of 1e-12 to 1e-30."""
    build = rng.choice([_cooler, _cooler, _cooler, _suppliers, _mixture, _lot_sizes])
    return build(rng, float(f"1e-{rng.randint(12, 30)}"))


def reporting_rows(rng: Random) -> Case:
    """Return a plan whose costs, of 1e9 to 1e12, have variables that equalities define."""
    count, money = rng.randint(2, 4), amount(rng, 9, 11.5)
    x, demand = unknowns(count), amount(rng, 0, 4)
    shares = [each * (1 / demand) for each in x]
    prices = [float(f"{money * rng.uniform(0.3, 1):.4g}") for _ in x]
    if rng.random() < 0.7:
        sizes = [float(f"{demand * rng.uniform(0.55, 1.3):.3g}") for _ in x]
        costs = [a * s ** rng.choice([0.5, 0.6, 0.8]) for a, s in zip(prices, shares, strict=True)]
        costs.append(weighted([money * rng.randint(1, 40) / 100 for _ in x], shares))
        plans = list(_filled_in_turn(sizes, demand))
    else:
        sizes, costs = [demand] * count, [a * s**2 for a, s in zip(prices, shares, strict=True)]
        plans = [[demand / a / sum(1 / b for b in prices) for a in prices]]
    chain = _Definitions([Variable(0, size) for size in sizes], [Row(total(x), demand, demand)])
    reported = total(chain.define(cost, rng.choice([FREE, POSITIVE])) for cost in costs)
    whole = chain.define(reported, rng.choice([FREE, POSITIVE]))
    if rng.random() < 0.5:
        chain.define(0.19 * whole, FREE)
    if rng.random() < 0.5:
        # What is left of a budget is small beside the terms of its row.
        least = min(total(costs).over(plan) for plan in plans)
        chain.define(float(f"{least:.5g}") - whole, FREE)
    objective = rng.choice([whole, whole, reported, 1e-9 * whole, total(costs)])
    return among(map(chain.completed, plans), chain.variables, objective, chain.rows)


class _Definitions:
    """A model that grows by variables, each with the equality that defines it."""

    def __init__(self, variables: list[Variable], rows: list[Row]) -> None:
        self.variables, self.rows = variables, rows
        self._formulas: list[Expression] = []

    def define(self, formula: Expression, variable: Variable) -> Expression:
        defined = affine([0] * len(self.variables) + [1])
        self.variables.append(variable)
        self.rows.append(Row(defined - formula, 0, 0))
        self._formulas.append(formula)
        return defined

    def completed(self, point: Sequence[float]) -> list[float]:
        values = list(point)
        for formula in self._formulas:
            values.append(formula.over(values))
        return values


def _filled_in_turn(sizes: Sequence[float], demand: float) -> Iterator[list[float]]:
    """Yield the vertices of the plans that meet the demand."""
    for order in permutations(range(len(sizes))):
        plan, left = [0.0] * len(sizes), demand
        for number in order:
            plan[number] = min(sizes[number], left)
            left -= plan[number]
        yield plan


def _cooler(rng: Random, tiny: float) -> Case:
    """Trade a coolant's flow against its rise in temperature; the least flow for a rise is best."""
    flow, rise = unknowns(2)
    duty, most_rise, size = amount(rng, 2.2, 3), rng.randint(40, 150), Variable(tiny, math.inf)
    most_flow = rng.choice([100, 500])
    variables = [Variable(tiny, most_flow), Variable(rng.choice([tiny, 1, 25]), most_rise)]
    chain = _Definitions(variables, [Row(flow * rise, lower=duty)])
    index = affine((), rng.randint(11, 25) / 10)
    if rng.random() < 0.7:
        index = chain.define(index, size)
    power = chain.define(flow * (rise + rng.randint(5, 60)) if rng.random() < 0.8 else flow, size)
    if rng.random() < 0.7:
        power = chain.define(rng.randint(11, 19) / 10 * power, size)
    pump = chain.define(index * (amount(rng, 0, 1.5) * power ** rng.choice([0.6, 0.8])), size)
    approach = chain.define(
        rng.choice([most_rise + rng.randint(1, 20) - rise, rise - 0.97 * variables[1].lower]), size
    )
    # The area is over 1, where the fit below rises, so more flow never pays.
    area = chain.define(amount(rng, 2.3, 3.5) * flow / approach, size)
    logarithm = call("log", rng.choice([1, 10.76]) * area)
    slope, bend = rng.randint(0, 30) / 100, rng.randint(10, 50) / 1000
    fitted = rng.randint(1, 4) + slope * logarithm + bend * logarithm**2
    shell = chain.define(
        index * (call("exp", fitted) if rng.random() < 0.8 else 20 * area**0.65), size
    )
    cost = pump + shell + rng.choice([0, 0.4]) * power
    rises = np.geomspace(max(variables[1].lower, 1.000001 * duty / most_flow), most_rise, _GRID)
    best = float(rises[cost.over(chain.completed([duty / rises, rises])).argmin()])
    return among([chain.completed([duty / best, best])], chain.variables, cost, chain.rows)


def _suppliers(rng: Random, tiny: float) -> Case:
    """Buy at concave prices, so that all but one supplier are at the tiny bound."""
    x, demand = unknowns(rng.randint(2, 4)), amount(rng, 0, 4)
    cost = total(amount(rng, 0, 2) * each ** rng.choice([0.3, 0.6, 0.8]) for each in x)
    if rng.random() < 0.3:
        cost += 0.1 * call("log", x[0])
    variables = [Variable(tiny, rng.choice([2 * demand, math.inf])) for _ in x]
    plans = np.where(np.eye(len(x)), demand, tiny)
    return among(plans, variables, cost, [Row(total(x), lower=demand)])


def _mixture(rng: Random, tiny: float) -> Case:
    """Minimise a free energy, where each amount falls exponentially with its potential."""
    x, whole = unknowns(rng.randint(2, 4)), amount(rng, 0, 2)
    potentials = np.array([rng.randint(-40, 60) / 10 for _ in x])
    energy = total(each * call("log", each) for each in x) + affine(potentials)
    best = whole * np.exp(-potentials) / np.exp(-potentials).sum()
    variables = [Variable(tiny, rng.choice([whole, math.inf])) for _ in x]
    return among([best], variables, energy, [Row(total(x), whole, whole)])


def _lot_sizes(rng: Random, tiny: float) -> Case:
    """Balance a cost that falls as 1/x against one that rises as a power of x."""
    x = unknowns(rng.randint(1, 3))
    data = [(amount(rng, 1, 4), amount(rng, -1, 1), rng.choice([0.6, 1, 1])) for _ in x]
    cost = total(
        affine((), setup) / each + holding * (each if power == 1 else each**power)
        for each, (setup, holding, power) in zip(x, data, strict=True)
    )
    best = [(setup / holding / power) ** (1 / (1 + power)) for setup, holding, power in data]
    return among([best], [Variable(tiny, rng.choice([1e4, math.inf])) for _ in x], cost, [])
