"""Which algorithms run on a model, and how they share the work.

In: a `Structure`, the settings, and the name of an algorithm if the user gave one. Out: an
`Outcome`. It imports `algorithms` and all below.
"""

from pyomo_revconvex.portfolio.driver import solve
from pyomo_revconvex.portfolio.registry import METHODS

__all__ = ["METHODS", "solve"]
