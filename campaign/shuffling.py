"""Sending small models down the paths that only large or slow ones take by themselves."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from random import Random
from typing import Any
from unittest.mock import patch

from pyomo.environ import Var

from pyomo_revconvex import analyze
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.portfolio import driver, members, selection
from pyomo_revconvex.portfolio.scheduler import PortfolioMember
from pyomo_revconvex.portfolio.selection import Choice, Way
from pyomo_revconvex.subsolvers.blocks import splitting
from pyomo_revconvex.subsolvers.conic import sifting
from pyomo_revconvex.subsolvers.conic.backend import BackendSelector


def has_choice(model: Any) -> bool:
    """Return whether the model is nonlinear, and has integers or can be searched on the pool."""
    found = analyze(model)
    has_integers = any(each.is_integer() for each in model.component_data_objects(Var))
    return (bool(found.rank) and "outer" in found.methods) or (
        has_integers and found.method != "linear"
    )


@contextmanager
def shuffled(rng: Random) -> Iterator[None]:
    """Split LPs into their smallest blocks, and draw the order of the ways and their shares.

    The convex oracle holds columns however few they are, and may be asked always or never.
    """

    def drawn(search: Search, choices: list[Choice]) -> list[PortfolioMember]:
        ways = {each.way: each for each in choices}
        if not selection.region_of(search.structure).integer.any():
            ways.setdefault(Way.FIXING, Choice(Way.FIXING, "drawn"))
        return members.members(search, [ways[way] for way in order if way in ways])

    order = rng.sample([Way.FIXING, Way.PRICING, Way.BOXES], 3)
    if rng.random() < 0.5:
        order.sort(key=lambda way: way is not Way.FIXING)
    # Our own tree ends most small models before a MILP could have a turn.
    order = [*rng.sample([Way.MIP_PRICING, Way.PIECES], 2), *order, Way.ANNEXING]
    with ExitStack() as stack:
        stack.enter_context(patch.object(driver, "members", drawn))
        stack.enter_context(patch.object(splitting, "FEWEST_ENTRIES", rng.choice([1, 10])))
        if rng.random() < 0.4:
            stack.enter_context(patch.object(selection, "_MOST_VERTEX_DIMENSIONS", 1))
        if rng.random() < 0.5:
            stack.enter_context(patch.object(members, "_FIRST_SHARES", dict.fromkeys(Way, 10)))
        stack.enter_context(patch.object(sifting, "_FEWEST_ENTRIES", 0))
        stack.enter_context(patch.object(sifting, "_LEAST_SHARE", rng.choice([0.0, 0.3])))
        if (takes_oracle := rng.choice([None, True, True, False])) is not None:
            stack.enter_context(
                patch.object(BackendSelector, "prefers_conic", lambda *_: takes_oracle)
            )
        yield
