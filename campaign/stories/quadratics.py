"""Convex quadratics and norms for the conic solver. Each is built round its own answer."""

from __future__ import annotations

import math
from itertools import product
from random import Random

import numpy as np

from campaign.cases import Case, Expression, Row, Variable, affine, call, total
from campaign.stories.parts import FREE, amount, amounts, story, unknowns, weighted
from pyomo_revconvex.arrays import Floats


def _whole(rng: Random, *shape: int, most: int = 4) -> Floats:
    return np.reshape([float(rng.randint(-most, most)) for _ in range(math.prod(shape))], shape)


def _length_squared(forms: list[Expression]) -> Expression:
    return total(form**2 for form in forms if not form.is_number)


def quadratic_program(rng: Random) -> Case:
    """Return a QP, maybe with a round row, whose linear cost makes a drawn point optimal.

    Its Hessian may be singular or span twelve decades. All numbers are exact in binary, so that
    a flat direction is flat in the written model too.
    """
    count = rng.randint(2, 8)
    best, factor = _whole(rng, count, most=9), _whole(rng, rng.randint(1, count + 1), count)
    spread = rng.choice([0, 3, 10])
    factor *= np.array([[2.0 ** rng.randint(-spread, spread)] for _ in factor])
    misses = _whole(rng, len(factor), most=rng.choice([0, 2]))
    pull = -2 * misses @ factor
    variables, rows = [], []
    for number, value in enumerate(best.tolist()):
        side, room = rng.choice([0, 0, 1, -1]), rng.choice([3, 100, math.inf, math.inf])
        variables.append(Variable(value - (side != 1 and room), value + (side != -1 and room)))
        pull[number] += side * rng.choice([0, 1, 8])
    for normal in _whole(rng, rng.randint(0, count), count):
        limit, kind = float(normal @ best), rng.choice(["slack", "tight", "equal", "pinched"])
        if not normal.any():
            continue
        rows.append(Row(affine(normal), limit - (kind == "slack"), *[limit] * (kind == "equal")))
        rows += [Row(affine(normal), upper=limit)] * (kind == "pinched")
        pull += (kind != "slack") * rng.choice([0, 1, 16]) * normal
    if rng.random() < 0.4 and (way := _whole(rng, count)).any():
        forms = [x - centre for x, centre in zip(unknowns(count), best - way, strict=True)]
        rows.append(Row(_length_squared(forms), upper=float(way @ way)))
        pull -= rng.choice([0, 1, 4]) * way
    forms = [affine(row, miss - row @ best) for row, miss in zip(factor, misses, strict=True)]
    return story(variables, _length_squared(forms) + affine(pull), rows, best)


def pinched(rng: Random) -> Case:
    """Return a ball that meets a half-space or another ball in one point, or misses it."""
    way = np.array(rng.choice([(3, 4), (5, -12), (1, 2, 2), (2, -3, 6), (1, 1, -1, 1)]), float)
    way *= 2.0 ** rng.randint(-6, 12)
    count, radius = len(way), float(np.linalg.norm(way))
    touch, gap = _whole(rng, count) * rng.choice([0, 1, radius]), rng.choice([0, 0, 0, 0.125])

    def ball(centre: Floats) -> Row:
        squares = _length_squared([x - at for x, at in zip(unknowns(count), centre, strict=True)])
        is_norm = rng.random() < 0.5
        return (
            Row(call("sqrt", squares), upper=radius) if is_norm else Row(squares, upper=radius**2)
        )

    beyond = touch + gap * way
    other = ball(beyond + way) if rng.random() < 0.5 else Row(affine(way), float(way @ beyond))
    offsets = [x - at for x, at in zip(unknowns(count), touch - way, strict=True)]
    cost = rng.choice([affine(way * rng.choice([1, -1])), _length_squared(offsets)])
    if rng.random() < 0.3:
        cost = affine(_whole(rng, count), 100 * radius)
    return story([FREE] * count, cost, [ball(touch - way), other], "infeasible" if gap else touch)


def brokers(rng: Random) -> Case:
    """Return orders whose prices rise with their size, and fees that fall with a broker's share.

    Each broker's best orders for a given share are known in closed form, so a fine grid over the
    one free share, refined twice, finds the optimum.
    """
    count, budget = rng.randint(1, 4), amount(rng, -1, 6)
    prices = np.array([amounts(rng, count, 0, 1) for _ in range(2)])
    impacts = np.array([amounts(rng, count, -1, 1) for _ in range(2)]) / budget
    power, x = rng.choice([0.3, 0.5, 0.8]), unknowns(2 * count)
    fees = [amount(rng, -1, 1) * budget ** (1 - power) for _ in range(2)]
    cost = weighted(prices.ravel(), x) + weighted(impacts.ravel(), [each**2 for each in x])
    cost += weighted(fees, [total(x[:count]) ** power, total(x[count:]) ** power])
    lower, upper = 0.0, budget
    for _ in range(3):
        shares = np.linspace(lower, upper, 401)
        plans = np.vstack([*map(_orders, prices, impacts, (shares, budget - shares))])
        step = int(cost.over(plans).argmin())
        lower, upper = shares[max(step - 1, 0)], shares[min(step + 1, 400)]
    variables = [Variable(0, rng.choice([budget, math.inf]))] * (2 * count)
    return story(variables, cost, [Row(total(x), budget, budget)], plans[:, step].clip(max=budget))


def _orders(prices: Floats, impacts: Floats, shares: Floats) -> Floats:
    """Return the orders, a column for each share, at which all marginal prices agree."""
    rates = 0.5 / impacts
    subsets = np.array(list(product((0, 1), repeat=len(prices))))[1:] * rates
    margins = ((shares[:, None] + subsets @ prices) / subsets.sum(axis=1)).min(axis=1)
    return np.maximum(margins - prices[:, None], 0.0) * rates[:, None] * (shares > 0)
