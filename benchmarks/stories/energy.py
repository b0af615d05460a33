"""Capacities that link every hour of an energy system."""

import numpy as np
import pyomo.environ as pyo
from scipy.signal import lfilter
from scipy.spatial import Delaunay

from stories.curves import power

# The yearly cost of a MW or MWh, the size at which that holds, and the learning exponent.
TECHNOLOGIES = {
    "wind": (101644, 2e4, 0.85),
    "solar": (51347, 2e4, 0.68),
    "battery": (63362, 1e4, 0.72),
    "electrolysis": (188716, 2e3, 0.75),
    "turbine": (116387, 5e3, 0.9),
    "cavern": (148, 2e6, 0.8),
}


def _spells(rng, steps, memory):
    """Return standard normal noise that persists, as weather does."""
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=steps + 100))[100:]


def weather(rng, steps):
    """Return the yields of wind and sun, and the demand in MW, in steps of three hours."""
    hour = 3 * (rng.integers(0, 2920) + np.arange(steps))
    winter, noon = np.cos(2 * np.pi * hour / 8760), -np.cos(2 * np.pi * hour / 24)
    wind = 1 / (1 + np.exp(1.5 - 0.35 * winter - 1.1 * _spells(rng, steps, 0.93)))
    clear = 1 / (1 + np.exp(-0.8 - _spells(rng, steps, 0.85)))
    solar = np.maximum(0, 0.6 * noon + 0.05 - 0.2 * winter) * clear
    is_weekend = hour // 24 % 7 >= 5
    demand = 7800 + 1200 * noon + 700 * winter - 900 * is_weekend + 250 * _spells(rng, steps, 0.8)
    return wind.round(4).tolist(), solar.round(4).tolist(), demand.round(1).tolist()


def energy_system(steps, seed, curve=power):
    """Build wind, solar, batteries and hydrogen; each technology has a learning curve."""
    rng = np.random.default_rng(seed)
    wind, solar, demand = weather(rng, steps)
    m = pyo.ConcreteModel()
    m.t = pyo.RangeSet(0, steps - 1)
    m.size = pyo.Var(list(TECHNOLOGIES), bounds=lambda m, k: (0, 10 * TECHNOLOGIES[k][1]))
    for name in ("wind", "solar", "shed", "fill", "draw", "stored", "electrolyse", "burn", "gas"):
        m.add_component(name, pyo.Var(m.t, within=pyo.NonNegativeReals))
    m.rows = pyo.ConstraintList()
    for t in m.t:
        last = (t - 1) % steps
        supply = m.wind[t] + m.solar[t] + m.shed[t] + m.draw[t] + 0.41 * m.burn[t]
        m.rows.add(supply == demand[t] + m.fill[t] + m.electrolyse[t])
        m.rows.add(m.wind[t] <= wind[t] * m.size["wind"])
        m.rows.add(m.solar[t] <= solar[t] * m.size["solar"])
        m.rows.add(m.fill[t] <= m.size["battery"])
        m.rows.add(m.draw[t] <= m.size["battery"])
        m.rows.add(m.stored[t] <= 3 * m.size["battery"])
        m.rows.add(m.stored[t] == m.stored[last] + 3 * (0.96 * m.fill[t] - m.draw[t] / 0.96))
        m.rows.add(m.electrolyse[t] <= m.size["electrolysis"])
        m.rows.add(0.41 * m.burn[t] <= m.size["turbine"])
        m.rows.add(m.gas[t] <= m.size["cavern"])
        m.rows.add(m.gas[t] == m.gas[last] + 3 * (0.62 * m.electrolyse[t] - m.burn[t]))
    building = sum(
        price * rng.uniform(0.9, 1.1) * scale * curve(m.size[k] / scale, exponent)
        for k, (price, scale, exponent) in TECHNOLOGIES.items()
    )
    m.cost = pyo.Objective(expr=(building + 2000 * 8760 / steps * sum(m.shed.values())) / 1e6)
    return m


def _mesh(rng, places):
    """Return about 1.6 lines a bus: a tree that joins them all, and the shorter of the others."""
    triangles = Delaunay(places).simplices.tolist()
    pairs = sorted({tuple(sorted((t[k - 1], t[k]))) for t in triangles for k in range(3)})
    length = {(i, j): float(np.linalg.norm(places[i] - places[j])) for i, j in pairs}
    island, tree, others = np.arange(len(places)), [], []
    for i, j in sorted(pairs, key=lambda pair: length[pair] * rng.uniform(0.5, 1.5)):
        (others if island[i] == island[j] else tree).append((i, j, length[i, j]))
        island[island == island[i]] = island[j]
    return tree + others[: len(places) * 6 // 10]


def _generators(rng, places, times):
    """Return each one's bus, cost and hourly limit. The wind is far from most of the load."""
    sun = {t: max(0.0, -0.3 * np.cos(2 * np.pi * t / 24)) for t in times}
    breeze = dict(zip(times, rng.uniform(0.35, 0.8, len(times)), strict=True))
    for bus, (_, north) in enumerate(places):
        panels, turbines = rng.lognormal(3.8, 0.8), 200 * north**2 * rng.lognormal(0, 0.7)
        yield bus, 0, {t: round(float(panels * sun[t]), 1) for t in times}
        yield bus, 0, {t: round(float(turbines * breeze[t]), 1) for t in times}
        if rng.random() < 0.5:
            fuel = float(rng.choice([3, 10, 25, 50, 50, 100]))
            yield bus, fuel, dict.fromkeys(times, round(rng.lognormal(4.8, 1.1)))


def grid_sites(buses, hours, sites, seed, curve=power):
    """Size new plants with economies of scale on a meshed grid, under linear power flow."""
    rng = np.random.default_rng(seed)
    places = rng.random((buses, 2))
    times = np.linspace(0, 24, hours, endpoint=False).astype(int).tolist()
    lines, generators = _mesh(rng, places), list(_generators(rng, places, times))
    rating = rng.choice([700.0, 1000.0, 1000.0, 1700.0, 2000.0, 3400.0], len(lines)).tolist()
    load = rng.lognormal(4.5, 0.8, buses) * (1.4 - 0.8 * places[:, 1])
    chosen = rng.choice(np.argsort(-load)[:60], sites, replace=False).tolist()
    m = pyo.ConcreteModel()
    m.size = pyo.Var(chosen, bounds=(0, 3000))
    m.new = pyo.Var(chosen, times, within=pyo.NonNegativeReals)
    m.old = pyo.Var(range(len(generators)), times, bounds=lambda m, g, t: (0, generators[g][2][t]))
    m.flow = pyo.Var(range(len(lines)), times, bounds=lambda m, b, t: (-rating[b], rating[b]))
    m.angle = pyo.Var(range(buses), times)
    m.shed = pyo.Var(range(buses), times, within=pyo.NonNegativeReals)
    m.rows = pyo.ConstraintList()
    for t in times:
        m.angle[0, t].fix(0)
        inflow = [[m.shed[bus, t]] for bus in range(buses)]
        for g, (bus, _, _) in enumerate(generators):
            inflow[bus].append(m.old[g, t])
        for b, (start, end, length) in enumerate(lines):
            reactance = 2 * length / rating[b]
            m.rows.add(reactance * m.flow[b, t] == m.angle[start, t] - m.angle[end, t])
            inflow[start].append(-m.flow[b, t])
            inflow[end].append(m.flow[b, t])
        for bus in chosen:
            m.rows.add(m.new[bus, t] <= m.size[bus])
            inflow[bus].append(m.new[bus, t])
        level = 1 - 0.12 * np.cos(2 * np.pi * (t - 4) / 24)
        for terms, need in zip(inflow, (level * load).round(1).tolist(), strict=True):
            m.rows.add(sum(terms) == need)
    fuel = sum(generators[g][1] * p for (g, _), p in m.old.items()) + 5 * sum(m.new.values())
    building = sum(rng.uniform(9, 13) * 1000 * curve(m.size[bus] / 1000, 0.65) for bus in chosen)
    m.cost = pyo.Objective(expr=(fuel + 1000 * sum(m.shed.values())) / hours + building)
    return m


def district_heat(pipes, hours, seed, curve=power):
    """Size the mains that bring waste heat to districts, each with a boiler and a tank.

    Heat is in kW and money in euros a year. Rows define what each main costs.
    """
    rng = np.random.default_rng(seed)
    districts = pipes * 3 // 4
    # District 0 has the waste heat. Most mains form a tree from there, and the rest close rings.
    mains = [(int(rng.integers(max(0, d - 3), d)), d) for d in range(1, districts + 1)]
    while len(mains) < pipes:
        pair = tuple(sorted(rng.choice(districts + 1, 2, replace=False).tolist()))
        mains += [pair] * (pair not in mains)
    peak = rng.uniform(2000, 9000, districts + 1).round(-1).tolist()
    daily = 0.12 * np.sin(2 * np.pi * np.arange(hours) / 24)
    cold = 0.55 + daily + 0.12 * _spells(rng, hours, 0.95)
    waste = (sum(peak) * (0.5 + 0.1 * _spells(rng, hours, 0.7))).clip(0).tolist()
    m = pyo.ConcreteModel()
    m.p, m.d, m.t = pyo.RangeSet(0, pipes - 1), pyo.RangeSet(0, districts), pyo.RangeSet(hours)
    m.size = pyo.Var(m.p, bounds=(0, 60000))
    m.annuity = pyo.Var(m.p, within=pyo.NonNegativeReals)
    m.out, m.back = (pyo.Var(m.p, m.t, within=pyo.NonNegativeReals) for _ in range(2))
    m.boiler = pyo.Var(m.d, m.t, within=pyo.NonNegativeReals)
    m.tank = pyo.Var(m.d, m.t, bounds=lambda m, d, t: (0, 2 * peak[d]))
    m.waste = pyo.Var(m.t, bounds=lambda m, t: (0, waste[t - 1]))
    m.rows = pyo.ConstraintList()
    for t in m.t:
        inflow = [[m.boiler[d, t], 0.99 * m.tank[d, t - 1 or hours], -m.tank[d, t]] for d in m.d]
        inflow[0].append(m.waste[t])
        for p, (start, end) in enumerate(mains):
            m.rows.add(m.out[p, t] + m.back[p, t] <= m.size[p])
            inflow[start].append(0.98 * m.back[p, t] - m.out[p, t])
            inflow[end].append(0.98 * m.out[p, t] - m.back[p, t])
        for d, terms in enumerate(inflow):
            m.rows.add(sum(terms) == round(peak[d] * float(cold[t - 1]) * rng.uniform(0.9, 1.1)))
    for p in m.p:
        kilometres = rng.uniform(1, 5)
        m.rows.add(m.annuity[p] == 140000 * kilometres * curve(m.size[p] / 5000, 0.6))
    gas = rng.uniform(0.05, 0.08, districts + 1).tolist()
    heat = sum(gas[d] * q for (d, _), q in m.boiler.items()) + 0.012 * sum(m.waste.values())
    m.cost = pyo.Objective(expr=5000 / hours * heat + sum(m.annuity.values()))
    return m
