"""One MILP solved twice, side by side, so that a bound is believed only as far as both agree."""

from __future__ import annotations

import math

from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.subsolvers.milp.mip import Mip


class MipPair:
    """Runs a MILP with HiGHS's presolve and without, as the two seldom err alike.

    A MILP of pieces has many short ranges and nearly equal rows, on which presolve has cut off the
    optimum about once in a thousand small models.
    """

    def __init__(self, first: Mip, second: Mip) -> None:
        self._mips = first, second

    @property
    def bound(self) -> float:
        """The lesser of the two bounds. An infeasible MILP has none until that is confirmed."""
        return min((mip.bound for mip in self._mips if not mip.is_empty), default=-math.inf)

    @property
    def is_over(self) -> bool:
        return all(mip.is_over for mip in self._mips)

    @property
    def is_empty(self) -> bool:
        return all(mip.is_empty for mip in self._mips)

    @property
    def reports(self) -> int:
        return max(mip.reports for mip in self._mips)

    def advance(self) -> Floats | None:
        """Take a report of the run that has done less, and return its point if that is new."""
        running = (mip for mip in self._mips if not mip.is_over)
        return min(running, key=lambda each: each.work).advance()

    def close(self) -> None:
        for mip in self._mips:
            mip.close()
