"""The methods by name."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from pyomo_revconvex.methods.annex import annex
from pyomo_revconvex.methods.boxes import boxes
from pyomo_revconvex.methods.conical import conical
from pyomo_revconvex.methods.lexmin import lexmin
from pyomo_revconvex.methods.outer import outer
from pyomo_revconvex.methods.polar import polar
from pyomo_revconvex.search.state import Search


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
