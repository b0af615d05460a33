"""Goods and money that are shared out under linear rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import product
from random import Random

import numpy as np

from campaign.cases import Case, Row, Variable, call, total
from campaign.stories.parts import (
    POSITIVE,
    amount,
    amounts,
    cheapest,
    split,
    story,
    unknowns,
    weighted,
)


def transport(rng: Random) -> Case:
    """Return supplies and demands that balance to the cent, and so as floats only to rounding."""
    power = rng.choice([1, 1, 1, 0.5, 0.8])
    sources, sinks = rng.choice([(2, 2), (2, 3), (3, 3) if power == 1 else (2, 2)])
    cents = int(10 ** rng.uniform(4, 13))
    supplies, demands = split(rng, cents, sources), split(rng, cents, sinks)
    x = unknowns(sources * sinks)
    rates = amounts(rng, len(x), -2, 3)
    cost = weighted(rates, x if power == 1 else (flow**power for flow in x))
    plans = (np.array(plan) / 100 for plan in sorted(set(_basic_plans(supplies, demands))))
    answer: list[float] | str = cheapest(cost, plans)
    if rng.random() < 0.1:
        demands[0] += cents // 100
        answer = "infeasible"
    rows = [
        Row(total(x[i * sinks : (i + 1) * sinks]), supply / 100, supply / 100)
        for i, supply in enumerate(supplies)
    ]
    rows += [Row(total(x[j::sinks]), need / 100, need / 100) for j, need in enumerate(demands)]
    return story([POSITIVE] * len(x), cost, rows, answer)


def _basic_plans(supplies: Sequence[int], demands: Sequence[int]) -> Iterator[tuple[int, ...]]:
    """Yield every vertex: each has a route that exhausts its source or its sink."""
    if not any(supplies):
        yield (0,) * (len(supplies) * len(demands))
    for route, (i, j) in enumerate(product(range(len(supplies)), range(len(demands)))):
        if load := min(supplies[i], demands[j]):
            left, wanted = list(supplies), list(demands)
            left[i] -= load
            wanted[j] -= load
            for plan in _basic_plans(left, wanted):
                yield (*plan[:route], load, *plan[route + 1 :])


def budget_shares(rng: Random) -> Case:
    """Return a budget whose shares add up to 100 per cent, and so leave one way to spend it."""
    count, budget = rng.randint(2, 5), amount(rng, 3, 11)
    shares = [percent / 100 for percent in split(rng, 100, count)]
    *x, whole = unknowns(count + 1)
    spent, rates = [share * budget for share in shares], amounts(rng, count, -2, 2)
    worth = weighted(rates, x if rng.random() < 0.7 else (part**0.5 for part in x))
    kind = rng.choice(["least", "most", "of a total", "fractions"])
    if kind == "of a total":
        limits = rng.choice([(0, 0), (0, np.inf)])
        rows = [Row(part - share * whole, *limits) for part, share in zip(x, shares, strict=True)]
        rows.append(Row(total(x) - whole, 0, 0))
        return story([POSITIVE] * count + [Variable(0, budget)], -worth, rows, [*spent, budget])
    worth *= rng.choice([1, -1])
    if kind == "fractions":
        fractions = unknowns(2 * count)[count:]
        rows = [Row(part - budget * f, 0, 0) for part, f in zip(x, fractions, strict=True)]
        variables = [POSITIVE] * count + [Variable(share, 1) for share in shares]
        return story(variables, worth, [*rows, Row(total(x), upper=budget)], spent + shares)
    side = "lower" if kind == "least" else "upper"
    rows = [Row(part, **{side: limit}) for part, limit in zip(x, spent, strict=True)]
    return story([POSITIVE] * count, worth, [*rows, Row(total(x), budget, budget)], spent)


def allocation(rng: Random) -> Case:
    """Return a total that is best divided so that the marginal returns or costs are equal."""
    count, budget = rng.randint(2, 4), amount(rng, 2, 11)
    x, weights = unknowns(count), amounts(rng, count, -2, 4)
    kind = rng.choice(["roots", "logarithms", "dispatch"])
    if kind == "dispatch":
        # The price and the loads come first, and each marginal cost is made to match them.
        price, best = 3 * max(weights), [budget * part / 100 for part in split(rng, 100, count)]
        slopes = [(price - w) / (2 * load) for w, load in zip(weights, best, strict=True)]
        cost = weighted(weights, x) + weighted(slopes, (load**2 for load in x))
        return story([POSITIVE] * count, cost, [Row(total(x), budget, budget)], best)
    function, claims = ("sqrt", np.square(weights)) if kind == "roots" else ("log", weights)
    returns = weighted(weights, (call(function, part) for part in x))
    best = budget * np.divide(claims, sum(claims))
    return story([POSITIVE] * count, -returns, [Row(total(x), upper=budget)], best)


def nearly_parallel(rng: Random) -> Case:
    """Return two rows that meet only far out, where they end or begin the region; or never."""
    tilt = rng.choice([2.0 ** -rng.randint(6, 30), 10.0 ** -rng.randint(2, 9)])
    x, y = unknowns(2)
    slope, (ahead, behind) = rng.choice([1, 1, 2, 0.3, 1.07]), amounts(rng, 2, -1, 2)
    kind = rng.choice(["ends", "ends", "ends", "begins", "never"])
    other = slope * (1 + tilt if kind == "never" else 1 - tilt)
    size = rng.choice([x, x + y, weighted(amounts(rng, 2, -2, 3), (x, y)), x + call("sqrt", y)])
    first, second = slope * x - y, y - other * x
    rows = [Row(first, upper=ahead), Row(second, upper=behind)]
    if kind == "never":
        return story([POSITIVE] * 2, -size, rows, "unbounded")
    far = (Fraction(ahead) + Fraction(behind)) / (Fraction(slope) - Fraction(other))
    corner = [far, Fraction(slope) * far - Fraction(ahead)]
    if kind == "begins":
        return story([POSITIVE] * 2, size, [Row(first, ahead), Row(second, behind)], corner)
    return story([POSITIVE] * 2, -size, rows, corner)
