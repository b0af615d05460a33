"""Which method runs, and when it yields to another.

In: a `Structure`, the settings, and the name of a method if the user gave one. Out: an `Outcome`.
It imports `methods` and all below that.
"""

from pyomo_revconvex.portfolio.driver import solve
from pyomo_revconvex.portfolio.registry import METHODS

__all__ = ["METHODS", "solve"]
