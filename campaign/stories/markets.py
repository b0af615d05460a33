"""Products whose factors share rows: prices times sales, and pools. SCIP gives the answers."""

from __future__ import annotations

import math
from random import Random

from campaign.cases import Case, Expression, total
from campaign.stories.drafts import Draft, answered
from campaign.stories.parts import weighted


@answered
def rival_prices(rng: Random) -> Case | None:
    """Return prices times sales, where each region's demand depends on a rival's price too."""
    model, count, regions = Draft(rng), rng.choice([1, 1, 2, 2, 2, 2, 3]), rng.choice([2, 2, 3])
    usual, currency = [rng.randint(2, 6) for _ in range(count)], rng.choice([1, 0.01, 10, 2500])
    prices = [model.add(1.5 * each, rng.choice([0, 0.5, 0.75]) * each, currency) for each in usual]
    changes = [price * (1 / each) - 1 for price, each in zip(prices, usual, strict=True)]
    spelling, costs, amounts = (
        rng.choice(["named", "named", "named", "sum", "each", "margin"]),
        [],
        [],
    )
    for number, price in enumerate(prices):
        sales = [model.add() for _ in range(regions)]
        for sale in sales:
            pull = 1 - rng.choice([0.8, 1.2, 1.5, 2.2]) * changes[number]
            pull += rng.choice([0, 0.3, 0.5, -0.2]) * changes[number - 1]
            # Now and then a region's demand must be met in full.
            model.require(sale - rng.randint(1, 4) * pull, rng.choice([-math.inf] * 7 + [0]), 0)
        sold, cost = total(sales), rng.choice([0.3, 0.5, 0.7]) * usual[number]
        if spelling == "named":
            sold = model.add(rng.choice([math.inf, 6, 30]))
            model.require(sold - total(sales), rng.choice([0, 0, -math.inf]), 0)
        parts = sales if spelling == "each" and count * regions < 5 else [sold]
        if spelling == "margin":
            costs.append((cost - price) * sold)
        else:
            costs += [cost * total(sales), *(-(price * part) for part in parts)]
        costs.append(weighted([rng.choice([0, 0.1, 0.4]) for _ in sales], sales))
        amounts.append(sold)
    for _ in range(rng.randint(0, 2)):
        hours = weighted([rng.choice([0.5, 1, 1.5]) for _ in amounts], amounts)
        model.require(hours, upper=rng.choice([1, 1.5, 2.5]) * count * regions)
    if count > 1 and rng.random() < 0.3:
        model.require(prices[0] - prices[1], upper=rng.choice([-0.5, 0, 1]), unit=currency)
    return model.case(total(costs))


@answered
def served_markets(rng: Random) -> Case | None:
    """Return prices for markets of which only some are worth serving, to sell in or to buy from."""
    model, count = Draft(rng), rng.choice([1, 1, 2])
    currency, way = rng.choice([1, 0.01, 10, 2500]), rng.choice([1, 1, -1])
    prices = [
        model.add(rng.choice([6, 7, 9]), rng.choice([0, 1, 2]), currency) for _ in range(count)
    ]
    costs, amounts = [], []
    for number, price in enumerate(prices):
        trades, rates = [], []
        for _ in range(rng.randint(3, 7 - count)):
            pull = 1 - way * rng.choice([0.15, 0.25, 0.3]) * (price - 4)
            pull += rng.choice([0, 0, 0.05, -0.05]) * (prices[number - 1] - 4)
            trades.append(_limited_by(model, rng.randint(1, 4) * pull))
            rates.append(4 + way * rng.choice([-3, -2, -1, 0, 0.5, 1, 1.5, 2]))
        parts = [model.named(total(trades[:2])), *trades[2:]] if rng.random() < 0.3 else trades
        amount = model.named(total(parts)) if rng.random() < 0.7 else total(parts)
        shift = rng.choice([0, 0, 1.5, 10])
        costs += [way * weighted(rates, trades), -way * ((price - shift) * amount + shift * amount)]
        amounts.append(amount)
    if rng.random() < 0.5:
        model.require(total(amounts), upper=rng.choice([2, 4, 7]) * count)
    return model.case(total(costs))


def _limited_by(model: Draft, limit: Expression) -> Expression:
    """Return a new variable that is at most this, by one of the usual spellings."""
    rng = model.rng
    variable = model.add(rng.choice([math.inf, math.inf, 3]))
    spelling = rng.choice(["plain", "plain", "named", "slack", "share"])
    if spelling == "slack":
        model.require(variable + model.add(rng.choice([math.inf, 2])) - limit, 0, 0)
    else:
        model.require(variable - (model.named(limit) if spelling == "named" else limit), upper=0)
    if spelling == "share":
        model.require(variable - 0.25 * limit, lower=0)
    return variable


@answered
def pooling(rng: Random) -> Case | None:
    """Return feeds that mix in pools, written by the pools' qualities or by the feeds' shares."""
    model, by_shares, grade = Draft(rng), rng.random() < 0.5, rng.choice([1, 0.01, 100])
    ends, pools = range(2), rng.choice([1] * 7 + [2])
    # For each product: what flows into it, and the impurity that this brings.
    flows: list[list[Expression]] = [[] for _ in ends]
    loads: list[list[Expression]] = [[] for _ in ends]
    costs = []
    for _ in range(pools):
        levels = rng.sample([0.5, 1, 1.5, 2, 3, 4], 2 if pools > 1 else rng.randint(2, 3))
        rates = [rng.randint(12, 16) - 3 * level for level in levels]
        outs = [model.add(rng.choice([math.inf, 4])) for _ in ends]
        if by_shares:
            shares = [model.add(rng.choice([1, math.inf]), unit=1) for _ in levels]
            model.require(total(shares), 1, 1, unit=1)
            is_factored = rng.random() < 0.3
            carried = [
                [
                    weighted(w, shares) * out
                    if is_factored
                    else weighted(w, (q * out for q in shares))
                    for out in outs
                ]
                for w in (levels, rates)
            ]
            brought, feeds = carried[0], [share * total(outs) for share in shares]
            costs += carried[1]
        else:
            feeds = [model.add() for _ in levels]
            quality = model.add(*rng.choice([(max(levels), min(levels)), (5, 0)]), grade)
            brought = [quality * out for out in outs]
            mixed = rng.choice([total(brought), quality * total(outs)])
            model.require(total(feeds) - total(outs), 0, 0)
            model.require(weighted(levels, feeds) - mixed, 0, 0)
            costs.append(weighted(rates, feeds))
        for limited in (total(outs), rng.choice(feeds)):
            if rng.random() < 0.4:
                model.require(limited, upper=rng.choice([1, 2, 3]))
        for end in ends:
            flows[end].append(outs[end])
            loads[end].append(brought[end])
    # No limit equals a feed's level, where rounding would decide whether that feed may be sold.
    for end, most in zip(ends, rng.sample([1.25, 1.75, 2.25, 2.5, 2.75], 2), strict=True):
        direct, level = model.add(), rng.choice([1, 2, 2, 3])
        made = total(flows[end]) + direct
        model.require(made, rng.choice([-math.inf] * 3 + [0.5]), rng.randint(1, 4))
        model.require(total(loads[end]) + level * direct - most * made, upper=0)
        costs.append((16 - 3 * level) * direct - (rng.randint(14, 18) - 3 * most) * made)
    return model.case(total(costs))


@answered
def linked_factors(rng: Random) -> Case | None:
    """Return products of variables of either sign, which linear rows and equations tie together."""
    model, count = Draft(rng), rng.randint(3, 5)
    lows = [rng.choice([0, 0, 0, 1, -2, -4]) for _ in range(count)]
    units = [rng.choice([model.unit, model.unit, 1, 0.01]) for _ in lows]
    x = [model.add(low + rng.randint(2, 5), low, by) for low, by in zip(lows, units, strict=True)]
    inside = [low + rng.choice([0, 0.5, 1, 2]) for low in lows]

    def weights(how_many: int) -> list[int]:
        return [rng.choice([-3, -2, -1, 1, 1, 2]) for _ in range(how_many)]

    def products(how_many: int) -> Expression:
        return weighted(weights(how_many), (rng.choice(x) * rng.choice(x) for _ in range(how_many)))

    bodies = [weighted(weights(n), rng.sample(x, n)) for n in rng.choices([2, 2, 3], k=count - 1)]
    for body in [*bodies, products(2)][: count - (rng.random() < 0.6)]:
        below, above = rng.choice([(0, 0), (1, 2), (math.inf, 0), (math.inf, 1), (1, math.inf)])
        model.require(body, body.over(inside) - below, body.over(inside) + above)
    return model.case(products(rng.randint(2, 5)) + weighted(weights(count), x))
