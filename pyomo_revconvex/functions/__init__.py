"""The table of function facts: value, gradient, range, curvature and monotonicity on a box.

In: numbers or intervals. Out: one function's own, local facts; `detect.graph.curvature` composes
them. It imports only `run`, `arrays` and `tolerances`.
"""

from pyomo_revconvex.functions.base import Box, Function, Inequality, Shape
from pyomo_revconvex.functions.declared import Declaration, Declared
from pyomo_revconvex.functions.intervals import EVERYTHING, Interval
from pyomo_revconvex.functions.multivariate import Maximum, Monomial, Norm, Product, Quotient
from pyomo_revconvex.functions.quadratic import Quadratic
from pyomo_revconvex.functions.univariate import (
    SQUARE,
    Abs,
    Exp,
    Log,
    Polynomial,
    Power,
    Univariate,
    XLogX,
)
from pyomo_revconvex.functions.unknown import Unknown

__all__ = [
    "EVERYTHING",
    "SQUARE",
    "Abs",
    "Box",
    "Declaration",
    "Declared",
    "Exp",
    "Function",
    "Inequality",
    "Interval",
    "Log",
    "Maximum",
    "Monomial",
    "Norm",
    "Polynomial",
    "Power",
    "Product",
    "Quadratic",
    "Quotient",
    "Shape",
    "Univariate",
    "Unknown",
    "XLogX",
]
