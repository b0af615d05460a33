"""Which method runs, and when it yields to another.

In: a `Structure`, the settings, and the name of a method if the user gave one. Out: an `Outcome`.
It imports `methods` and all below that.
"""

from pyomo_revconvex.strategy.catalogue import METHODS
from pyomo_revconvex.strategy.driver import solve

__all__ = ["METHODS", "solve"]
