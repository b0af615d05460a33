"""Models as users bring them: an LP, MILP or QP on synthetic data, and a few nonconvex terms.

Each builder in `GROUPS` takes a seed and `curve`, the function of a size that makes the model
nonconvex. With `straight` in its place the model is linear or convex, and its solve is our floor.
Those in `NETWORKS` have a concave cost at each of many sites or pipes, and take only a seed.
"""

from functools import partial

from stories.curves import power, straight
from stories.energy import district_heat, energy_system, grid_sites
from stories.industry import product_launch, refinery
from stories.library import budget, criteria, discounts, library_models
from stories.logistics import pipelines, supply_chain
from stories.pathways import (
    accounts,
    delayed,
    heat_utility,
    hydrogen,
    learning,
    scenario_tree,
    staged,
    steel_routes,
)
from stories.pipes import co2_gathering, heat_network, water_grid
from stories.quadratics import dispatch, few_holdings, portfolio, risk_limit, trend_fit
from stories.scenarios import flexible_plants, relief_depots
from stories.sites import batches, plants_and_markets, pooled_stock, two_echelons
from stories.switches import commitment, lot_sizing, warehouses

__all__ = [
    "GROUPS",
    "NETWORKS",
    "budget",
    "criteria",
    "discounts",
    "library_models",
    "power",
    "straight",
]

_LP = {
    "energy_month": partial(energy_system, 240),
    "energy_quarter": partial(energy_system, 730),
    "grid_2h": partial(grid_sites, 500, 2, 8),
    "grid_6h": partial(grid_sites, 500, 6, 8),
    "pipelines": partial(pipelines, 100, 10, 16),
    "flexible_plants": partial(flexible_plants, 7, 20, 120),
    "relief_depots": partial(relief_depots, 5, 30, 80),
    "supply_chain": partial(supply_chain, 6, 12, 26),
    "district_heat": partial(district_heat, 14, 168),
    "refinery": partial(refinery, 16, 6, 26),
    "product_launch": partial(product_launch, 5, 60, 26),
}
_MILP = {
    "warehouses_15": partial(warehouses, 15, 60),
    "warehouses_30": partial(warehouses, 30, 150),
    "lot_sizing": partial(lot_sizing, 5, 12),
    "commitment": partial(commitment, 12, 48),
}
_CONVEX = {
    "dispatch_week": partial(dispatch, 30, 168),
    "portfolio_2000": partial(portfolio, 2000, 6),
    "portfolio_dense": partial(portfolio, 200, 5, is_dense=True),
    "risk_limit": partial(risk_limit, 500, 5),
    "trend_fit": partial(trend_fit, 1000, 5),
    "few_holdings": partial(few_holdings, 100, 10, 3),
}
# The number in a name counts the model's nonconvex terms.
_PATHWAYS = {
    "learning_12": partial(learning, 1, 3, 4, 24),
    "delayed_20": partial(delayed, 5, 5, 8),
    "learning_30": partial(learning, 1, 5, 6, 8),
    "accounts_30": partial(accounts, 5, 6, 8),
    "hydrogen_40": partial(hydrogen, 14, 26, 4),
    "regions_60": partial(learning, 3, 10, 6, 4, growth=2),
    "staged_100": partial(staged, 10, 5, 2),
    "steel_24": partial(steel_routes, 3, 6, 26),
    "heat_32": partial(heat_utility, 4, 4, 7),
    "tree_45": partial(scenario_tree, 4, 8),
}
GROUPS = {"lp": _LP, "milp": _MILP, "convex": _CONVEX, "pathways": _PATHWAYS}
NETWORKS = {
    "plants_and_markets": partial(plants_and_markets, 50, 150),
    "pooled_stock": partial(pooled_stock, 30, 90),
    "two_echelons": partial(two_echelons, 6, 30, 100),
    "batches": partial(batches, 6, 12),
    "co2_gathering": partial(co2_gathering, 28, 3),
    "water_grid": partial(water_grid, 15, 4),
    "heat_network": partial(heat_network, 30),
}
