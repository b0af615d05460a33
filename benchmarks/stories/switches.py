"""Plans with yes-or-no decisions: open a site, set up a line, start a unit."""

import numpy as np
import pyomo.environ as pyo

from stories.curves import power
from stories.energy import weather


def warehouses(sites, customers, seed, curve=power):
    """Open warehouses with a fixed charge, a capacity and economies of scale in handling."""
    rng = np.random.default_rng(seed)
    distance = np.linalg.norm(rng.random((sites, 1, 2)) - rng.random((1, customers, 2)), axis=2)
    demand = rng.integers(5, 36, customers).tolist()
    capacity = (rng.uniform(1.5, 4.5, sites) * sum(demand) / sites).round().tolist()
    m = pyo.ConcreteModel()
    m.i, m.j = pyo.RangeSet(0, sites - 1), pyo.RangeSet(0, customers - 1)
    m.open = pyo.Var(m.i, within=pyo.Binary)
    m.share = pyo.Var(m.i, m.j, bounds=(0, 1))
    m.volume = pyo.Var(m.i, within=pyo.NonNegativeReals)
    m.rows = pyo.ConstraintList()
    for j in m.j:
        m.rows.add(sum(m.share[i, j] for i in m.i) == 1)
    for i in m.i:
        m.rows.add(m.volume[i] == sum(demand[j] * m.share[i, j] for j in m.j))
        m.rows.add(m.volume[i] <= capacity[i] * m.open[i])
        for j in m.j:
            m.rows.add(m.share[i, j] <= m.open[i])
    haul = sum(10 * float(distance[i, j]) * demand[j] * m.share[i, j] for i, j in m.share)
    rent = sum(float(rng.uniform(10, 20)) * capacity[i] ** 0.5 * m.open[i] for i in m.i)
    handling = sum(float(rng.uniform(300, 500)) * curve(m.volume[i] / 200, 0.6) for i in m.i)
    m.cost = pyo.Objective(expr=haul + rent + handling)
    return m


def lot_sizing(items, periods, seed, curve=power):
    """Plan production with set-ups on a shared line; each item's material has a discount."""
    rng = np.random.default_rng(seed)
    demand = rng.integers(0, 120, (items, periods)).tolist()
    m = pyo.ConcreteModel()
    m.i, m.t = pyo.RangeSet(0, items - 1), pyo.RangeSet(0, periods - 1)
    m.make, m.buy, m.stock = (pyo.Var(m.i, m.t, within=pyo.NonNegativeReals) for _ in range(3))
    m.setup = pyo.Var(m.i, m.t, within=pyo.Binary)
    m.material = pyo.Var(m.i, bounds=lambda m, i: (0, sum(demand[i])))
    m.rows = pyo.ConstraintList()
    for i in m.i:
        m.rows.add(m.material[i] == sum(m.make[i, t] for t in m.t))
        for t in m.t:
            supply = (m.stock[i, t - 1] if t else 0) + m.make[i, t] + m.buy[i, t]
            m.rows.add(supply == demand[i][t] + m.stock[i, t])
            m.rows.add(m.make[i, t] <= sum(demand[i][t:]) * m.setup[i, t])
    for t in m.t:
        m.rows.add(sum(m.make[i, t] for i in m.i) <= 60 * items)
    running = sum(150 * m.setup[k] + m.stock[k] + 9 * m.buy[k] for k in m.setup)
    usual = 60 * periods
    prices = (usual * rng.uniform(4.5, 6.5, items)).tolist()
    material = sum(prices[i] * curve(m.material[i] / usual, 0.7) for i in m.i)
    m.cost = pyo.Objective(expr=running + material)
    return m


def commitment(units, steps, seed, curve=power):
    """Commit thermal units, and size wind, solar and a battery on learning curves."""
    rng = np.random.default_rng(seed)
    wind, solar, demand = weather(rng, steps)
    most = (rng.uniform(0.5, 1.5, units) * 11000 / units).round().tolist()
    prices = {"wind": (11.6e4, 0.85), "solar": (5.9e4, 0.68), "battery": (7.2e4, 0.72)}
    m = pyo.ConcreteModel()
    m.g, m.t = pyo.RangeSet(0, units - 1), pyo.RangeSet(0, steps - 1)
    m.size = pyo.Var(list(prices), bounds=(0, 40000))
    m.on = pyo.Var(m.g, m.t, within=pyo.Binary)
    m.start, m.power = (pyo.Var(m.g, m.t, within=pyo.NonNegativeReals) for _ in range(2))
    for name in ("green", "fill", "draw", "stored", "shed"):
        m.add_component(name, pyo.Var(m.t, within=pyo.NonNegativeReals))
    m.rows = pyo.ConstraintList()
    for t in m.t:
        last, thermal = (t - 1) % steps, sum(m.power[g, t] for g in m.g)
        m.rows.add(thermal + m.green[t] + m.draw[t] + m.shed[t] == demand[t] + m.fill[t])
        m.rows.add(m.green[t] <= wind[t] * m.size["wind"] + solar[t] * m.size["solar"])
        m.rows.add(m.fill[t] + m.draw[t] <= m.size["battery"])
        m.rows.add(m.stored[t] <= 2 * m.size["battery"])
        m.rows.add(m.stored[t] == m.stored[last] + 0.9 * m.fill[t] - m.draw[t])
        for g in m.g:
            m.rows.add(m.power[g, t] <= most[g] * m.on[g, t])
            m.rows.add(m.power[g, t] >= 0.4 * most[g] * m.on[g, t])
            m.rows.add(m.start[g, t] >= m.on[g, t] - m.on[g, last])
    fuel = rng.uniform(30, 80, units).tolist()
    running = 2000 * sum(m.shed.values()) + sum(
        fuel[g] * m.power[g, t] + most[g] * (20 * m.start[g, t] + 5 * m.on[g, t]) for g, t in m.on
    )
    building = sum(price * curve(m.size[k] / 1e4, a) for k, (price, a) in prices.items())
    m.cost = pyo.Objective(expr=running / steps + building)
    return m
