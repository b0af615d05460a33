"""Sifting: solving without the columns that have lately stayed at a bound.

An interior point method cannot start from its last solution, but it can leave these out. The safe
bound covers all columns, so a wrong guess shows as a loss in the bound, and is then undone.

References
----------
R. E. Bixby, J. W. Gregory, I. J. Lustig, R. E. Marsten and D. F. Shanno, Very large-scale linear
programming: a case study in combining interior point and simplex methods, Operations Research 40
(1992).
"""

from __future__ import annotations

import numpy as np

from pyomo_revconvex import parameters
from pyomo_revconvex.arrays import Flags, Floats
from pyomo_revconvex.subsolvers.lp_data import LpData


class Sifter:
    """Guesses which columns stay at a bound, for as long as that has saved work."""

    def __init__(self, count: int) -> None:
        # The bound at which each column was last seen, and for how many solves it stays free.
        self._rests, self._free_solves = np.full(count, np.nan), np.zeros(count, np.intp)
        self._is_guess, self._has_guessed = np.zeros(count, bool), False
        # The work of a solve with all columns, and what guesses have saved beside that.
        self._whole_work = self._savings = 0.0

    def held(self, data: LpData) -> Floats:
        """Return the value of each column that is fixed or worth holding; NaN for the others."""
        is_fixed, rests = data.lower == data.upper, self._rests
        is_guess = ((rests == data.lower) | (rests == data.upper)) & (self._free_solves == 0)
        self._has_guessed = self._savings >= 0 and _is_most(data, is_guess & ~is_fixed)
        self._is_guess = is_guess & ~is_fixed & self._has_guessed
        return np.where(self._is_guess, rests, np.where(is_fixed, data.lower, np.nan))

    def release(self, data: LpData, held: Floats, losses: Floats, allowed: float = 0.0) -> bool:
        """Free the columns to which most is lost, if all held ones lose more than is allowed."""
        losses = np.where(self._is_guess, losses, 0.0)
        if losses.sum() <= allowed:
            return False
        # At most doubling the program keeps each solve small, and the solves few.
        entries = 1 + np.bincount(data.columns, minlength=len(held))
        freed = np.argsort(-losses, kind="stable")[: np.count_nonzero(losses > 0)]
        freed = freed[: 1 + entries[freed].cumsum().searchsorted(entries[np.isnan(held)].sum())]
        held[freed], self._is_guess[freed] = np.nan, False
        return len(freed) > 0

    def learn(self, data: LpData, on_bounds: Floats, work: float) -> None:
        """Record a solution, as the bound at which each column is or NaN, and its work."""
        if self._has_guessed:
            self._savings += self._whole_work - work
        else:
            self._whole_work = work
            if self._savings < 0:
                self._savings += parameters.SIFTING_RETRY_SHARE * work
        is_resting = ~np.isnan(on_bounds)
        # Amid many optima, an interior point is off every bound, which says nothing of the next.
        if _is_most(data, is_resting):
            has_moved = ~is_resting | ((on_bounds != self._rests) & ~np.isnan(self._rests))
            aged = np.maximum(self._free_solves - 1, 0)
            self._free_solves = np.where(has_moved, parameters.SIFTING_MEMORY, aged)
            self._rests = np.where(is_resting, on_bounds, self._rests)


def _is_most(data: LpData, columns: Flags) -> bool:
    entries = np.count_nonzero(columns[data.columns])
    least = parameters.SIFTING_LEAST_SHARE * len(data.columns)
    return int(entries) >= max(parameters.SIFTING_FEWEST_ENTRIES, least)
