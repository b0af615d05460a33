"""Where rays leave an upper level set of a quasiconcave function."""

from collections.abc import Callable

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Flags, Floats


def ray_crossings(
    function: Callable[[Floats], Floats],
    origin: Floats,
    directions: Floats,
    level: float,
    *,
    points_per_call: int = 256,
) -> tuple[Floats, Floats]:
    """Bracket `sup {t : function(origin + t * d) >= level}` for each row `d` of `directions`.

    Parameters
    ----------
    function
        Quasiconcave, from an (n, k) array to n values, and above `level` at `origin`.
        A value of -inf or NaN puts a point outside the level set.
    points_per_call
        How many points one call evaluates, but at least one a ray. So 1 is plain bisection.

    Returns
    -------
    inner, outer
        Steps seen to be in and out of the level set, a relative 1e-12 apart. A ray that is
        still inside at 1e9 gets `(1e9, inf)`; one that leaves at once gets 0 and about 1e-30.
    """

    def in_level_set(steps: Floats, rays: Floats) -> Flags:
        points = origin + steps[:, :, None] * rays[:, None, :]
        # Most trial points are far away, where the function may overflow or be undefined.
        with np.errstate(all="ignore"):
            values = function(points.reshape(steps.size, len(origin)))
        return values.reshape(steps.shape) >= level

    inner, outer = np.zeros(len(directions)), np.full(len(directions), tolerances.LONGEST_STEP)
    if not len(directions):
        return inner, outer
    endless = in_level_set(outer[:, None], directions)[:, 0]
    inner[endless] = outer[endless]
    outer[endless] = np.inf

    active = np.flatnonzero(~endless)
    while True:
        low = np.maximum(inner[active], tolerances.SHORTEST_STEP)
        wide = outer[active] > low * (1 + tolerances.CROSSING_WIDTH)
        active, low = active[wide], low[wide]
        if not len(active):
            return inner, outer
        # The steps are spaced geometrically, since the bracket spans many orders of magnitude.
        sections = max(points_per_call // len(active), 1) + 1
        high = outer[active]
        steps = low[:, None] * (high / low)[:, None] ** (np.arange(sections + 1) / sections)
        steps[:, 0], steps[:, -1] = inner[active], high
        within = np.zeros((len(active), sections), dtype=bool)
        within[:, :-1] = in_level_set(steps[:, 1:-1], directions[active])
        rays, last_within = np.arange(len(active)), within.argmin(axis=1)
        inner[active] = steps[rays, last_within]
        outer[active] = steps[rays, last_within + 1]
