"""Diving to whole integers, at the slopes that a fractional solution gives the concave costs.

References
----------
T. Berthold, Primal heuristics for mixed integer programs, diploma thesis, Technische Universitaet
Berlin (2006).
"""

from __future__ import annotations

import numpy as np

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.heuristics.scheduler import Hint
from pyomo_revconvex.heuristics.slope_scaling import SlopeScaling


def next_to_round_up(values: Floats) -> Indices:
    """Return the places of the fractions over a half, or else of the largest, if there is any."""
    fractions = values - np.floor(values + tolerances.INTEGRALITY)
    if not fractions.max(initial=0.0) > tolerances.INTEGRALITY:
        return np.empty(0, np.intp)
    # Of equal fractions only one is taken, as they often share a row that sums to 1.
    return np.union1d(np.flatnonzero(fractions > 0.5), fractions.argmax())


class Diving(SlopeScaling):
    """Slope scaling for a model with integers, in which each LP is followed by a dive.

    It starts from the fractional solutions of a root with cuts, and dives on the model's own LP.
    """

    share, failures_to_halve = parameters.DIVING_SHARE, parameters.DIVING_FAILURES_TO_HALVE

    def is_ready(self, hint: Hint) -> bool:
        suits = self.problem.has_only_concave_costs and not self.problem.convex
        return suits and hint.fractional is not None and self._has_ranges(hint)

    def run(self, hint: Hint) -> None:
        super().run(hint._replace(x=hint.fractional))

    def _lowest_point(self) -> Floats | None:
        """Round up the integers that are nearest to that, and solve again until all are whole."""
        program, columns = self._program, np.flatnonzero(self.problem.integer)
        lower, upper = program.lower[columns], program.upper[columns]
        # Rows that link binaries are degenerate, and stall the primal simplex method.
        x = program.propose(is_primal=False)
        try:
            for _ in range(parameters.DEEPEST_DIVE):
                if x is None:
                    break
                if not len(chosen := next_to_round_up(values := x[columns])):
                    return x
                program.set_bounds(columns[chosen], np.ceil(values[chosen]), upper[chosen])
                x = program.propose(is_primal=False)
            return None
        finally:
            program.set_bounds(columns, lower, upper)
