"""Where and when to make or stock goods, with a concave cost at each of many places."""

import numpy as np
import pyomo.environ as pyo
from scipy.spatial.distance import cdist


def _nearest(distances, count):
    """Return the pairs of each column with its nearest rows."""
    ranked = np.argsort(distances, axis=0)[:count]
    return [(int(row), column) for rows in ranked for column, row in enumerate(rows)]


def plants_and_markets(plants, markets, seed):
    """Share each market among ten nearby plants, whose cost stands on a sum of those shares."""
    rng = np.random.default_rng(seed)
    distance = cdist(rng.random((plants, 2)), rng.random((markets, 2)))
    demand = rng.gamma(3, 1 / 3, markets) * plants / markets
    lanes = _nearest(distance, 10)
    m = pyo.ConcreteModel()
    m.largest_size = 5
    m.share = pyo.Var(lanes, bounds=(0, 1))
    m.rows = pyo.ConstraintList()
    for market in range(markets):
        m.rows.add(sum(m.share[:, market]) == 1)
    cost = sum(6 * distance[lane] * demand[lane[1]] * m.share[lane] for lane in lanes)
    for plant in sorted({plant for plant, _ in lanes}):
        output = sum(demand[j] * m.share[i, j] for i, j in lanes if i == plant)
        m.rows.add(output <= rng.uniform(3, m.largest_size))
        cost += rng.uniform(2.5, 3.5) * output**0.65
    m.cost = pyo.Objective(expr=cost)
    return m


def pooled_stock(depots, shops, seed):
    """Give each shop one depot. A depot's stocks grow as the roots of demand and of variance."""
    rng = np.random.default_rng(seed)
    distance = cdist(rng.random((depots, 2)), rng.random((shops, 2)))
    mean = rng.gamma(3, 1 / 3, shops)
    variance = mean * rng.uniform(0.3, 2, shops)
    m = pyo.ConcreteModel()
    m.serves = pyo.Var(range(depots), range(shops), within=pyo.Binary)
    m.is_open = pyo.Var(range(depots), within=pyo.Binary)
    m.rows = pyo.ConstraintList()
    for shop in range(shops):
        m.rows.add(sum(m.serves[:, shop]) == 1)
    cost = sum(5 * distance[i, j] * mean[j] * x for (i, j), x in m.serves.items())
    for depot, is_open in m.is_open.items():
        for shop in range(shops):
            m.rows.add(m.serves[depot, shop] <= is_open)
        cost += rng.uniform(1, 3) * is_open
        for weights in (mean, variance):
            pooled = sum(weights[j] * m.serves[depot, j] for j in range(shops))
            cost += rng.uniform(0.8, 1.4) * pooled**0.5
    m.cost = pyo.Objective(expr=cost)
    return m


def two_echelons(hubs, depots, customers, seed):
    """Ship through a hub and then a depot, each with economies of scale in its throughput."""
    rng = np.random.default_rng(seed)
    places = [rng.random((count, 2)) for count in (hubs, depots, customers)]
    trunk, local = cdist(places[0], places[1]), cdist(places[1], places[2])
    demand = rng.uniform(0.3, 1.7, customers)
    lanes = _nearest(local, 6)
    m = pyo.ConcreteModel()
    m.haul = pyo.Var(range(hubs), range(depots), within=pyo.NonNegativeReals)
    m.deliver = pyo.Var(lanes, within=pyo.NonNegativeReals)
    m.hub = pyo.Var(range(hubs), bounds=(0, 0.6 * demand.sum()))
    m.depot = pyo.Var(range(depots), bounds=(0, 0.25 * demand.sum()))
    m.rows = pyo.ConstraintList()
    for hub, size in m.hub.items():
        m.rows.add(sum(m.haul[hub, :]) <= size)
    for depot, size in m.depot.items():
        m.rows.add(sum(m.haul[:, depot]) == size)
        m.rows.add(sum(m.deliver[lane] for lane in lanes if lane[0] == depot) == size)
    for customer in range(customers):
        m.rows.add(sum(m.deliver[:, customer]) == demand[customer])
    m.cost = pyo.Objective(
        expr=sum(2 * trunk[lane] * x for lane, x in m.haul.items())
        + sum(6 * local[lane] * x for lane, x in m.deliver.items())
        + sum(rng.uniform(2.5, 3.5) * size**0.6 for size in m.hub.values())
        + sum(rng.uniform(1.5, 2.5) * size**0.7 for size in m.depot.values())
    )
    return m


def batches(items, periods, seed):
    """Make several items on one line. A large batch is cheaper a piece, but has to be stored."""
    rng = np.random.default_rng(seed)
    demand = rng.uniform(0.3, 1.7, (items, periods))
    hours = 1.3 * demand.sum(axis=0).max()
    m = pyo.ConcreteModel()
    m.make = pyo.Var(range(items), range(periods), bounds=(0, hours))
    m.stock = pyo.Var(range(items), range(periods), within=pyo.NonNegativeReals)
    m.rows = pyo.ConstraintList()
    for (item, period), made in m.make.items():
        before = m.stock[item, period - 1] if period else 0
        m.rows.add(before + made - m.stock[item, period] == demand[item, period])
    for period in range(periods):
        m.rows.add(sum(m.make[:, period]) <= hours)
    price, storage = rng.uniform(2, 4, items), rng.uniform(0.2, 0.5, items)
    m.cost = pyo.Objective(
        expr=sum(price[item] * x**0.6 for (item, _), x in m.make.items())
        + sum(storage[item] * x for (item, _), x in m.stock.items())
    )
    return m
