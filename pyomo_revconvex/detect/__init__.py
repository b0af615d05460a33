"""From a Pyomo model to arrays and callables, and the way back.

reading -> definitions -> normal form (rewriting, rows) -> two views (lifting, standard)
"""

from pyomo_revconvex.detect.detection import Detection, detect

__all__ = ["Detection", "detect"]
