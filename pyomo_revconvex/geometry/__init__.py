"""Vertex enumeration for polyhedra, and the points where rays leave a level set.

In: inequalities, and functions of points, on NumPy arrays. Out: vertices, and steps along rays.
It imports only `run`, `arrays` and `tolerances`, and is the only code that calls cdd.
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
