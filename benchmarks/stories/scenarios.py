"""Two-stage plans: capacities are chosen first, and then each scenario is an LP of its own."""

import numpy as np
import pyomo.environ as pyo

from stories.curves import power


def flexible_plants(plants, markets, scenarios, seed, curve=power):
    """Size plants that must meet all demand in every scenario, so small sizes are infeasible.

    Sizes are in tonnes a year and have no upper bound. Land costs so much a tonne, and the
    equipment follows the six-tenths rule.
    """
    rng = np.random.default_rng(seed)
    kilometres = 1500 * np.linalg.norm(
        rng.random((plants, 1, 2)) - rng.random((markets, 2)), axis=2
    )
    economy = rng.lognormal(0, 0.1, (scenarios, 1))
    usual = rng.uniform(5e3, 4e4, markets)
    demand = (usual * economy * rng.lognormal(0, 0.3, (scenarios, markets))).round().tolist()
    is_down = rng.random((scenarios, plants)) < 0.06
    uptime = np.where(is_down, 0.5, rng.uniform(0.88, 0.98, is_down.shape)).round(2).tolist()
    feedstock = rng.normal(300, 20, (scenarios, plants)).round().tolist()
    routes = [(i, j) for j in range(markets) for i in np.argsort(kilometres[:, j])[:5].tolist()]
    m = pyo.ConcreteModel()
    m.i, m.j = pyo.RangeSet(0, plants - 1), pyo.RangeSet(0, markets - 1)
    m.s = pyo.RangeSet(0, scenarios - 1)
    m.size = pyo.Var(m.i, within=pyo.NonNegativeReals)
    m.ship = pyo.Var(m.s, routes, within=pyo.NonNegativeReals)

    @m.Constraint(m.s, m.j)
    def served(m, s, j):
        return sum(m.ship[s, i, to] for i, to in routes if to == j) >= demand[s][j]

    @m.Constraint(m.s, m.i)
    def capacity(m, s, i):
        return sum(m.ship[s, at, j] for at, j in routes if at == i) <= uptime[s][i] * m.size[i]

    running = sum(
        (feedstock[s][i] + 0.12 * float(kilometres[i, j])) * q for (s, i, j), q in m.ship.items()
    )
    building = sum(
        rng.uniform(8, 20) * size + rng.uniform(5e6, 7e6) * curve(size / 1e5, 0.6)
        for size in m.size.values()
    )
    m.cost = pyo.Objective(expr=building + running / scenarios)
    return m


def relief_depots(depots, towns, scenarios, seed, curve=power):
    """Extend depots within a budget, so that aid reaches the towns hit by a storm soonest.

    The objective is linear, in pallet-hours. The budget, in millions, is the nonconvex row, and
    an extension costs what the larger depot would, less what the existing one did.
    """
    rng = np.random.default_rng(seed)
    places = rng.random((towns, 2))
    hours = (2 + 30 * np.linalg.norm(rng.random((depots, 1, 2)) - places, axis=2)).round(1).tolist()
    people = rng.lognormal(6, 0.6, towns)
    away = np.linalg.norm(rng.random((scenarios, 1, 2)) - places, axis=2)
    need = (people * rng.lognormal(0, 0.4, (scenarios, 1)) * np.exp(-2 * away)).round().tolist()
    intact = rng.choice([1, 1, 1, 0.8, 0.4], (scenarios, depots)).tolist()
    road = rng.uniform(100, 500, (depots, towns)).round().tolist()
    existing = rng.choice([0, 100, 250, 400], depots).tolist()
    m = pyo.ConcreteModel()
    m.i, m.j = pyo.RangeSet(0, depots - 1), pyo.RangeSet(0, towns - 1)
    m.s = pyo.RangeSet(0, scenarios - 1)
    m.added = pyo.Var(m.i, bounds=(0, 8000))
    m.truck = pyo.Var(m.s, m.i, m.j, bounds=lambda m, s, i, j: (0, road[i][j]))
    m.abroad = pyo.Var(m.s, m.j, within=pyo.NonNegativeReals)

    @m.Constraint(m.s, m.j)
    def relieved(m, s, j):
        return sum(m.truck[s, i, j] for i in m.i) + m.abroad[s, j] == need[s][j]

    @m.Constraint(m.s, m.i)
    def stocked(m, s, i):
        return sum(m.truck[s, i, j] for j in m.j) <= intact[s][i] * (existing[i] + m.added[i])

    extensions = sum(
        rng.uniform(1.6, 2.4)
        * (curve((m.added[i] + existing[i]) / 1000, 0.65) - curve(existing[i] / 1000, 0.65))
        for i in m.i
    )
    m.budget = pyo.Constraint(expr=extensions <= 9)
    by_truck = sum(hours[i][j] * q for (_, i, j), q in m.truck.items())
    m.delay = pyo.Objective(expr=(by_truck + 72 * sum(m.abroad.values())) / scenarios)
    return m
