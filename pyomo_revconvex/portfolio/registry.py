"""The methods by name."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from pyomo_revconvex.algorithms.classic.annex import annex
from pyomo_revconvex.algorithms.classic.conical import conical
from pyomo_revconvex.algorithms.classic.lexmin import lexmin
from pyomo_revconvex.algorithms.classic.polar import polar
from pyomo_revconvex.algorithms.outer.loop import outer
from pyomo_revconvex.algorithms.spatial import boxes
from pyomo_revconvex.core.state import Search


class Method(NamedTuple):
    """`run` returns only once nothing better than the cutoff is left; otherwise it raises."""

    summary: str
    run: Callable[[Search], None]


METHODS = {
    "annex": Method("Polyhedral annexation", annex),
    "outer": Method("Outer approximation of the image of the feasible set", outer),
    "polar": Method("The quasiconcave dual over the polar set", polar),
    "conical": Method("Branch and bound on cones", conical),
    "lexmin": Method("Lexicographic outer approximation", lexmin),
    "boxes": Method("Branch and bound on boxes of the nonconvex forms", boxes),
}
