"""The algorithms by name. Each is registered as the solver `polyannex.NAME`."""

from __future__ import annotations

from pyomo_revconvex.algorithms.classic.annex import Annex
from pyomo_revconvex.algorithms.classic.conical import Conical
from pyomo_revconvex.algorithms.classic.lexmin import Lexmin
from pyomo_revconvex.algorithms.classic.polar import Polar
from pyomo_revconvex.algorithms.flows.algorithm import Cuts
from pyomo_revconvex.algorithms.outer.loop import Benders, Outer
from pyomo_revconvex.algorithms.periods.algorithm import Periods
from pyomo_revconvex.algorithms.piecewise.algorithm import Piecewise
from pyomo_revconvex.algorithms.spatial.algorithm import Boxes
from pyomo_revconvex.core.algorithm import Algorithm

METHODS: dict[str, type[Algorithm]] = {
    each.name: each
    for each in (Annex, Outer, Polar, Conical, Lexmin, Boxes, Benders, Piecewise, Cuts, Periods)
}
