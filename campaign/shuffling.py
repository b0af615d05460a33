"""Sending small models down the paths that only large or slow ones take by themselves."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from random import Random
from typing import Any
from unittest.mock import patch

import numpy as np
from pyomo.environ import Block, Var
from pyomo.gdp import Disjunct

from pyomo_revconvex import UnsupportedModelError, parameters
from pyomo_revconvex.algorithms.classic.annex import Annex
from pyomo_revconvex.algorithms.flows.algorithm import Cuts
from pyomo_revconvex.algorithms.outer.loop import Benders, Outer
from pyomo_revconvex.algorithms.periods.algorithm import Periods
from pyomo_revconvex.algorithms.piecewise.algorithm import Piecewise
from pyomo_revconvex.algorithms.spatial.algorithm import Boxes
from pyomo_revconvex.core.algorithm import Algorithm
from pyomo_revconvex.detect import detect
from pyomo_revconvex.plugin.options import detection_settings
from pyomo_revconvex.portfolio import driver, selection
from pyomo_revconvex.portfolio.scheduler import PortfolioMember
from pyomo_revconvex.problem import Problem, Structure
from pyomo_revconvex.run import Clock, Stop
from pyomo_revconvex.subsolvers.conic.backend import BackendSelector

_FIRST_SHARES = ("FIRST_SHARE", "BOXES_FIRST_SHARE", "MILP_OUTER_FIRST_SHARE")


def has_choice(model: Any) -> bool:
    """Return whether the model is nonlinear, and has integers or suits more than `boxes`."""
    try:
        with np.errstate(all="ignore"):
            structure = detect(model, detection_settings({}), Clock()).structure
    except (UnsupportedModelError, Stop):
        return False
    if selection.convex_kind(structure) == "linear":
        return False
    variables = model.component_data_objects(Var, descend_into=(Block, Disjunct))
    if any(each.is_integer() for each in variables):
        return True
    # `cuts` and `periods` take nearly every model, but need concave curves or blocks to differ.
    has_curves = isinstance(structure.lifted, Problem) and structure.lifted.concave_curves
    return bool(structure.rank) and bool(
        has_curves or not Outer.refusal(structure) or Periods.decomposition(structure)
    )


@contextmanager
def shuffled(rng: Random) -> Iterator[None]:
    """Split LPs into their smallest blocks, and draw the order of the algorithms and their shares.

    The conic solver sifts columns however few they are, and may be asked always or never. `cuts`
    may lead at any rank, and `periods` at any size. The tree may have no memory, so that it goes
    depth first, or it may give nearly every node OBBT.
    """

    def drawn(
        structure: Structure, chosen: list[type[Algorithm]], reason: str
    ) -> list[PortfolioMember]:
        region = getattr(structure.standard, "region", structure.lifted)
        assert isinstance(region, Problem)
        # Our own tree ends most small models before a MILP could have a time slice.
        order = [*milps_first, Boxes, Annex] if region.integer.any() else [*continuous, Piecewise]
        order = [Cuts, *order] if cuts_lead else [*order, Cuts]
        suited = chosen if Benders.refusal(structure) else [*chosen, Benders]
        order = [each for each in order if each in suited]
        if periods_lead and Periods.decomposition(structure):
            order.insert(0, Periods)
        return selection.portfolio_of(structure, order, reason)

    continuous: list[type[Algorithm]] = rng.sample([Benders, Outer, Boxes], 3)
    if rng.random() < 0.5:
        continuous.sort(key=lambda algorithm: algorithm is not Benders)
    milps_first: list[type[Algorithm]] = rng.sample([Outer, Piecewise], 2)
    values: dict[str, Any] = {"FEWEST_BLOCK_ENTRIES": rng.choice([1, 10])}
    if rng.random() < 0.4:
        values["MOST_VERTEX_DIMENSIONS"] = 1
    if rng.random() < 0.5:
        values |= dict.fromkeys(_FIRST_SHARES, 10)
    values |= {"SIFTING_FEWEST_ENTRIES": 0, "SIFTING_LEAST_SHARE": rng.choice([0.0, 0.3])}
    takes_conic, cuts_lead = rng.choice([None, True, True, False]), rng.random() < 0.35
    if rng.random() < 0.5:
        values["LEAST_ROOT_GAIN"] = 0.0
    if rng.random() < 0.25:
        values["MOST_TREE_BYTES"] = 0
    elif cuts_lead or takes_conic is None:
        values |= {"FAIR_OBBT_GAIN": 0.001, "GREATEST_OBBT_SHARE": 100}
    periods_lead = rng.random() < 0.6
    if periods_lead and rng.random() < 0.5:
        # Far more models then have blocks, and the pricing of their periods may be cut short.
        values |= {"FEWEST_LINKED_ROWS": rng.choice([1, 2])}
        values |= {"MOST_PRICING_NODES": rng.choice([5, parameters.MOST_PRICING_NODES])}
        # Their hulls may leave terms out, as those of larger models do.
        values |= dict.fromkeys(["CHEAP_HULL_RANK", "MOST_HULL_RANK"], rng.choice([1, 2, 5]))
    with ExitStack() as stack:
        if cuts_lead:
            stack.enter_context(patch.object(Cuts, "suits", lambda each: not Cuts.refusal(each)))
        stack.enter_context(patch.object(driver, "portfolio_of", drawn))
        stack.enter_context(patch.multiple(parameters, **values))
        if takes_conic is not None:
            stack.enter_context(
                patch.object(BackendSelector, "prefers_conic", lambda *_: takes_conic)
            )
        yield
