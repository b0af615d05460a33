"""Small models that invest in capacities and operate them, for the tests of `periods`."""

from contextlib import closing, contextmanager

import numpy as np
import pyomo.environ as pyo

from pyomo_revconvex.algorithms.periods.blocks import Blocks
from pyomo_revconvex.algorithms.periods.master import BendersMaster
from pyomo_revconvex.algorithms.periods.partition import decomposed
from support import search_of


def pathway(seed, periods=3, kinds=2, steps=5, *, life=9, most=20, has_slack=True, bill="learning"):
    """Plants learn from all that is built of them, and meet a growing demand in each step."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.k, m.p, m.t = (pyo.RangeSet(0, count - 1) for count in (kinds, periods, steps))
    shares, needs = rng.uniform(0.2, 1, (kinds, steps)).tolist(), rng.uniform(2, 5, steps).tolist()
    m.price = pyo.Param(m.k, initialize=dict(enumerate(rng.uniform(8, 14, kinds))), mutable=True)
    m.growth = pyo.Param(initialize=0.6, mutable=True)
    m.new = pyo.Var(m.k, m.p, bounds=(0, most))
    m.size, m.experience = (pyo.Var(m.k, m.p, within=pyo.NonNegativeReals) for _ in range(2))
    m.made = pyo.Var(m.k, m.p, m.t, within=pyo.NonNegativeReals)
    m.shed = pyo.Var(m.p, m.t, bounds=(0, None if has_slack else 0))
    m.rows, cost = pyo.ConstraintList(), 0
    for p in m.p:
        for k in m.k:
            m.rows.add(m.size[k, p] == sum(m.new[k, v] for v in m.p if 0 <= p - v < life))
            before, power = m.experience[k, p - 1] if p else 1, 0.5 + 0.15 * k
            m.rows.add(m.experience[k, p] == before + m.new[k, p])
            spent = m.experience[k, p] ** power - before**power
            if bill == "delayed":
                spent = 0.6 * m.new[k, p] * before ** (power - 1)
            cost += 0.7**p * m.price[k] * spent
        for t in m.t:
            m.rows.add(sum(m.made[:, p, t]) + m.shed[p, t] == needs[t] * (1 + m.growth * p))
            for k in m.k:
                m.rows.add(m.made[k, p, t] <= shares[k][t] * m.size[k, p])
            cost += 0.7**p * (sum(0.1 * k * m.made[k, p, t] for k in m.k) + 1.5 * m.shed[p, t])
    m.cost = pyo.Objective(expr=cost)
    return m


def network(seed, steps=6):
    """Plants and pipes with economies of scale serve four places, each with a cyclic store."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    routes = [(0, 1), (1, 2), (2, 3), (0, 2)]
    arcs = routes + [route[::-1] for route in routes]
    m.n, m.t = pyo.RangeSet(0, 3), pyo.RangeSet(0, steps - 1)
    m.plant, m.pipe = pyo.Var(m.n, bounds=(0, 40)), pyo.Var(routes, bounds=(0, 40))
    m.made, m.bought = (pyo.Var(m.n, m.t, within=pyo.NonNegativeReals) for _ in range(2))
    m.stored, m.piped = pyo.Var(m.n, m.t, bounds=(0, 2)), pyo.Var(arcs, m.t, bounds=(0, 40))
    m.rows = pyo.ConstraintList()
    for t in m.t:
        for i, j in routes:
            m.rows.add(m.piped[i, j, t] + m.piped[j, i, t] <= m.pipe[i, j])
        for n in m.n:
            net = sum(((j == n) - (i == n)) * m.piped[i, j, t] for i, j in arcs if n in (i, j))
            gain = 0.7 * m.made[n, t] + m.bought[n, t] + net - float(rng.uniform(1, 4))
            m.rows.add(m.stored[n, t] == m.stored[n, (t - 1) % steps] + gain)
            m.rows.add(m.made[n, t] <= m.plant[n])
    building = sum(float(rng.uniform(4, 7)) * x**0.7 for x in m.plant.values())
    laying = sum(float(rng.uniform(1, 3)) * x**0.5 for x in m.pipe.values())
    buying = sum(float(rng.uniform(1, 2)) * x for x in m.bought.values())
    m.cost = pyo.Objective(expr=building + laying + buying)
    return m


@contextmanager
def master_of(model, *, telescopes=True):
    search = search_of(model)
    found = decomposed(search.structure.lifted)
    with np.errstate(all="ignore"), closing(Blocks(search, found, telescopes=telescopes)) as blocks:
        yield BendersMaster(search, blocks)
