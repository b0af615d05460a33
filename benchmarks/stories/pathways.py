"""Investments over several periods, whose capacities each stand in many operating rows.

The models are spelt as planning frameworks spell theirs: in MW and in euros or millions, with a
variable and an equality for each step of the accounts, and with few bounds on variables.
"""

from math import inf, log2
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from stories.curves import power, straight
from stories.energy import weather

RATE, YEARS = 0.05, 5


class Technology(NamedTuple):
    price: float  # euros a kW at the start
    life: int  # periods
    learning: float  # the share by which the price falls when experience doubles
    experience: float  # MW built before the start
    potential: float  # MW that may be built in all periods and places together
    fuel: float = 0  # euros a MWh
    carbon: float = 0  # tonnes a MWh


TECHNOLOGIES = {
    "solar": Technology(750, 5, 0.22, 3000, 90000),
    "onshore": Technology(1450, 5, 0.11, 4000, 50000),
    "battery": Technology(1300, 3, 0.19, 400, 50000),
    "offshore": Technology(3300, 5, 0.14, 600, 30000),
    "electrolyser": Technology(1500, 4, 0.17, 150, 25000),
    "reactor": Technology(8500, 8, 0.10, 400, 10000, 12),
    "capture": Technology(2700, 6, 0.10, 400, 15000, 70, 0.05),
    "geothermal": Technology(8000, 6, 0.15, 150, 5000, 3),
    "fuel_cell": Technology(1700, 4, 0.16, 150, 20000),
    "biomass": Technology(3400, 5, 0.07, 500, 4000, 60),
    "gas": Technology(800, 6, 0, 10000, 40000, 62, 0.37),
}
FIRM = ("reactor", "capture", "geothermal", "biomass", "gas")
# In euros for a tonne a year, thousands of tonnes a year, and euros and tonnes of CO2 a tonne.
ROUTES = {
    "capture": Technology(850, 5, 0.08, 1500, inf, 350, 0.5),
    "reduction": Technology(750, 5, 0.12, 1000, inf, 225, 0.05),
    "electrowinning": Technology(1900, 5, 0.2, 100, inf, 250),
    "electrolyser": Technology(700, 3, 0.18, 400, inf),
    "furnace": Technology(450, 4, 0, 0, inf, 300, 1.9),
    "scrap": Technology(250, 4, 0, 0, inf, 340, 0.1),
}
# The MWh that a tonne of steel takes; for the electrolyser, the hydrogen of one.
ELECTRICITY = {
    "capture": 0.4,
    "reduction": 0.7,
    "electrowinning": 3.7,
    "electrolyser": 2.8,
    "furnace": 0.1,
    "scrap": 0.6,
}


def _days(rng, days):
    """Return a year's wind, sun and demand, and the steps of some days from all its seasons."""
    wind, solar, demand = map(np.array, weather(rng, 8 * 365))
    firsts = 8 * (np.arange(days) * 365 // days + rng.integers(0, 360 // days, days))
    return wind, solar, demand, (firsts[:, None] + np.arange(8)).ravel()


def _discount(period):
    return (1 + RATE) ** (-YEARS * period)


def _weight(period):
    """Return the present value of one euro in each year of a period."""
    return _discount(period) * (1 - _discount(1)) / RATE


def _charge(life, period, periods):
    """Return the present value of the annuities, to the horizon, on a euro spent in a period."""
    paid = sum(_weight(p) for p in range(period, min(period + life, periods)))
    return RATE / (1 - _discount(life)) * paid


def _spent(technology, price, experience, curve):
    """Return the area under the learning curve, in thousands of euros."""
    start, exponent = technology.experience, 1 + log2(1 - technology.learning)
    return price * start / exponent * curve(experience / start, exponent)


def _system(nodes, periods, days, rng, growth=None):
    """Return a power system that must decarbonise, without an objective, and the starting prices.

    `m.running[p]` is a period's yearly cost of upkeep, fuel and lost load, in thousands of euros.
    """
    (breeze, sun, load, times), steps = _days(rng, days), 8 * days
    hours, share = 8760 / steps, rng.dirichlet(np.full(nodes, 6.0)).tolist()
    demand, available = load[times].tolist(), {}
    for n in range(nodes):
        wind = np.roll(breeze, 3 * n)[times]
        available[n, "solar"] = (sun[times] * rng.uniform(0.85, 1.35)).tolist()
        available[n, "onshore"] = np.minimum(1, wind * rng.uniform(0.95, 1.45)).tolist()
        available[n, "offshore"] = (np.sqrt(wind) * rng.uniform(0.9, 1.0)).tolist()
    prices = {k: t.price * float(rng.uniform(0.9, 1.1)) for k, t in TECHNOLOGIES.items()}

    m = pyo.ConcreteModel()
    m.n, m.p, m.t = (pyo.RangeSet(0, count - 1) for count in (nodes, periods, steps))
    m.k = pyo.Set(initialize=list(TECHNOLOGIES))
    m.lines = pyo.Set(
        initialize=[(n, (n + 1) % nodes) for n in range(nodes if nodes > 2 else nodes - 1)], dimen=2
    )
    m.new, m.capacity = (pyo.Var(m.n, m.k, m.p, within=pyo.NonNegativeReals) for _ in range(2))
    m.output = pyo.Var(
        m.n, [*FIRM, "battery", "electrolyser", "fuel_cell"], m.p, m.t, within=pyo.NonNegativeReals
    )
    m.green, m.charge, m.stored, m.shed = (
        pyo.Var(m.n, m.p, m.t, within=pyo.NonNegativeReals) for _ in range(4)
    )
    m.flow = pyo.Var(m.lines, m.p, m.t, bounds=(-3000 / nodes, 3000 / nodes))
    m.built = pyo.Expression(m.k, m.p, rule=lambda m, k, p: sum(m.new[n, k, p] for n in m.n))

    def standing(m, n, k, p):
        old = {"gas": 9000, "onshore": 3000, "solar": 2500}.get(k, 0) * share[n] * max(0, 1 - p / 4)
        return m.capacity[n, k, p] == old + sum(
            m.new[n, k, v] for v in m.p if 0 <= p - v < TECHNOLOGIES[k].life
        )

    m.standing = pyo.Constraint(m.n, m.k, m.p, rule=standing)
    m.potential = pyo.Constraint(
        m.n,
        m.k,
        rule=lambda m, n, k: sum(m.new[n, k, p] for p in m.p) <= TECHNOLOGIES[k].potential / nodes,
    )
    m.rows = pyo.ConstraintList()
    for p in m.p:
        progress = p / (periods - 1)
        for n in m.n:
            size = {k: m.capacity[n, k, p] for k in m.k}
            for t in m.t:
                out = {
                    k: m.output[n, k, p, t] for k in (*FIRM, "battery", "electrolyser", "fuel_cell")
                }
                green, charge, stored = m.green[n, p, t], m.charge[n, p, t], m.stored[n, p, t]
                imports = sum(
                    ((j == n) - (i == n)) * m.flow[i, j, p, t] for i, j in m.lines if n in (i, j)
                )
                supply = (
                    green
                    + sum(out[k] for k in (*FIRM, "battery", "fuel_cell"))
                    + imports
                    + m.shed[n, p, t]
                )
                m.rows.add(
                    supply
                    == share[n] * demand[t] * (1 + 0.5 * progress) + charge + out["electrolyser"]
                )
                m.rows.add(
                    green
                    <= sum(available[n, k][t] * size[k] for k in ("solar", "onshore", "offshore"))
                )
                for k, amount in out.items():
                    m.rows.add(
                        amount + (charge if k == "battery" else 0)
                        <= (0.9 if k in FIRM else 1) * size[k]
                    )
                before = m.stored[n, p, t - 1 if t % 8 else t + 7]
                m.rows.add(stored == before + 3 * (0.95 * charge - out["battery"] / 0.95))
                m.rows.add(stored <= 4 * size["battery"])
        made, burnt = (sum(m.output[:, k, p, :]) for k in ("electrolyser", "fuel_cell"))
        m.rows.add(hours * (0.68 * made - burnt / 0.55) >= 12e6 * progress)
        emitted = sum(
            hours * TECHNOLOGIES[k].carbon * sum(m.output[:, k, p, :]) for k in ("gas", "capture")
        )
        m.rows.add(emitted <= 20e6 * (1 - 0.96 * progress))
        for k in m.k if growth and p else ():
            m.rows.add(
                m.built[k, p] <= growth * m.built[k, p - 1] + 0.06 * TECHNOLOGIES[k].potential
            )

    def running(m, p):
        upkeep = sum(0.02 * TECHNOLOGIES[k].price * m.capacity[n, k, p] for n in m.n for k in m.k)
        fuel = sum(TECHNOLOGIES[k].fuel * sum(m.output[:, k, p, :]) for k in FIRM)
        return upkeep + hours / 1000 * (fuel + 3000 * sum(m.shed[:, p, :]))

    m.running = pyo.Expression(m.p, rule=running)
    return m, prices


def _add_experience(m, count):
    """Let the first technologies learn from all that is built of them."""
    m.learners = pyo.Set(initialize=list(TECHNOLOGIES)[:count])
    m.experience = pyo.Var(m.learners, m.p, within=pyo.NonNegativeReals)
    m.gaining = pyo.Constraint(
        m.learners,
        m.p,
        rule=lambda m, k, p: (
            m.experience[k, p]
            == (m.experience[k, p - 1] if p else TECHNOLOGIES[k].experience) + m.built[k, p]
        ),
    )


def _total(m, bill):
    """Return the present value of all costs in millions, given each investment in thousands."""
    building = sum(
        _charge(TECHNOLOGIES[k].life, p, len(m.p)) * bill(k, p) for k in m.k for p in m.p
    )
    return (building + sum(_weight(p) * m.running[p] for p in m.p)) / 1000


def learning(nodes, learners, periods, days, seed, curve=power, growth=None):
    """Decarbonise a power system; the objective has F(experience now) - F(experience before)."""
    m, prices = _system(nodes, periods, days, np.random.default_rng(seed), growth)
    _add_experience(m, learners)
    m.spent = pyo.Expression(
        m.learners,
        m.p,
        rule=lambda m, k, p: _spent(TECHNOLOGIES[k], prices[k], m.experience[k, p], curve),
    )

    def bill(m, k, p):
        if k not in m.learners:
            return prices[k] * m.built[k, p]
        start = _spent(TECHNOLOGIES[k], prices[k], TECHNOLOGIES[k].experience, curve)
        return m.spent[k, p] - (m.spent[k, p - 1] if p else start)

    m.bill = pyo.Expression(m.k, m.p, rule=bill)
    m.cost = pyo.Objective(expr=_total(m, lambda k, p: m.bill[k, p]))
    return m


def accounts(learners, periods, days, seed, curve=power, unit=1):
    """Pay for learning through books of nonnegative variables, which count in `unit` euros."""
    m, prices = _system(1, periods, days, np.random.default_rng(seed))
    _add_experience(m, learners)
    m.spent = pyo.Var(m.learners, m.p, within=pyo.NonNegativeReals)
    m.invested, m.discounted, m.salvage = (
        pyo.Var(m.k, m.p, within=pyo.NonNegativeReals) for _ in range(3)
    )
    m.costs = pyo.Var(["capital", "running"])
    m.books, thousand = pyo.ConstraintList(), 1000 / unit
    for k, technology in TECHNOLOGIES.items():
        start = thousand * _spent(technology, prices[k], technology.experience, curve)
        for p in m.p:
            if k in m.learners:
                spent = _spent(technology, prices[k], m.experience[k, p], curve)
                m.books.add(m.spent[k, p] == thousand * spent)
                before = m.spent[k, p - 1] if p else start
                m.books.add(m.invested[k, p] == m.spent[k, p] - before)
            else:
                m.books.add(m.invested[k, p] == thousand * prices[k] * m.built[k, p])
            left = max(0, 1 - (periods - p) / technology.life)
            m.books.add(m.discounted[k, p] == _discount(p) * m.invested[k, p])
            m.books.add(m.salvage[k, p] == left * _discount(periods) * m.invested[k, p])
    m.books.add(m.costs["capital"] == sum(m.discounted.values()) - sum(m.salvage.values()))
    m.books.add(m.costs["running"] == thousand * sum(_weight(p) * m.running[p] for p in m.p))
    m.cost = pyo.Objective(expr=sum(m.costs.values()))
    return m


def delayed(learners, periods, days, seed, curve=power):
    """Pay for what is built at the price that the experience of the period before has set."""
    m, prices = _system(1, periods, days, np.random.default_rng(seed))
    _add_experience(m, learners)
    m.later = pyo.RangeSet(1, periods - 1)
    m.price = pyo.Var(m.learners, m.later, within=pyo.NonNegativeReals)

    def pricing(m, k, p):
        t = TECHNOLOGIES[k]
        fall = (
            1
            if curve is straight
            else curve(m.experience[k, p - 1] / t.experience, log2(1 - t.learning))
        )
        return m.price[k, p] == prices[k] * fall

    def bill(k, p):
        return (
            m.price[k, p] if (k, p) in m.price and curve is not straight else prices[k]
        ) * m.built[k, p]

    m.pricing = pyo.Constraint(m.learners, m.later, rule=pricing)
    m.cost = pyo.Objective(expr=_total(m, bill))
    return m


def staged(nodes, periods, days, seed, curve=power):
    """Add a reactor and a capture plant at each place and period; a larger one costs less a MW."""
    m, prices = _system(nodes, periods, days, np.random.default_rng(seed))
    exponents = {"reactor": 0.7, "capture": 0.75}
    m.bill = pyo.Var(m.n, list(exponents), m.p, within=pyo.NonNegativeReals)
    m.books = pyo.ConstraintList()
    for (n, k, p), bill in m.bill.items():
        m.books.add(bill == 0.7 * prices[k] * 500 * curve(m.new[n, k, p] / 500, exponents[k]))
    m.cost = pyo.Objective(
        expr=_total(
            m, lambda k, p: sum(m.bill[:, k, p]) if k in exponents else prices[k] * m.built[k, p]
        )
    )
    return m


def hydrogen(nodes, pipes, days, seed, curve=power):
    """Site electrolysers and lay pipelines, both with economies of scale, or send lorries."""
    rng, steps = np.random.default_rng(seed), 8 * days
    breeze, solar, _, times = _days(rng, days)
    places = rng.random((nodes, 2)) * 700
    km = np.linalg.norm(places[:, None] - places[None], axis=2)
    routes = [(int(np.argmin(km[n, :n])), n) for n in range(1, nodes)]
    others = sorted(
        ((i, j) for j in range(nodes) for i in range(j) if (i, j) not in routes),
        key=lambda r: km[r],
    )
    routes += others[: pipes - len(routes)]
    need = rng.lognormal(4.5, 1, nodes).tolist()
    wind = [
        np.minimum(1, np.roll(breeze, n)[times] * (0.8 + places[n, 1] / 600)).tolist()
        for n in range(nodes)
    ]
    sun = [(solar[times] * (1.5 - places[n, 1] / 1000)).tolist() for n in range(nodes)]

    m = pyo.ConcreteModel()
    m.n, m.t, m.routes = (
        pyo.RangeSet(0, nodes - 1),
        pyo.RangeSet(0, steps - 1),
        pyo.Set(initialize=routes),
    )
    m.arcs = pyo.Set(initialize=routes + [(j, i) for i, j in routes])
    m.plant, m.pipe = pyo.Var(m.n, bounds=(0, 4000)), pyo.Var(m.routes, bounds=(0, 4000))
    m.wind, m.solar, m.tank = (pyo.Var(m.n, bounds=(0, most)) for most in (3000, 5000, None))
    m.used, m.stored, m.bought = (pyo.Var(m.n, m.t, within=pyo.NonNegativeReals) for _ in range(3))
    m.piped = pyo.Var(m.arcs, m.t, within=pyo.NonNegativeReals)
    m.driven = pyo.Var(m.arcs, within=pyo.NonNegativeReals)
    m.rows = pyo.ConstraintList()
    for t in m.t:
        for i, j in routes:
            m.rows.add(m.piped[i, j, t] + m.piped[j, i, t] <= m.pipe[i, j])
        for n in m.n:
            net = sum(
                ((j == n) - (i == n)) * (m.piped[i, j, t] + m.driven[i, j])
                for i, j in m.arcs
                if n in (i, j)
            )
            gain = 0.68 * m.used[n, t] + m.bought[n, t] + net - need[n]
            m.rows.add(m.stored[n, t] == m.stored[n, (t - 1) % steps] + 3 * gain)
            m.rows.add(m.stored[n, t] <= m.tank[n])
            m.rows.add(m.used[n, t] <= m.plant[n])
            m.rows.add(m.used[n, t] <= wind[n][t] * m.wind[n] + sun[n][t] * m.solar[n])
    m.costs = pyo.Var(["plants", "pipes", "other"])
    m.books = pyo.ConstraintList()
    m.books.add(
        m.costs["plants"] == sum(130e3 * 100 * curve(size / 100, 0.8) for size in m.plant.values())
    )
    m.books.add(
        m.costs["pipes"] == sum(60e3 * float(km[r]) * curve(m.pipe[r] / 1000, 0.5) for r in routes)
    )
    lorries = sum(8760 * 0.06 * float(km[arc]) * m.driven[arc] for arc in m.arcs)
    fields = sum(110e3 * m.wind[n] + 50e3 * m.solar[n] + 2e3 * m.tank[n] for n in m.n)
    m.books.add(m.costs["other"] == lorries + fields + 8760 / steps * 250 * sum(m.bought.values()))
    m.cost = pyo.Objective(expr=sum(m.costs.values()))
    return m


def steel_routes(regions, periods, steps, seed, curve=power):
    """Move steelworks to clean routes, four of which learn, under a falling cap on emissions.

    Nothing limits what is built, and a capacity is only at most what stands. All demand must be
    met, so small capacities are infeasible. Stocks of steel and hydrogen link a year's steps.
    """
    rng = np.random.default_rng(seed)
    season = np.cos(2 * np.pi * np.arange(steps) / steps)
    base = rng.uniform(6000, 14000, regions)
    demand = (base[:, None] * (1 - 0.1 * season) * rng.uniform(0.9, 1.1, (regions, steps))).tolist()
    tariff = (
        rng.uniform(35, 70, (regions, 1)) * rng.lognormal(0.25 * season, 0.4, (regions, steps))
    ).tolist()
    prices = {k: route.price * float(rng.uniform(0.9, 1.1)) for k, route in ROUTES.items()}
    base, learners = base.tolist(), [k for k, route in ROUTES.items() if route.learning]
    m = pyo.ConcreteModel()
    m.r, m.p, m.t = (pyo.RangeSet(0, count - 1) for count in (regions, periods, steps))
    m.k = pyo.Set(initialize=list(ROUTES))
    m.new, m.capacity = (pyo.Var(m.r, m.k, m.p, within=pyo.NonNegativeReals) for _ in range(2))
    m.made = pyo.Var(m.r, m.k, m.p, m.t, within=pyo.NonNegativeReals)
    m.stock, m.hydrogen, m.sent = (
        pyo.Var(m.r, m.p, m.t, within=pyo.NonNegativeReals) for _ in range(3)
    )
    m.rows, costs = pyo.ConstraintList(), []
    for r, k, p in m.capacity:
        old = {"furnace": 0.9, "scrap": 0.25}.get(k, 0) * base[r] * max(0, 1 - p / 4)
        standing = sum(m.new[r, k, v] for v in m.p if 0 <= p - v < ROUTES[k].life)
        m.rows.add(m.capacity[r, k, p] <= old + standing)
        costs.append(_weight(p) * 0.03 * prices[k] * m.capacity[r, k, p])
    for p in m.p:
        progress, running = p / (periods - 1), []
        for r, t in m.r * m.t:
            made, last = {k: m.made[r, k, p, t] for k in m.k}, (t - 1) % steps
            for k in m.k:
                m.rows.add(made[k] <= m.capacity[r, k, p])
                running.append((ROUTES[k].fuel + ELECTRICITY[k] * tariff[r][t]) * made[k])
            steel = sum(made[k] for k in m.k if k != "electrolyser")
            trade = m.sent[(r - 1) % regions, p, t] - m.sent[r, p, t]
            drawn = m.stock[r, p, last] - m.stock[r, p, t]
            m.rows.add(steel + trade + drawn >= demand[r][t] * (1 + 0.15 * progress))
            kept = 0.98 * m.hydrogen[r, p, last] + made["electrolyser"] - made["reduction"]
            m.rows.add(m.hydrogen[r, p, t] == kept)
            m.rows.add(m.hydrogen[r, p, t] <= 2 * m.capacity[r, "electrolyser", p])
            running.append(35 * m.sent[r, p, t] + 6 * m.stock[r, p, t])
        for r in m.r:
            m.rows.add(sum(m.made[r, "scrap", p, :]) / steps <= (0.25 + 0.15 * progress) * base[r])
        emitted = sum(ROUTES[k].carbon * sum(m.made[:, k, p, :]) for k in m.k) / steps
        m.rows.add(emitted <= 1.6 * sum(base) * (1 - 0.93 * progress))
        costs.append(_weight(p) * sum(running) / steps)
    for k, route in ROUTES.items():
        experience = route.experience
        for p in m.p:
            built = sum(m.new[:, k, p])
            bill = prices[k] * built
            if k in learners:
                before, experience = experience, experience + built
                bill = _spent(route, prices[k], experience, curve) - _spent(
                    route, prices[k], before, curve
                )
            costs.append(_charge(route.life, p, periods) * bill)
    m.cost = pyo.Objective(expr=sum(costs) / 1000)
    return m


def heat_utility(districts, periods, days, seed, curve=power):
    """Replace gas boilers by heat pumps and tanks, in projects with economies of scale.

    A binary opens each project, which has a fixed charge and a least size, and a period has crews
    for only a few. The pumps share a river and a connection to the grid. Money is in euros.
    """
    rng, steps = np.random.default_rng(seed), 8 * days
    wind, _, load, times = _days(rng, days)
    cold = ((load[times] - load.min()) / np.ptp(load)).tolist()
    tariff = (150 * load[times] / load.mean() * (1 - wind[times])).tolist()
    peak = rng.uniform(20, 90, districts).round().tolist()
    # The price of the usual size, that size in MW or MWh, the exponent, and the fixed charge.
    projects = {"pump": (16e6, 20, 0.7, 0.5e6), "tank": (2e6, 200, 0.6, 0.1e6)}
    m = pyo.ConcreteModel()
    m.d, m.p, m.t = (pyo.RangeSet(0, count - 1) for count in (districts, periods, steps))
    m.k = pyo.Set(initialize=list(projects))
    m.opens = pyo.Var(m.d, m.k, m.p, within=pyo.Binary)
    m.new, m.capacity = (pyo.Var(m.d, m.k, m.p, within=pyo.NonNegativeReals) for _ in range(2))
    m.pumped, m.boiled, m.stored = (
        pyo.Var(m.d, m.p, m.t, within=pyo.NonNegativeReals) for _ in range(3)
    )
    m.rows, costs = pyo.ConstraintList(), []
    ground = rng.uniform(0.8, 1.3, districts).tolist()
    for (d, k, p), new in m.new.items():
        price, usual, exponent, fixed = projects[k]
        m.rows.add(new >= 0.25 * usual * m.opens[d, k, p])
        m.rows.add(new <= 3 * usual * m.opens[d, k, p])
        m.rows.add(m.capacity[d, k, p] == (m.capacity[d, k, p - 1] if p else 0) + new)
        bill = fixed * m.opens[d, k, p] + ground[d] * price * curve(new / usual, exponent)
        costs.append(_charge(6, p, periods) * bill)
    for p in m.p:
        progress = p / (periods - 1)
        m.rows.add(sum(m.opens[:, :, p]) <= districts)
        for t in m.t:
            efficiency = 3.6 - 1.2 * cold[t]
            for d in m.d:
                pumped, boiled, stored = m.pumped[d, p, t], m.boiled[d, p, t], m.stored[d, p, t]
                need = peak[d] * (0.15 + 0.85 * cold[t]) * (0.6 + 0.4 * progress)
                before = m.stored[d, p, t - 1 if t % 8 else t + 7]
                m.rows.add(stored == 0.99 * before + 3 * (pumped + boiled - need))
                m.rows.add(pumped <= (1 - 0.2 * cold[t]) * m.capacity[d, "pump", p])
                m.rows.add(stored <= m.capacity[d, "tank", p])
                boiled.setub(peak[d] * (1 - 0.6 * progress))
                hourly = tariff[t] / efficiency * pumped + (42 + 45 * progress) * boiled
                costs.append(_weight(p) * 8760 / steps * hourly)
            heat = sum(m.pumped[:, p, t])
            m.rows.add(heat / efficiency <= (0.15 + 0.12 * progress) * sum(peak))
            m.rows.add(heat * (1 - 1 / efficiency) <= 0.5 * sum(peak))
    m.cost = pyo.Objective(expr=sum(costs))
    return m


def scenario_tree(stages, days, seed, curve=power):
    """Expand a power system while demand and the price of gas go up or down after each stage.

    Node `n` has the children `2 n` and `2 n + 1`, and inherits the capacities and the experience of
    its ancestors. Solar, wind and batteries learn, and the objective is the expected cost.
    """
    rng, steps = np.random.default_rng(seed), 8 * days
    wind, sun, load, times = _days(rng, days)
    wind, sun, load = (series[times].tolist() for series in (wind, sun, load))
    learners = ("solar", "onshore", "battery")
    prices = {k: TECHNOLOGIES[k].price * float(rng.uniform(0.9, 1.1)) for k in (*learners, "gas")}
    m = pyo.ConcreteModel()
    m.n, m.t, m.k = (
        pyo.RangeSet(2**stages - 1),
        pyo.RangeSet(0, steps - 1),
        pyo.Set(initialize=list(prices)),
    )
    m.new, m.added = (pyo.Var(m.n, m.k, within=pyo.NonNegativeReals) for _ in range(2))
    for name in ("green", "burnt", "charge", "draw", "stored", "shed"):
        m.add_component(name, pyo.Var(m.n, m.t, within=pyo.NonNegativeReals))
    m.rows, costs = pyo.ConstraintList(), []
    growth, gas = {1: 1.0}, {1: 80.0}
    for n in m.n:
        stage, parent, size = n.bit_length() - 1, n // 2, {k: m.added[n, k] for k in m.k}
        if parent:
            growth[n] = growth[parent] * float(rng.uniform(1, 1.3))
            gas[n] = gas[parent] * float(rng.uniform(1.3, 1.7) if n % 2 else rng.uniform(0.8, 1.1))
        for k in m.k:
            technology, before = TECHNOLOGIES[k], m.added[parent, k] if parent else 0
            m.rows.add(size[k] == before + m.new[n, k])
            m.rows.add(size[k] <= technology.potential)
            bill = prices[k] * m.new[n, k]
            if k in learners:
                now, then = (
                    _spent(technology, prices[k], technology.experience + added, curve)
                    for added in (size[k], before)
                )
                bill = now - then
            costs.append(_charge(max(technology.life, stages), stage, stages) * bill / 2**stage)
        for t in m.t:
            charge, draw, stored = m.charge[n, t], m.draw[n, t], m.stored[n, t]
            supply = m.green[n, t] + m.burnt[n, t] + draw + m.shed[n, t]
            m.rows.add(supply == growth[n] * load[t] + charge)
            m.rows.add(m.green[n, t] <= sun[t] * size["solar"] + wind[t] * size["onshore"])
            m.rows.add(m.burnt[n, t] <= 9000 * (1 - stage / stages) + 0.9 * size["gas"])
            m.rows.add(charge + draw <= size["battery"])
            m.rows.add(stored <= 4 * size["battery"])
            before = m.stored[n, t - 1 if t % 8 else t + 7]
            m.rows.add(stored == before + 3 * (0.95 * charge - draw / 0.95))
        hourly = gas[n] * sum(m.burnt[n, :]) + 3000 * sum(m.shed[n, :])
        costs.append(_weight(stage) * 8760 / steps / 1000 * hourly / 2**stage)
    m.cost = pyo.Objective(expr=sum(costs) / 1000)
    return m
