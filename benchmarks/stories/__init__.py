"""Models of the kind that users bring: a large LP on synthetic data, and a few nonconvex terms.

Each builder in `MODELS` takes a seed and `curve`, the function of a size that makes the model
nonconvex. With `straight` in its place the model is an LP, whose solve is the floor on our time.
"""

from functools import partial

from stories.curves import power, straight
from stories.energy import district_heat, energy_system, grid_sites
from stories.industry import product_launch, refinery
from stories.library import budget, criteria, discounts, library_models
from stories.logistics import pipelines, supply_chain
from stories.scenarios import flexible_plants, relief_depots

__all__ = ["MODELS", "budget", "criteria", "discounts", "library_models", "power", "straight"]

MODELS = {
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
