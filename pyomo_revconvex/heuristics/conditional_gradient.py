"""Local descent on a quasiconcave function by the conditional gradient method, with full steps.

The linearisation at a point is minimised over the region, and the vertex found is the next point.

References
----------
M. Frank and P. Wolfe, An algorithm for quadratic programming, Naval Research Logistics
Quarterly 3 (1956).
"""

from __future__ import annotations

import math
from collections.abc import Callable

from pyomo_revconvex import parameters
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.core.state import Search


def descend_by_slopes(
    search: Search,
    y: Floats,
    value_at: Callable[[Floats], float],
    slope_at: Callable[[Floats], Floats],
    lowest: Callable[[Floats], Floats | None],
    target: float = math.inf,
) -> None:
    """Step from y to `lowest(slope_at(y))` for as long as that gains more than the allowed gap.

    `lowest` offers its point to the search, and returns None to end the descent. It also ends once
    a few steps like the last would not bring the value under the `target`.
    """
    value = value_at(y)
    for _ in range(parameters.MOST_DESCENT_STEPS):
        if (found := lowest(slope_at(y))) is None:
            return
        y, previous, value = found, value, value_at(found)
        if not previous - value > max(
            search.gap_at(value), (value - target) / parameters.HOPED_STEPS
        ):
            return
