"""Flows of goods, with economies of scale in totals that rows define."""

import numpy as np
import pyomo.environ as pyo

from stories.curves import power


def pipelines(nodes, commodities, trunks, seed, curve=power):
    """Route several commodities by road, or by trunk lines whose cost has economies of scale."""
    rng = np.random.default_rng(seed)
    places = rng.random((nodes, 2))
    distance = np.linalg.norm(places[:, None] - places[None], axis=2)
    near = {(i, int(j)) for i in range(nodes) for j in np.argsort(distance[i])[1:5]}
    ring = {(i, (i + 1) % nodes) for i in range(nodes)}
    roads = sorted({arc for i, j in near | ring for arc in ((i, j), (j, i))})
    hubs = rng.choice(nodes, trunks // 2, replace=False).tolist()
    lines = [
        pair for n, hub in enumerate(hubs) for pair in ((hub, hubs[n - 1]), (hubs[n - 2], hub))
    ]
    arcs = roads + lines
    m = pyo.ConcreteModel()
    m.flow = pyo.Var(range(commodities), range(len(arcs)), within=pyo.NonNegativeReals)
    m.carried = pyo.Var(range(len(lines)), within=pyo.NonNegativeReals)
    m.rows = pyo.ConstraintList()
    for c in range(commodities):
        need = rng.integers(0, 10, nodes).astype(float)
        need[rng.integers(nodes)] -= need.sum()
        net = [[] for _ in range(nodes)]
        for a, (start, end) in enumerate(arcs):
            net[start].append(-m.flow[c, a])
            net[end].append(m.flow[c, a])
        for node, terms in enumerate(net):
            m.rows.add(sum(terms) == float(need[node]))
    for n, carried in m.carried.items():
        m.rows.add(carried == sum(m.flow[c, len(roads) + n] for c in range(commodities)))
    by_road = sum(float(distance[roads[a]]) * q for (_, a), q in m.flow.items() if a < len(roads))
    by_line = sum(
        0.7 * float(distance[line]) * 200 * curve(m.carried[n] / 200, 0.6)
        for n, line in enumerate(lines)
    )
    m.cost = pyo.Objective(expr=by_road + by_line)
    return m


def supply_chain(suppliers, parts, weeks, seed, curve=power):
    """Buy parts for four factories; each supplier discounts the season's whole order.

    Parts are counted in pieces and money in dollars. A row defines each order's list value.
    """
    rng = np.random.default_rng(seed)
    m = pyo.ConcreteModel()
    m.s, m.k = pyo.RangeSet(0, suppliers - 1), pyo.RangeSet(0, parts - 1)
    m.f, m.t = pyo.RangeSet(0, 3), pyo.RangeSet(0, weeks - 1)
    worth = rng.lognormal(2.5, 0.6, parts)
    price = (worth * rng.uniform(0.85, 1.15, (suppliers, parts))).round(2).tolist()
    weight = rng.uniform(0.5, 4, parts).round(1).tolist()
    freight = rng.uniform(0.1, 1.2, (suppliers, 4)).round(2).tolist()
    season = 1 + 0.5 * np.sin(np.linspace(-np.pi / 2, 2 * np.pi, weeks))
    usage = (rng.uniform(200, 3000, (parts, 4, 1)) * season).round()
    usual = float(f"{worth @ usage.sum((1, 2)) / suppliers:.2g}")
    output = (usage.sum() / weeks * rng.uniform(0.25, 0.45, suppliers)).round(-2).tolist()
    m.buy = pyo.Var(m.s, m.k, m.f, m.t, within=pyo.NonNegativeReals)
    m.stock = pyo.Var(m.k, m.f, m.t, within=pyo.NonNegativeReals)
    m.order = pyo.Var(m.s, within=pyo.NonNegativeReals)

    @m.Constraint(m.k, m.f, m.t)
    def balance(m, k, f, t):
        before = m.stock[k, f, t - 1] if t else 0
        return before + sum(m.buy[s, k, f, t] for s in m.s) == usage[k, f, t] + m.stock[k, f, t]

    @m.Constraint(m.s, m.t)
    def supplier_output(m, s, t):
        return sum(m.buy[s, k, f, t] for k in m.k for f in m.f) <= output[s]

    @m.Constraint(m.f, m.t)
    def warehouse(m, f, t):
        return sum(weight[k] * m.stock[k, f, t] for k in m.k) <= 6000 * parts

    @m.Constraint(m.s)
    def list_value(m, s):
        bought = (price[s][k] * m.buy[s, k, f, t] for k in m.k for f in m.f for t in m.t)
        return m.order[s] == sum(bought)

    shipping = sum(freight[s][f] * weight[k] * q for (s, k, f, _), q in m.buy.items())
    holding = sum(0.004 * float(worth[k]) * q for (k, _, _), q in m.stock.items())
    invoices = sum(usual * curve(m.order[s] / usual, rng.uniform(0.8, 0.92)) for s in m.s)
    m.cost = pyo.Objective(expr=invoices + shipping + holding)
    return m
