"""Families of textbook models in everyday units, each of which comes with its answer."""

from __future__ import annotations

from collections.abc import Callable
from random import Random

from campaign.cases import Case
from campaign.stories.capacities import (
    capital_budget,
    merit_order,
    regional_sites,
    take_or_pay,
    volume_discounts,
)
from campaign.stories.choices import catalogue_sizes, logit_shares
from campaign.stories.curves import expression_tree, polynomial, power_law
from campaign.stories.estimation import fit, likelihood
from campaign.stories.flows import allocation, budget_shares, nearly_parallel, transport
from campaign.stories.limits import far_ends, zero_by_zero
from campaign.stories.markets import linked_factors, pooling, rival_prices, served_markets
from campaign.stories.media import media_budgets
from campaign.stories.networks import lot_sizing, one_way_network, pooled_sites, seasonal_ring
from campaign.stories.pathways import (
    capital_limits,
    delayed_learning,
    learning_books,
    learning_curves,
    staged_projects,
)
from campaign.stories.planning import batches, commitment, projects, sourcing
from campaign.stories.products import (
    counted_sizes,
    opposed_pairs,
    repeated_patterns,
    switched_sizes,
)
from campaign.stories.quadratics import brokers, pinched, quadratic_program
from campaign.stories.responses import price_lists, ratios_of_two, responses
from campaign.stories.switches import penalty, plants, shifted_big_m

STORIES: tuple[Callable[[Random], Case], ...] = (
    *(fit, likelihood, transport, budget_shares, allocation, nearly_parallel),
    *(plants, shifted_big_m, penalty, polynomial, power_law, expression_tree),
    *(merit_order, capital_budget, take_or_pay, volume_discounts, regional_sites),
    *(sourcing, projects, commitment, batches),
    *(quadratic_program, pinched, brokers, responses, ratios_of_two, price_lists),
    *(pooled_sites, one_way_network, seasonal_ring, lot_sizing),
    *(learning_curves, learning_books, delayed_learning, staged_projects, capital_limits),
    *(opposed_pairs, switched_sizes, counted_sizes, repeated_patterns),
    *(rival_prices, served_markets, pooling, linked_factors, media_budgets),
    *(zero_by_zero, far_ends, catalogue_sizes, logit_shares),
)
