"""On-line vertex enumeration and ray crossings, on NumPy arrays alone."""

from pyomo_revconvex.geometry.crossings import ray_crossings
from pyomo_revconvex.geometry.enclosure import Enclosure
from pyomo_revconvex.geometry.frontier import Vertex
from pyomo_revconvex.geometry.polyhedron import Polyhedron

__all__ = ["Enclosure", "Polyhedron", "Vertex", "ray_crossings"]
