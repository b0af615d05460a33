"""Yes-or-no decisions beside large sums of money. The answers come from enumeration."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product
from random import Random

import numpy as np

from campaign.cases import Case, Row, Variable, call, total
from campaign.stories.parts import (
    BINARY,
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


def plants(rng: Random) -> Case:
    """Return plants with fixed charges; the cost may have a variable, or one for each plant."""
    power = rng.choice([1, 1, 1, 0.7])
    count = rng.randint(2, 5 if power == 1 else 3)
    decade = often_large(rng, 1, 8)
    capacities = amounts(rng, count, decade, decade + 1)
    # A plant costs about as much to open as to run, or there would be little to decide.
    dearness = rng.randint(-1, 2)
    rates = amounts(rng, count, dearness, dearness + 1)
    charges = amounts(rng, count, decade + dearness - 1, min(decade + dearness + 2, 11))
    demand = float(f"{sum(capacities) * rng.uniform(0.2, 0.9):.3g}")
    names = unknowns(3 * count)
    outputs, switches, accounts = names[:count], names[count : 2 * count], names[2 * count :]
    costs = [
        charge * on + rate * (output if power == 1 else output**power)
        for charge, on, rate, output in zip(charges, switches, rates, outputs, strict=True)
    ]
    best = cheapest(total(costs), _fillings(capacities, demand))
    big = rng.choice([None, None, 10.0 ** rng.randint(decade + 1, 11)])
    variables = [Variable(0, limit) if big else POSITIVE for limit in capacities] + [BINARY] * count
    rows = [
        Row(output - (big or limit) * on, upper=0)
        for output, limit, on in zip(outputs, capacities, switches, strict=True)
    ]
    rows.append(Row(total(outputs), demand, rng.choice([demand, np.inf])))
    booked = rng.choice([[], [total(costs)], costs])
    accounts = accounts[: len(booked)]
    rows += [Row(account - cost, 0, 0) for account, cost in zip(accounts, booked, strict=True)]
    variables += [rng.choice([FREE, POSITIVE])] * len(booked)
    best += [cost.over(best) for cost in booked]
    return story(variables, total(accounts or costs), rows, best)


def _fillings(capacities: Sequence[float], demand: float) -> Iterator[list[float]]:
    """Yield the vertices: every plant is shut or full, but for one that makes the rest."""
    for full in product((0, 1), repeat=len(capacities)):
        outputs = [limit * is_full for limit, is_full in zip(capacities, full, strict=True)]
        rest = demand - sum(outputs)
        for last, limit in enumerate(capacities):
            # Capacities that add up to the demand on paper may miss it by rounding.
            if not full[last] and 0 < rest <= limit * (1 + 1e-14):
                plan = [*outputs[:last], min(rest, limit), *outputs[last + 1 :]]
                yield [*plan, *np.sign(plan)]


def shifted_big_m(rng: Random) -> Case:
    """Return sales that are held to a small allowance, unless a count passes a threshold."""
    threshold, big = rng.randint(1, 9), 10.0 ** rng.randint(4, 10)
    allowance, market = rng.choice([0.1, 0.25, 0.3, 1.5, 12.7]), amount(rng, 2, 4)
    price = amount(rng, 0, 4)
    fee = float(f"{price * market * rng.choice([0.3, 0.9, 1.1, 3]):.3g}")
    sales, count = unknowns(2)
    row = Row(sales - call("times", big, count - threshold), upper=allowance)
    cost = fee * (count - rng.choice([0, threshold, threshold])) - price * sales
    best = cheapest(cost, [(allowance, threshold), (market, threshold + 1)])
    counts = Variable(rng.choice([0, threshold]), threshold + rng.randint(1, 4), True)
    return story([Variable(0, market), counts], cost, [row], best)


def penalty(rng: Random) -> Case:
    """Return a covering or a knapsack model whose rows may be missed, at a large price."""
    count, needs, price = rng.randint(3, 8), rng.randint(1, 3), 10.0 ** rng.randint(4, 10)
    names = unknowns(count + needs)
    picks, slacks = names[:count], names[count:]
    sizes = np.array([[rng.randint(1, 9) for _ in picks] for _ in slacks])
    limits = [round(row.sum() * rng.choice([0.3, 0.5, 0.6, 0.7, 0.8, 1.1])) for row in sizes]
    # A cover must reach its limits at a cost; a knapsack must keep within them, for a profit.
    sign = rng.choice([1, 1, -1])
    similar = [rng.randint(100, 200) for _ in picks]
    values = rng.choice([similar, amounts(rng, count, 0, 4)])
    cost = sign * weighted(values, picks) + price * total(slacks)
    rows = []
    for row, slack, limit in zip(sizes.tolist(), slacks, limits, strict=True):
        body = weighted(row, picks) + sign * slack
        rows.append(Row(body, lower=limit) if sign > 0 else Row(body, upper=limit))
    choices = np.array(list(product((0, 1), repeat=count)))
    plans = np.hstack([choices, (sign * (limits - choices @ sizes.T)).clip(0)])
    return story([BINARY] * count + [POSITIVE] * needs, cost, rows, cheapest(cost, plans))
