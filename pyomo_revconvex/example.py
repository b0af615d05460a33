"""Where to build plants whose cost grows more slowly than their size.

Run it with ``python -m pyomo_revconvex.example``.

A plant of twice the size costs only 2**0.6 times as much, which favours a few large plants,
while freight favours many small ones. The cost is concave, so a local solver stops at whichever
set of sites lies near its start. Only the sizes of the plants enter it nonlinearly: the rank is
the number of sites, however many markets there are.
"""

from __future__ import annotations

import math

import pyomo.environ as pyo

import pyomo_revconvex  # noqa: F401 - registers the solver

SCALE_EXPONENT = 0.6
FREIGHT_RATE = 0.05

# Position, and the cost of a plant of size one.
SITES = {
    "North": ((40, 85), 21.0),
    "East": ((85, 45), 19.0),
    "South": ((45, 10), 20.0),
    "West": ((10, 50), 22.0),
}
# Position and demand.
MARKETS = {
    "Alder": ((25, 90), 40),
    "Birch": ((60, 80), 55),
    "Cedar": ((95, 60), 70),
    "Elm": ((75, 20), 45),
    "Hazel": ((35, 5), 30),
    "Maple": ((5, 35), 50),
    "Rowan": ((20, 60), 65),
}


def build_model() -> pyo.ConcreteModel:
    """Return the model: meet every demand at the least cost of plants and freight."""
    model = pyo.ConcreteModel("plants")
    model.size = pyo.Var(list(SITES), domain=pyo.NonNegativeReals)
    model.shipped = pyo.Var(list(SITES), list(MARKETS), domain=pyo.NonNegativeReals)

    model.supply = pyo.Constraint(list(SITES))
    for site in SITES:
        model.supply[site] = sum(model.shipped[site, :]) == model.size[site]
    model.demand = pyo.Constraint(list(MARKETS))
    for market, (_, demand) in MARKETS.items():
        model.demand[market] = sum(model.shipped[:, market]) == demand

    plants = sum(cost * model.size[site] ** SCALE_EXPONENT for site, (_, cost) in SITES.items())
    freight = sum(
        FREIGHT_RATE * math.dist(origin, destination) * model.shipped[site, market]
        for site, (origin, _) in SITES.items()
        for market, (destination, _) in MARKETS.items()
    )
    model.cost = pyo.Objective(expr=plants + freight)
    return model


def main() -> None:
    """Solve the model, and print the log and the plan."""
    model = build_model()
    results = pyo.SolverFactory("polyannex").solve(model, tee=True)
    pyo.assert_optimal_termination(results)

    print(f"\nLeast cost: {pyo.value(model.cost):.2f}")
    for site in SITES:
        served = [market for market in MARKETS if round(model.shipped[site, market].value, 6)]
        plan = f"size {model.size[site].value:.0f}, serves {', '.join(served)}"
        print(f"  {site:<6} {plan if served else 'not built'}")


if __name__ == "__main__":
    main()
