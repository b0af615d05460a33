"""Production plans whose objective is a product of criteria, or a revenue that snowballs."""

import numpy as np
import pyomo.environ as pyo

from stories.curves import power, product


def refinery(streams, grades, weeks, seed, curve=power):
    """Blend fuels to their specifications, so that cost times emissions is least.

    Volumes are in thousands of barrels, money in millions of dollars, and carbon in kilotonnes.
    """
    rng = np.random.default_rng(seed)
    quality = rng.uniform([80, 5, 2, 10], [104, 60, 14, 45], (streams, 4))
    # Octane has a lower limit; sulphur, vapour pressure and aromatics have upper ones.
    sides = np.array([-1, 1, 1, 1])
    # An even blend of all the streams meets each specification, so a plan exists.
    limits = quality.mean(0) + sides * quality.std(0) * rng.uniform(0, 0.4, (grades, 4))
    excess = (sides * (quality[:, None] - limits)).round(2).tolist()
    merit = -((quality - quality.mean(0)) / quality.std(0)) @ sides
    carbon = rng.uniform(0.02, 0.09, streams)
    market = 1 + 0.02 * rng.normal(size=(streams, weeks)).cumsum(1)
    price = ((105 + 4 * merit - 500 * carbon)[:, None] * market).round(2).tolist()
    demand = (rng.uniform(40, 160, (grades, 1)) * rng.uniform(0.8, 1.2, (grades, weeks))).round()
    most = float(demand.sum(0).max()) / streams * rng.uniform(1.1, 2.5, streams)
    m = pyo.ConcreteModel()
    m.i, m.g = pyo.RangeSet(0, streams - 1), pyo.RangeSet(0, grades - 1)
    m.t = pyo.RangeSet(0, weeks - 1)
    m.run = pyo.Var(m.i, m.t, bounds=lambda m, i, t: (0, float(most[i])))
    m.tank = pyo.Var(m.i, m.t, bounds=(0, 150))
    m.blend = pyo.Var(m.i, m.g, m.t, within=pyo.NonNegativeReals)

    @m.Constraint(m.i, m.t)
    def balance(m, i, t):
        before = m.tank[i, t - 1] if t else 0
        return before + m.run[i, t] == sum(m.blend[i, g, t] for g in m.g) + m.tank[i, t]

    @m.Constraint(m.g, m.t)
    def sold(m, g, t):
        return sum(m.blend[i, g, t] for i in m.i) == demand[g, t]

    @m.Constraint(m.g, range(4), m.t)
    def specification(m, g, q, t):
        return sum(excess[i][g][q] * m.blend[i, g, t] for i in m.i) <= 0

    spent = sum(price[i][t] * q for (i, t), q in m.run.items()) + 0.2 * sum(m.tank.values())
    m.dollars = pyo.Expression(expr=spent / 1000)
    m.emissions = pyo.Expression(expr=sum(float(carbon[i]) * q for (i, _), q in m.run.items()))
    m.cost = pyo.Objective(expr=product([m.dollars, m.emissions], curve))
    return m


def product_launch(platforms, products, weeks, seed, curve=power):
    """Share machines among products for the most profit, in thousands of euros.

    Each product belongs to a platform, whose licence income grows faster than its units sold.
    """
    rng = np.random.default_rng(seed)
    machines = 12
    able = [rng.choice(machines, 3, replace=False).tolist() for _ in range(products)]
    jobs = [(k, r) for k in range(products) for r in able[k]]
    minutes = {job: round(rng.uniform(2, 9), 1) for job in jobs}
    margin = rng.uniform(8, 30, products).round(2).tolist()
    market = (
        rng.uniform(150, 900, (products, 1)) * rng.lognormal(0, 0.4, (products, weeks))
    ).round()
    usual = float(f"{market.sum() / platforms / 2:.2g}")
    m = pyo.ConcreteModel()
    m.k, m.r = pyo.RangeSet(0, products - 1), pyo.RangeSet(0, machines - 1)
    m.t = pyo.RangeSet(0, weeks - 1)
    m.make = pyo.Var(jobs, m.t, within=pyo.NonNegativeReals)
    m.stock = pyo.Var(m.k, m.t, within=pyo.NonNegativeReals)
    m.sell = pyo.Var(m.k, m.t, bounds=lambda m, k, t: (0, float(market[k, t])))
    m.overtime = pyo.Var(m.r, m.t, bounds=(0, 960))

    @m.Constraint(m.k, m.t)
    def balance(m, k, t):
        before = m.stock[k, t - 1] if t else 0
        return before + sum(m.make[k, r, t] for r in able[k]) == m.sell[k, t] + m.stock[k, t]

    @m.Constraint(m.r, m.t)
    def shifts(m, r, t):
        busy = sum(minutes[k, r] * m.make[k, r, t] for k in m.k if r in able[k])
        return busy <= 4800 + m.overtime[r, t]

    sales = sum(margin[k] * q for (k, _), q in m.sell.items())
    costs = 0.3 * sum(m.stock.values()) + 4 * sum(m.overtime.values())
    units = [
        sum(m.sell[k, t] for k in range(p, products, platforms) for t in m.t)
        for p in range(platforms)
    ]
    licences = sum(rng.uniform(6, 10) * usual * curve(sold / usual, 1.5) for sold in units)
    m.profit = pyo.Objective(expr=(sales + licences - costs) / 1000, sense=pyo.maximize)
    return m
