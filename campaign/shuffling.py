"""Sending small models down the paths that only large or slow ones take by themselves."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from random import Random
from typing import Any
from unittest.mock import patch

from pyomo_revconvex import analyze
from pyomo_revconvex.problem import Structure
from pyomo_revconvex.strategy import choice, driver, entrants
from pyomo_revconvex.strategy.choice import Choice, Way
from pyomo_revconvex.subproblems import blocks


def has_choice(model: Any) -> bool:
    """Return whether the model is nonconvex, and can be searched on the pool of planes."""
    found = analyze(model)
    return bool(found.rank) and "outer" in found.methods


@contextmanager
def shuffled(rng: Random) -> Iterator[None]:
    """Split LPs into their smallest blocks, and draw the order of the ways and their shares."""

    def plan(structure: Structure) -> list[Choice]:
        ways = {each.way for each in choice.plan(structure)} | {Way.FIXING}
        return [Choice(way, "drawn") for way in order if way in ways]

    order = rng.sample([Way.FIXING, Way.PRICING, Way.BOXES], 3)
    if rng.random() < 0.5:
        order.sort(key=lambda way: way is not Way.FIXING)
    with ExitStack() as stack:
        stack.enter_context(patch.object(driver, "plan", plan))
        stack.enter_context(patch.object(blocks, "FEWEST_ENTRIES", rng.choice([1, 10])))
        if rng.random() < 0.4:
            stack.enter_context(patch.object(choice, "_MOST_VERTEX_DIMENSIONS", 1))
        if rng.random() < 0.5:
            stack.enter_context(patch.object(entrants, "_FIRST_SHARES", (10, 10)))
        yield
