"""Networks in which each pipe costs its length times a power of its size."""

import numpy as np
import pyomo.environ as pyo
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist


def _routes(places, rng):
    """Return the length of each route: to a place's three neighbours, or in a spanning tree."""
    points = rng.random((places, 2))
    distance = cdist(points, points)
    pairs = [(i, j) for i in range(places) for j in np.argsort(distance[i])[1:4]]
    pairs += zip(*minimum_spanning_tree(distance).nonzero(), strict=True)
    routes = sorted({(int(min(pair)), int(max(pair))) for pair in pairs})
    return {route: float(distance[route]) for route in routes}


def _both_ways(routes):
    return routes | {(j, i): length for (i, j), length in routes.items()}


def _net_inflow(flows, place):
    return sum(x if j == place else -x for (i, j), x in flows.items() if place in (i, j))


def co2_gathering(emitters, stores, seed):
    """Carry all that the emitters capture to stores with a limited intake."""
    rng = np.random.default_rng(seed)
    length = _both_ways(_routes(emitters + stores, rng))
    captured = rng.gamma(2, 0.5, emitters)
    m = pyo.ConcreteModel()
    m.flow = pyo.Var(list(length), bounds=(0, captured.sum()))
    m.stored = pyo.Var(range(stores), bounds=(0, 1.6 * captured.sum() / stores))
    m.rows = pyo.ConstraintList()
    for place, taken in enumerate([*m.stored.values(), *-captured]):
        m.rows.add(_net_inflow(m.flow, place) == taken)
    m.cost = pyo.Objective(
        expr=sum(10 * length[arc] * x**0.55 for arc, x in m.flow.items())
        + sum(rng.uniform(1, 2) * x for x in m.stored.values())
    )
    return m


def water_grid(places, seasons, seed):
    """Size mains that may run either way. Each of three sources is at its best in another season.

    What a town does not get through the mains comes by tanker.
    """
    rng = np.random.default_rng(seed)
    length = _routes(places, rng)
    use = rng.gamma(3, 1 / 3, (places, 1)) * rng.uniform(0.7, 1.3, (places, seasons))
    phase = 2 * np.pi * (np.arange(3)[:, None] / 3 + np.arange(seasons) / seasons)
    most = (0.45 + 0.2 * np.cos(phase)) * use.sum(axis=0)
    m = pyo.ConcreteModel()
    m.size = pyo.Var(list(length), bounds=(0, most.max()))
    m.flow = pyo.Var(list(length), range(seasons))
    m.pumped = pyo.Var(range(3), range(seasons), bounds=lambda _, *key: (0, most[key]))
    m.tanker = pyo.Var(range(places), range(seasons), bounds=lambda _, *key: (0, use[key]))
    m.rows = pyo.ConstraintList()
    for season in range(seasons):
        flows = {route: m.flow[route, season] for route in length}
        for route, flow in flows.items():
            m.rows.add(flow <= m.size[route])
            m.rows.add(flow >= -m.size[route])
        for place in range(places):
            fed = m.tanker[place, season] + (m.pumped[place, season] if place < 3 else 0)
            m.rows.add(_net_inflow(flows, place) + fed == use[place, season])
    m.cost = pyo.Objective(
        expr=sum(8 * length[route] * size**0.6 for route, size in m.size.items())
        + (sum(m.pumped.values()) + 6 * sum(m.tanker.values())) / seasons
    )
    return m


def heat_network(districts, seed):
    """Connect to one heat plant those districts for which that is cheaper than their boilers."""
    rng = np.random.default_rng(seed)
    length = _both_ways(_routes(districts + 1, rng))
    load = dict(enumerate(rng.gamma(2, 0.5, districts), start=1))
    m = pyo.ConcreteModel()
    m.flow = pyo.Var([arc for arc in length if arc[1]], bounds=(0, sum(load.values())))
    m.joins = pyo.Var(list(load), within=pyo.Binary)
    m.rows = pyo.ConstraintList()
    for district, joins in m.joins.items():
        m.rows.add(_net_inflow(m.flow, district) == load[district] * joins)
    m.cost = pyo.Objective(
        expr=sum(10 * length[arc] * x**0.5 for arc, x in m.flow.items())
        + sum(rng.uniform(2, 5) * load[district] * (1 - x) for district, x in m.joins.items())
    )
    return m
