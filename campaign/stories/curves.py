"""Polynomials, power laws and random formulas, mostly on open ranges."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from random import Random

import numpy as np

from campaign.cases import Case, Expression, Row, Variable, affine, call, total
from campaign.stories.parts import (
    FREE,
    POSITIVE,
    amount,
    amounts,
    cheapest,
    often_large,
    story,
    unknowns,
    weighted,
)
from pyomo_revconvex.arrays import Floats

_GRID = 4001


def polynomial(rng: Random) -> Case:
    """Return a polynomial whose turning points are chosen first, and that may fall for ever."""
    degree, variable = rng.choice([2, 2, 3, 3, 4, 4, 5]), rng.choice([FREE, POSITIVE, POSITIVE])
    unit, money = 10.0 ** rng.randint(-2, 10 if degree == 2 else 6), amount(rng, 0, 8)
    turns = [rng.randint(-20, 90) / 10 for _ in range(degree - 1)]
    sign, (x,) = rng.choice([1, 1, 1, 1, -1]), unknowns(1)
    weights = (sign * money * np.polyint(np.poly(turns))[-2::-1]).tolist()
    base = x / affine((), unit)
    if rng.random() < 0.5:
        base, weights = x, [weight / unit**power for power, weight in enumerate(weights, 1)]
    cost = total(w * (base if n == 1 else base**n) for n, w in enumerate(weights, 1) if w)
    if sign < 0 or (degree % 2 and variable == FREE):
        return story([variable], cost, [], "unbounded")
    stops = [[max(turn * unit, variable.lower)] for turn in [0, *turns]]
    return story([variable], cost, [], cheapest(cost, stops))


def power_law(rng: Random) -> Case:
    return rng.choice([_order_quantity, _profit, _inputs, _inputs, _even_load, _response])(rng)


def _order_quantity(rng: Random) -> Case:
    count = rng.randint(1, 3)
    demands, holding = amounts(rng, count, 2, 8), amounts(rng, count, -2, 2)
    ordering = np.multiply(demands, amounts(rng, count, 1, 4))
    lots, least = unknowns(count), rng.choice([1e-3, 1])
    cost = total(call("over", a, lot) for a, lot in zip(ordering, lots, strict=True))
    cost += 0.5 * weighted(holding, lots)
    return story([Variable(least, math.inf)] * count, cost, [], np.sqrt(2 * ordering / holding))


def _profit(rng: Random) -> Case:
    """Return revenue less cost. There is a best scale only if the cost has the higher power."""
    low, high = rng.choice([(0.3, 1), (0.5, 1), (0.8, 1), (1, 1.2), (1, 1.5), (1, 2), (0.7, 1.3)])
    scale, revenue, (x,) = amount(rng, 0, 10.7), amount(rng, 2, 11), unknowns(1)
    gain = float(f"{revenue / scale**low:.3g}")
    loss = float(f"{revenue * low / high / scale**high:.3g}")
    slow, fast = (x if power == 1 else x**power for power in (low, high))
    if rng.random() < 0.2:
        return story([POSITIVE], gain * slow - loss * fast, [], "unbounded")
    best = (gain * low / (loss * high)) ** (1 / (high - low))
    return story([POSITIVE], loss * fast - gain * slow, [], [best])


def _inputs(rng: Random) -> Case:
    """Return the cheapest two inputs for an output that is their product, or Cobb and Douglas's."""
    a, b = rng.choice([(1, 1), (1, 1), (1, 1), (0.5, 0.5), (0.3, 0.7), (0.25, 0.6)])
    (x, y), output = unknowns(2), amount(rng, 0, 10 if a == 1 else 7)
    first, second = amount(rng, -1, 3), amount(rng, -1, 3)
    row = Row(x * y if a == 1 else x**a * y**b, lower=output)
    # Each input takes a share of the cost that is in proportion to its power.
    level = (output / ((a / first) ** a * (b / second) ** b)) ** (1 / (a + b))
    best = [level * a / first, level * b / second]
    return story([POSITIVE] * 2, first * x + second * y, [row], best)


def _even_load(rng: Random) -> Case:
    power, count = rng.choice([2, 3, 4, 4]), rng.randint(2, 3)
    x, weights, load = unknowns(count), amounts(rng, count, -1, 1), amount(rng, 0, 15 / power)
    claims = np.power(weights, -1 / (power - 1))
    cost = weighted(weights, (part**power for part in x))
    variables = [POSITIVE if power % 2 else FREE] * count
    return story(variables, cost, [Row(total(x), lower=load)], load * claims / claims.sum())


def _response(rng: Random) -> Case:
    """Return an S-shaped response to spending, which the higher power brings down in the end."""
    unit, (x,) = 10.0 ** often_large(rng, 0, 9), unknowns(1)
    u, (low, high) = x / affine((), unit), rng.choice([(2, 2.5), (2, 3), (1.5, 2), (1.2, 2)])
    response = rng.choice([0, 1]) * call("exp", -u) + rng.randint(2, 5) * u**low - u**high
    cost = rng.choice([1, amount(rng, 0, 8)]) * -response
    return story([POSITIVE], cost, [], least_along(cost, lambda t: [unit * t], 100))


def expression_tree(rng: Random) -> Case:
    """Return a random formula of one amount, or of two that share a budget."""
    unit, money = 10.0 ** often_large(rng, -2, 9), rng.choice([1, amount(rng, 0, 8)])
    kind, reach = rng.choice(["bounded", "open", "budget"]), rng.choice([2, 5, 10])
    x = unknowns(2 if kind == "budget" else 1)
    leaves = [part / affine((), unit) for part in x]
    formula, growth = _formula(rng, leaves, 2 if kind == "budget" else rng.randint(2, 3))
    end = reach * unit
    if kind == "budget":
        cost = money * formula
        best = least_along(cost, lambda t: [t, end - t], end)
        return story([POSITIVE] * 2, cost, [Row(total(x), end, end)], best)
    if kind == "bounded":
        cost = money * formula
        return story([Variable(0, end)], cost, [], least_along(cost, lambda t: [t], end))
    # A higher power ends the range, long before the search does.
    cost = money * (formula + leaves[0] ** (math.ceil(growth) + 1))
    return story([POSITIVE], cost, [], least_along(cost, lambda t: [unit * np.expm1(t)], 10))


def _formula(rng: Random, leaves: Sequence[Expression], depth: int) -> tuple[Expression, float]:
    """Return a formula that is defined for positive leaves, and a power that bounds its growth."""
    if not depth:
        return rng.choice(leaves) - rng.choice([0, 0, 1, 2.5]), 1
    first, growth = _formula(rng, leaves, depth - 1)
    second, other = _formula(rng, leaves, rng.randrange(depth))
    leaf, weight = rng.choice(leaves), rng.choice([-3, -1, -0.4, 0.5, 1, 2])
    power = rng.choice([0.5, 0.7, 1.5, 2.5])
    choices = [
        (first + weight * second, max(growth, other)),
        (first + weight * leaf**power, max(growth, power)),
        (first * second * weight, growth + other),
        (weight * first**2, 2 * growth),
        (first / (leaf + 1), growth),
        (first * call("exp", -leaf), 0),
        (first + weight * call("log", leaf + 1), max(growth, 1)),
        (weight * call("sqrt", first**2 + 1), growth),
        (weight * call("abs", first), growth),
        (call(rng.choice(["max", "min"]), first, second), max(growth, other)),
    ]
    return rng.choice([choice for choice in choices if choice[1] <= 3])


def least_along(cost: Expression, path: Callable[[Floats], list[Floats]], end: float) -> Floats:
    """Return the best point of a path from 0 to `end`, by a dense grid that closes in on it."""
    low, high = 0.0, end
    for _ in range(4):
        steps = np.linspace(low, high, _GRID)
        points = np.array(path(steps))
        best = int(cost.over(points).argmin())
        low, high = steps[max(best - 1, 0)], steps[min(best + 1, _GRID - 1)]
    return points[:, best]
