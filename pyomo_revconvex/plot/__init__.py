"""Pictures of a solve. They need Matplotlib, which the extra `plot` installs."""

from pyomo_revconvex.plot.history import bounds
from pyomo_revconvex.plot.plane import image

__all__ = ["bounds", "image"]
