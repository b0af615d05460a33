"""Large convex parts: fuel costs, the risk of a portfolio, and the misfit of a forecast."""

import numpy as np
import pyomo.environ as pyo

from stories.curves import power
from stories.energy import weather

_FACTORS = 8


def dispatch(units, steps, seed, curve=power):
    """Run units with quadratic fuel costs and ramps; size wind and solar on learning curves."""
    rng = np.random.default_rng(seed)
    wind, solar, demand = weather(rng, steps)
    most = (rng.uniform(0.5, 1.5, units) * 1.4 * max(demand) / units).round().tolist()
    m = pyo.ConcreteModel()
    m.g, m.t = pyo.RangeSet(0, units - 1), pyo.RangeSet(0, steps - 1)
    m.size = pyo.Var(["wind", "solar"], bounds=(0, 40000))
    m.power = pyo.Var(m.g, m.t, bounds=lambda m, g, t: (0, most[g]))
    m.rows = pyo.ConstraintList()
    for t in m.t:
        green = wind[t] * m.size["wind"] + solar[t] * m.size["solar"]
        m.rows.add(sum(m.power[g, t] for g in m.g) + green >= demand[t])
        for g in m.g if t else ():
            m.rows.add((-0.3 * most[g], m.power[g, t] - m.power[g, t - 1], 0.3 * most[g]))
    fuel = rng.uniform(20, 60, units).tolist()
    running = sum(fuel[g] * p + 30 / most[g] * p**2 for (g, _), p in m.power.items())
    building = 11e4 * curve(m.size["wind"] / 1e4, 0.85) + 6e4 * curve(m.size["solar"] / 1e4, 0.7)
    m.cost = pyo.Objective(expr=running / steps + building)
    return m


def _market(assets, brokers, seed, curve, *, is_dense=False):
    """Return a model of holdings, its variance, and its fees less its expected gain."""
    rng = np.random.default_rng(seed)
    loadings = rng.normal(0, 0.05, (_FACTORS, assets)) + 0.12 * np.eye(_FACTORS, 1)
    own, gain = rng.uniform(0.1, 0.3, assets) ** 2, rng.normal(0.07, 0.02, assets).tolist()
    m = pyo.ConcreteModel()
    m.held = pyo.Var(range(assets), bounds=(0, 0.15))
    held = list(m.held.values())
    m.invested = pyo.Constraint(expr=sum(held) == 1)
    if is_dense:
        covariance = (loadings.T @ loadings + np.diag(own)).tolist()
        variance = sum(covariance[i][j] * held[i] * held[j] for i in m.held for j in m.held)
    else:
        m.exposure = pyo.Var(range(_FACTORS))
        m.exposed = pyo.Constraint(
            range(_FACTORS), rule=lambda m, f: m.exposure[f] == _dot(loadings[f].tolist(), held)
        )
        variance = sum(e**2 for e in m.exposure.values()) + _dot(own.tolist(), [h**2 for h in held])
    traded = [curve(sum(held[broker::brokers]), 0.65) for broker in range(brokers)]
    return m, variance, _dot(rng.uniform(0.004, 0.009, brokers).tolist(), traded) - _dot(gain, held)


def _dot(weights, parts):
    return sum(weight * part for weight, part in zip(weights, parts, strict=True))


def portfolio(assets, brokers, seed, curve=power, *, is_dense=False):
    """Trade gain against variance, with fees that fall with the amount given to each broker."""
    m, variance, loss = _market(assets, brokers, seed, curve, is_dense=is_dense)
    m.cost = pyo.Objective(expr=loss + 2 * variance)
    return m


def risk_limit(assets, brokers, seed, curve=power):
    """Gain the most after such fees, with a limit on the variance."""
    m, variance, loss = _market(assets, brokers, seed, curve)
    m.risk = pyo.Constraint(expr=variance <= 0.09**2)
    m.cost = pyo.Objective(expr=loss)
    return m


def few_holdings(assets, most, brokers, seed, curve=power):
    """Do as in `portfolio` with at most so many holdings, each of at least 3%."""
    m = portfolio(assets, brokers, seed, curve)
    m.is_held = pyo.Var(range(assets), within=pyo.Binary)
    m.rows = pyo.ConstraintList()
    m.rows.add(sum(m.is_held.values()) <= most)
    for asset, held in m.held.items():
        m.rows.add(held <= 0.15 * m.is_held[asset])
        m.rows.add(held >= 0.03 * m.is_held[asset])
    return m


def trend_fit(steps, signals, seed, curve=power):
    """Fit a smooth trend and a few signals by least squares; a root keeps weak signals out."""
    rng = np.random.default_rng(seed)
    inputs = rng.normal(0, 1, (steps, signals)) + rng.normal(0, 0.7, (steps, 1))
    effects = rng.uniform(0.3, 1, signals) * (np.arange(signals) % 2 == 0)
    seen = (
        rng.normal(0, 0.1, steps).cumsum() + inputs @ effects + rng.normal(0, 1, steps)
    ).tolist()
    m = pyo.ConcreteModel()
    m.trend, m.effect = pyo.Var(range(steps)), pyo.Var(range(signals), bounds=(0, 3))
    trend, effect = list(m.trend.values()), list(m.effect.values())
    misfit = sum((trend[t] + _dot(inputs[t].tolist(), effect) - seen[t]) ** 2 for t in m.trend)
    roughness = sum((trend[t] - trend[t - 1]) ** 2 for t in range(1, steps))
    m.cost = pyo.Objective(expr=misfit + 50 * roughness + 40 * sum(curve(e, 0.5) for e in effect))
    return m
