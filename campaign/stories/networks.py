"""Economies of scale at sites and on arcs, at a low rank or at one where `cuts` leads."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import combinations, pairwise, product
from random import Random

import numpy as np

from campaign.cases import Case, Expression, Row, Variable, affine, call, total
from campaign.stories.parts import (
    BINARY,
    FREE,
    POSITIVE,
    amount,
    cheapest,
    story,
    unknowns,
    weighted,
)
from pyomo_revconvex.arrays import Floats


def _rank(rng: Random) -> int:
    return rng.choice([rng.randint(3, 6), rng.randint(10, 14)])


def _loads(rng: Random, count: int, unit: float) -> list[float]:
    return [unit * rng.randint(2, 20) for _ in range(count)]


def _unit(rng: Random) -> float:
    """Return a unit in which sums of loads are exact."""
    return rng.choice([0.125, 1, 1, 50, 1000])


def _economy(
    rng: Random, unit: float, *, has_logs: bool = True
) -> Callable[[Expression], Expression]:
    """Return a rising concave cost of a load, whose price is drawn anew at each call."""
    power, money = rng.choice([0.3, 0.5, 0.6, 0.8]), amount(rng, 0, 4)
    curves: list[Callable[[Expression], Expression]] = [
        lambda load: load**power * unit**-power,
        lambda load: call("sqrt", load) * unit**-0.5,
        lambda load: call("log", load * (1 / unit) + 1),
    ]
    curve = rng.choices(curves, [3, 1, has_logs])[0]
    return lambda load: curve(load) * (money * rng.randint(5, 20))


def pooled_sites(rng: Random) -> Case:
    """Return customers who are served from sites without limits, and so each from only one."""
    sites, unit = _rank(rng), _unit(rng)
    customers = 3 if sites > 6 else rng.randint(3, 5)
    needs, economy = np.array(_loads(rng, customers, unit)), _economy(rng, unit)
    kind, spelling = (
        rng.choice(["binary", "shares", "tonnes"]),
        rng.choice(["inside", "equal", "at least"]),
    )
    wholes = needs if kind == "tonnes" else np.ones(customers)
    routes, is_sized = sites * customers, spelling != "inside"
    *x, spent = unknowns(routes + sites * is_sized + 1)
    loads = [weighted(needs / wholes, x[site:routes:sites]) for site in range(sites)]
    rows = [Row(total(x[n * sites : (n + 1) * sites]), all_, all_) for n, all_ in enumerate(wholes)]
    variables = [BINARY if kind == "binary" else POSITIVE] * routes
    choices = np.eye(sites)[list(product(range(sites), repeat=customers))]
    plans = (choices * wholes[:, None]).reshape(-1, routes)
    if is_sized:
        most = 0 if spelling == "equal" else math.inf
        rows += [Row(size - load, 0, most) for size, load in zip(x[routes:], loads, strict=True)]
        variables += [rng.choice([POSITIVE, Variable(0, float(needs.sum()))])] * sites
        plans, loads = np.hstack([plans, needs @ choices]), x[routes:]
    building = total(map(economy, loads))
    bills = building.over(plans.T)
    rates = np.repeat(needs / wholes, sites) * bills.min() / needs.sum()
    haulage = weighted((float(f"{rate * rng.uniform(0, 2):.3g}") for rate in rates), x[:routes])
    if rng.random() < 0.6:
        return story(variables, building + haulage, rows, cheapest(building + haulage, plans))
    if kind == "binary":
        budget = float(bills.min()) * rng.uniform(1.05, 1.8)
        best = cheapest(haulage, plans[bills <= budget])
        return story(variables, haulage, [*rows, Row(building, upper=budget)], best)
    # Under a fixed budget a customer might be split, so here the budget is paid for.
    best = cheapest(haulage + spent, np.column_stack([plans, bills * (1 + 1e-13)]))
    rows.append(Row(building - spent, upper=0))
    return story([*variables, POSITIVE], haulage + spent, rows, best)


def one_way_network(rng: Random) -> Case:
    """Return sources that are piped to one sink, or the reverse; a few arcs may be narrow."""
    count, unit = _rank(rng) + 1, _unit(rng)
    count, nodes = min(count, 14), 3 if count < 7 else rng.randint(4, 5 + (count > 7))
    # The last node is the sink, and a chain of wide arcs leads to it.
    chain = list(pairwise(range(nodes + 1)))
    others = [
        arc for arc in product(range(nodes), range(nodes + 1)) if arc[1] - arc[0] not in (0, 1)
    ]
    arcs = chain + rng.sample(others, count - nodes)
    supplies = np.array(_loads(rng, nodes, unit))
    supplies[rng.randrange(nodes)] *= rng.random() < 0.7
    matrix = np.array([[(n == tail) - (n == head) for tail, head in arcs] for n in range(nodes)])
    narrow = rng.sample(range(nodes, count), min(rng.choice([0, 0, 1, 2]), count - nodes))
    limits = dict(zip(narrow, _loads(rng, len(narrow), unit), strict=True))
    wide = rng.choice([math.inf, float(supplies.sum())])
    # The cost of a logarithm hardly limits a flow round a cycle, so many of those take long.
    economy = _economy(rng, unit, has_logs=count < 10 or wide < math.inf)
    cost = total(map(economy, unknowns(count)))
    best = cheapest(cost, _basic_flows(matrix, supplies, limits))
    # To send more than the supply never pays, so a balance may be an inequality.
    slack, side, rows = rng.choice([0, 0, math.inf]), rng.choice([1, -1]), []
    for row, supply in zip(matrix, supplies.tolist(), strict=True):
        factor = side * rng.choice([1, 1, 1, -1, 4])
        rows.append(
            Row(affine(factor * row), *sorted([factor * supply, factor * (supply + slack)]))
        )
    if not slack and rng.random() < 0.5:
        rows.append(Row(affine(matrix.sum(axis=0)), *[float(supplies.sum())] * 2))
    return story([Variable(0, limits.get(arc, wide)) for arc in range(count)], cost, rows, best)


def _basic_flows(matrix: Floats, supplies: Floats, limits: dict[int, float]) -> Floats:
    """Return every vertex: off some spanning tree, each arc is empty or full."""
    nodes, count = matrix.shape
    trees = np.array(list(combinations(range(count), nodes)))
    trees = trees[np.abs(np.linalg.det(matrix.T[trees])) > 0.5]
    inverses, found = np.linalg.inv(matrix.T[trees].transpose(0, 2, 1)).round(), []
    for ends in product(*((0.0, limit) for limit in limits.values())):
        flows = np.zeros((len(trees), count))
        flows[:, list(limits)] = ends
        flows[np.arange(len(trees))[:, None], trees] += inverses @ (supplies - matrix @ flows[0])
        found.append(flows)
    flows = np.vstack(found)
    most = [limits.get(arc, math.inf) for arc in range(count)]
    return np.array(flows[((flows >= 0) & (flows <= most)).all(axis=1)])


def seasonal_ring(rng: Random) -> Case:
    """Return a ring of two-way pipes with spurs, each as large as its greater flow of two seasons.

    Each season leaves only its flow round the ring open. In that plane the cost is concave between
    the lines on which a pipe's two flows are equally large, so it is least where two lines cross.
    """
    count, unit = _rank(rng), _unit(rng)
    ring = count if count < 10 else rng.randint(3, 4)
    # Pipe n leads from node n to the next on the ring, or as a spur to some node of the ring.
    heads = np.array([(n + 1) % ring if n < ring else rng.randrange(ring) for n in range(count)])
    supplies = np.array([_loads(rng, count, unit) for _ in range(2)])
    supplies *= [[rng.random() < 0.7 for _ in range(count)] for _ in range(2)]
    for season in supplies:
        source, sink = rng.sample(range(count), 2)
        season[source] += 5 * unit
        season[sink] -= season.sum()
    is_ring, turns = np.arange(count) < ring, [rng.choice([1, -1]) for _ in range(count)]
    leaving = np.eye(count) - np.eye(count)[heads].T
    gathered = supplies @ np.eye(count)[np.where(is_ring, np.arange(count), heads)]
    passed = np.where(is_ring, gathered.cumsum(axis=1), supplies)
    x, reach = unknowns(3 * count), float(np.abs(supplies).sum())
    sizes, rows = x[2 * count :], []
    for season, pipe in product(range(2), range(count)):
        flows, supply = x[season * count : (season + 1) * count], supplies[season, pipe].item()
        net = weighted(leaving[pipe] * turns, flows)
        rows.append(Row(net, supply, supply))
        rows += [Row(sizes[pipe] - flows[pipe], 0), Row(sizes[pipe] + flows[pipe], 0)]
    plans = []
    for plus, minus in product((passed[0] + passed[1])[:ring], (passed[0] - passed[1])[:ring]):
        carried = (passed - np.outer([plus + minus, plus - minus], is_ring) / 2) * turns
        plans.append([*carried.ravel(), *np.abs(carried).max(axis=0)])
    cost = total(map(_economy(rng, unit), sizes))
    flow, size = rng.choice(
        [(FREE, POSITIVE), (FREE, Variable(0, reach)), (Variable(-reach, reach), POSITIVE)]
    )
    return story([flow] * 2 * count + [size] * count, cost, rows, cheapest(cost, plans))


def lot_sizing(rng: Random) -> Case:
    """Return lots with economies of scale. Each is made when the stock has run out."""
    periods, unit = _rank(rng), _unit(rng)
    needs, x = _loads(rng, periods, unit), unknowns(2 * periods)
    needs[rng.randrange(1, periods)] *= rng.random() < 0.7
    lots, stocks = x[:periods], x[periods:]
    making = total(map(_economy(rng, unit), lots))
    rate = float(f"{making.over(needs) / sum(needs) * rng.uniform(0.05, 0.4):.2g}")
    needed, plans = np.cumsum(needs), []
    for is_last in product([False, True], repeat=periods - 1):
        made = np.minimum.accumulate(np.where([*is_last, True], needed, np.inf)[::-1])[::-1]
        plans.append([*np.diff(made, prepend=0), *(made - needed)])
    rows = [
        Row(lot + before - stock, need, need)
        for lot, before, stock, need in zip(lots, [0, *stocks], stocks, needs, strict=False)
    ]
    cost, lot = making + total(stocks) * rate, rng.choice([POSITIVE, Variable(0, sum(needs))])
    last = rng.choice([POSITIVE, Variable(0, 0)])
    variables = [lot] * periods + [POSITIVE] * (periods - 1) + [last]
    return story(variables, cost, rows, cheapest(cost, plans))
