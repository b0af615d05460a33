"""Helpers for the algorithms that solve their subproblems in an LP of their own."""

from __future__ import annotations

from pyomo_revconvex import tolerances
from pyomo_revconvex.algorithms.image.image import Image
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.subsolvers import ConvexProgram


def own_region(image: Image) -> ConvexProgram:
    """Return a copy of D to restrict at will; local descent must go on seeing all of D."""
    region = ConvexProgram(image.problem.region, image.search.context)
    region.cuts.is_watched[image.forms] = True
    return region


def offer_if_promising(image: Image, x: Floats) -> bool:
    """Offer a point of D, and descend from it if it is the new incumbent; return whether it is."""
    problem, search, y = image.problem, image.search, x[image.forms]
    if problem.level is None:
        threshold = search.incumbent
    else:
        threshold = problem.level + tolerances.NEARLY_MET * problem.level_size
    improved = image.value(y) <= threshold and search.offer(x)
    if improved:
        image.descend(y)
    return improved


def descend_now_and_then(image: Image, y: Floats) -> None:
    """Descend from y at iterations 4, 8, 16, ...: relaxed points meet a row only in the limit."""
    count = image.search.iterations
    if count >= 4 and count.bit_count() == 1:
        image.descend(y)
