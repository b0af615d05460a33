"""S-curves, waves, price lists and part loads. A dense grid along one path finds each optimum."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import product
from random import Random

import numpy as np

from campaign.cases import Case, Expression, Row, Variable, affine, call, total
from campaign.stories.curves import least_along
from campaign.stories.parts import FREE, POSITIVE, amount, cheapest, often_large, story, unknowns


def _response(rng: Random, u: Expression) -> Expression:
    """Return a bounded or slowly growing curve of an amount that is not negative."""
    rate, middle, power = (
        rng.choice([0.5, 1, 3, 8]),
        rng.uniform(0.5, 4),
        rng.choice([1, 2, 2.5, 4]),
    )
    t = rate * (u - round(middle, 2))
    curves: list[Callable[[], Expression]] = [
        lambda: call("over", 1, 1 + call("exp", -t)),
        lambda: call("exp", t) / (1 + call("exp", t)),
        lambda: u**power / (round(middle**power, 2) + u**power),
        lambda: call("log", 1 + call("exp", t)) * (1 / rate),
        lambda: u * call("exp", -u * (1 / middle)),
        lambda: call("exp", -(t**2)),
        lambda: call("exp", -3 * call("exp", -rate * u)),
        lambda: (u + 0.01) * call("log", (u + 0.01) * (1 / middle)) * 0.3,
        lambda: u / (middle + u + 0.2 * u**2),
        lambda: call(rng.choice(["tanh", "atan", "asinh", "sin", "cos"]), t),
        lambda: call("sin", t) * call("cos", u),
        lambda: call("abs", call("sin", t)),
        lambda: call("exp", -0.3 * u) * call("cos", t),
        lambda: call("sqrt", 1.5 + call("sin", t)),
        lambda: call(rng.choice(["asin", "acos", "atanh", "tan", "sinh", "cosh"]), u / (1 + u)),
        lambda: call("acosh", 1 + u),
    ]
    return rng.choice([-3, -1, -1, -0.4, 0.5, 2]) * rng.choice(curves)()


def responses(rng: Random) -> Case:
    """Return curves of one amount, on a bounded or open range, or of two that share a budget."""
    unit, money = 10.0 ** often_large(rng, -2, 7), rng.choice([1, amount(rng, 0, 8)])
    kind, end = (
        rng.choice(["bounded", "open", "budget", "budget", "row"]),
        rng.choice([2, 5, 10]) * unit,
    )
    x = unknowns(1 if kind in ("bounded", "open") else 2)
    u = [each / affine((), unit) for each in x]
    curves = [total(_response(rng, each) for _ in range(rng.randint(1, 2))) for each in u]
    if kind == "budget":
        cost, rows = money * total(curves), [Row(total(x), end, end)]
        return story([POSITIVE] * 2, cost, rows, least_along(cost, lambda t: [t, end - t], end))
    if kind == "row":
        # The second variable is what the first one's curve makes it, but for a band of 1.
        cost, row = money * (u[1] ** 2 + _response(rng, u[0])), Row(u[1] - curves[0], 0, 1)

        def path(t: np.ndarray) -> list[np.ndarray]:
            least = curves[0].over([t])
            return [t, unit * np.clip(0, least, least + 1)]

        return story([Variable(0, end), FREE], cost, [row], least_along(cost, path, end))
    cost = money * (curves[0] + (0.5 * u[0] ** 2 if kind == "open" else 0))
    reach = 40 * unit if kind == "open" else end
    variable = POSITIVE if kind == "open" else Variable(0, end)
    return story([variable], cost, [], least_along(cost, lambda t: [t], reach))


def ratios_of_two(rng: Random) -> Case:
    """Return a function of two amounts that doubles when both do, along a budget."""
    end, (a, b) = amount(rng, -2, 7), unknowns(2)
    share, weight = a / b, rng.choice([1, -1]) * rng.choice([1, amount(rng, -2, 5)])
    curve = rng.choice(
        [
            (a - b) / call("log", share),
            (a - b) / (call("log", a) - call("log", b)),
            a * call("log", share),
            a * (0.4 + rng.uniform(0.5, 1.5) * share - 0.6 * share**2),
            b * _response(rng, share),
            a * b / (a + b),
        ]
    )
    cost, least = weight * (curve + rng.uniform(-1, 1) * a), rng.choice([0.1, 0.21, 0.33]) * end
    # The span is odd, so that no point of the grid has equal amounts.
    span = (end - 2 * least) * 0.9871
    best = least_along(cost, lambda t: [least + t, end - least - t], span)
    variables = [Variable(least, least + span), Variable(least / 2, rng.choice([end, math.inf]))]
    return story(variables, cost, [Row(a + b, end, end)], best)


def price_lists(rng: Random) -> Case:
    """Return orders with discounts, surcharges, fees and whole trucks, which meet one demand.

    All thresholds are whole lots, so some best plan is, unless it lies just short of a jump.
    """
    count, lot = rng.randint(2, 3), rng.choice([1, 0.25, 50, 2.0**20])
    orders, costs = unknowns(count), []
    for order in orders:
        price, step = amount(rng, 0, 1), rng.randint(1, 7) * lot
        cheaper, fee = price * rng.choice([0.5, 0.8, 0.95]), amount(rng, -1, 1) * lot
        costs.append(
            rng.choice(
                [
                    call("if", step, order, cheaper * order, price * order),
                    call("if", order, step, cheaper * order, price * order + fee),
                    call("if", order, 0, 0, fee + cheaper * order),
                    call(
                        "if", step, order, cheaper * lot * (order * (1 / lot)) ** 0.8, price * order
                    ),
                    fee * call("ceil", order / affine((), step)) + cheaper * order,
                    price * order - fee * call("floor", order / affine((), step)),
                ]
            )
        )
    demand = rng.randint(1, 8 * count)
    plans = (plan for plan in product(range(9), repeat=count) if sum(plan) == demand)
    best = cheapest(total(costs), (np.multiply(plan, lot) for plan in plans))
    rows = [Row(total(orders), demand * lot, demand * lot)]
    return story([Variable(0, 8 * lot)] * count, total(costs), rows, best)
