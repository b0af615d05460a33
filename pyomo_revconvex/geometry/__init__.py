"""Polyhedra by their vertices or by boxes, and ray crossings: the only code that touches cdd.

In: inequalities, and functions of points, on NumPy arrays. Out: vertices, and steps along rays.
It knows nothing of models or of HiGHS, and imports only `run`, `arrays` and `tolerances`.
"""

from pyomo_revconvex.geometry.crossings import ray_crossings
from pyomo_revconvex.geometry.enclosure import Enclosure
from pyomo_revconvex.geometry.frontier import Vertex
from pyomo_revconvex.geometry.polyhedron import Polyhedron

__all__ = [
    "Enclosure",
    "Polyhedron",
    "Vertex",
    "ray_crossings",
]
