"""The search methods, a file each, and the choice among them."""

from pyomo_revconvex.methods.catalogue import METHODS
from pyomo_revconvex.methods.choice import plan
from pyomo_revconvex.methods.driver import solve

__all__ = ["METHODS", "plan", "solve"]
