"""Plans with integers and a few nonconvex terms. The answers come from enumeration."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import product
from random import Random

import numpy as np

from campaign.cases import Case, Row, Variable, call, total
from campaign.stories.parts import (
    BINARY,
    POSITIVE,
    amount,
    amounts,
    cheapest,
    often_large,
    story,
    unknowns,
    weighted,
)


def sourcing(rng: Random) -> Case:
    """Return contracts with a least lot and a fee, whose suppliers give volume discounts."""
    count, suppliers, decade = rng.randint(3, 6), rng.randint(1, 3), often_large(rng, -2, 7)
    most = amounts(rng, count, decade, decade + 1)
    least = [float(f"{limit * rng.choice([0, 0.2, 0.5]):.3g}") for limit in most]
    demand = float(f"{sum(most) * rng.uniform(0.2, 0.9):.3g}")
    dearness, power = rng.randint(-2, 3), rng.choice([0.3, 0.6, 0.8])
    prices, size = amounts(rng, count, dearness, dearness + 1), 10.0 ** (decade + dearness + 1)
    names = unknowns(2 * count)
    orders, signed = names[:count], names[count:]
    bills = [weighted(prices[s::suppliers], orders[s::suppliers]) for s in range(suppliers)]
    fees = [size * amount(rng, -2, 0) for _ in signed]
    cost = weighted(fees, signed) + total(size * (bill * (1 / size)) ** power for bill in bills)
    rows = [Row(total(orders), demand, demand)]
    for order, on, low, high in zip(orders, signed, least, most, strict=True):
        rows += [Row(order - high * on, upper=0), Row(order - low * on, lower=0)]
    plans = list(_orders(least, most, demand))
    best = cheapest(cost, plans) if plans else "infeasible"
    return story([POSITIVE] * count + [BINARY] * count, cost, rows, best)


def _orders(least: Sequence[float], most: Sequence[float], demand: float) -> Iterator[list[float]]:
    """Yield the vertices: each order is none, least or most, but for one that makes the rest."""
    for states in product(range(3), repeat=len(most)):
        sizes = [(0.0, low, high)[s] for s, low, high in zip(states, least, most, strict=True)]
        rest, slack = demand - sum(sizes), 1e-14 * demand
        for last in (n for n, state in enumerate(states) if not state):
            if least[last] - slack <= rest <= most[last] + slack:
                plan, signed = sizes.copy(), [float(state > 0) for state in states]
                plan[last], signed[last] = min(max(rest, least[last]), most[last]), 1.0
                yield plan + signed


def projects(rng: Random) -> Case:
    """Return a choice of projects by a product of criteria, or with a curve in a cost or a row."""
    count, needs = rng.randint(6, 12), rng.randint(1, 3)
    picks = unknowns(count)
    gains = np.array([[rng.randint(1, 30) for _ in picks] for _ in range(needs)])
    rows = [
        Row(weighted(row.tolist(), picks), lower=round(row.sum() * rng.uniform(0.3, 0.6)))
        for row in gains
    ]
    criteria = [amounts(rng, count, -2, 7) for _ in range(rng.randint(2, 4))]
    scores = [weighted(row, picks) for row in criteria]
    shares = [score * (1 / sum(row)) for score, row in zip(scores, criteria, strict=True)]
    roots, cost = total(share**0.6 for share in shares[1:]), scores[0]
    unit = 10.0 ** rng.randint(0, 8)
    match rng.choice(["product", "roots", "budget", "response", "ratio", "either"]):
        case "product":
            cost = math.prod(shares[2:], start=scores[0] * scores[1])
        case "roots":
            cost = unit * (shares[0] + roots)
        case "budget":
            rows.append(Row(unit * roots, upper=unit * (len(shares) - 1) * rng.uniform(0.5, 0.7)))
        case "response":
            cost = unit * (shares[0] - total(3 * s**2 - 2 * s**3 for s in shares[1:]))
        case "ratio":
            cost = unit * (shares[0] / (shares[1] + 0.05) + roots)
        case _:
            rows.append(Row(call("min", shares[1], shares[-1]), upper=rng.uniform(0.25, 0.5)))
    plans = np.array(list(product((0.0, 1.0), repeat=count)))
    for body, lower, upper in rows:
        values = body.over(plans.T)
        plans = plans[(values >= lower) & (values <= upper)]
    best = cheapest(cost, plans) if len(plans) else "infeasible"
    return story([BINARY] * count, cost, rows, best)


def commitment(rng: Random) -> Case:
    """Return units with quadratic fuel costs. A fee may grow as a root of the capacity in use."""
    count, decade, dearness = rng.randint(2, 6), rng.randint(-1, 4), rng.randint(-1, 3)
    most = np.array(amounts(rng, count, decade, decade + 1))
    rates = np.array(amounts(rng, count, dearness, dearness + 1))
    bends = rates / most * [rng.choice([0.1, 0.5, 2]) for _ in most]
    demand = float(f"{most.sum() * rng.uniform(0.2, 0.8):.3g}")
    names = unknowns(2 * count)
    outputs, running = names[:count], names[count:]
    cost = weighted(rates.tolist(), outputs) + weighted(bends.tolist(), [p**2 for p in outputs])
    cost += weighted((rates * most * [rng.uniform(0.05, 0.6) for _ in most]).tolist(), running)
    if rng.random() < 0.6:
        cost += float(rates @ most) * weighted((most / most.sum()).tolist(), running) ** 0.5
    rows = [
        Row(p - limit * on, upper=0)
        for p, limit, on in zip(outputs, most.tolist(), running, strict=True)
    ]
    states = np.array(list(product((0.0, 1.0), repeat=count)))
    states = states[states @ most >= demand * (1 - 1e-14)]
    low, high = np.zeros((len(states), 1)), np.full((len(states), 1), 5 * rates.max())
    for _ in range(100):
        # At the price that meets the demand, each unit runs until its marginal cost is that.
        made = (((price := (low + high) / 2) - rates) / (2 * bends)).clip(0, most) * states
        is_short = made.sum(axis=1, keepdims=True) < demand
        low, high = np.where(is_short, price, low), np.where(is_short, high, price)
    best = cheapest(cost, np.hstack([made, states]))
    rows.append(Row(total(outputs), demand, demand))
    return story([POSITIVE] * count + [BINARY] * count, cost, rows, best)


def batches(rng: Random) -> Case:
    """Return products made in whole batches, in vessels with economies of scale, by a date."""
    count, decade = rng.randint(1, 3), rng.randint(-1, 6)
    demands, hours = amounts(rng, count, decade, decade + 1), amounts(rng, count, 0, 1)
    names = unknowns(2 * count)
    sizes, runs = names[:count], names[count:]
    price, is_exact = amount(rng, 1, 6), rng.random() < 0.5
    cost = total(
        price * ((size * (1 / demand)) ** 0.6 + rng.uniform(0.01, 0.1) * run)
        for size, run, demand in zip(sizes, runs, demands, strict=True)
    )
    rows = [
        Row(size * run, demand, demand if is_exact else math.inf)
        for size, run, demand in zip(sizes, runs, demands, strict=True)
    ]
    horizon = float(f"{sum(hours) * rng.uniform(1.2, 6):.4g}") + 1e-3
    rows.append(Row(weighted(hours, runs), upper=horizon))
    counts = np.array(list(product(range(1, 10), repeat=count)), float)
    counts = counts[counts @ hours <= horizon * (1 + 1e-14)]
    best = cheapest(cost, np.hstack([demands / counts, counts]))
    vessels = [Variable(0, rng.choice([2 * demand, math.inf])) for demand in demands]
    return story(vessels + [Variable(1, 9, True)] * count, cost, rows, best)
