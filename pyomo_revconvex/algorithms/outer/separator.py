"""What the separators of the outer approximation loop have in common."""

from __future__ import annotations

from abc import abstractmethod
from contextlib import ExitStack

from pyomo_revconvex.algorithms.image.image import Image
from pyomo_revconvex.algorithms.outer.master import Master
from pyomo_revconvex.core.cuts import Separator
from pyomo_revconvex.geometry import Vertex


class MasterSeparator(Separator[Vertex, Master]):
    """Solves subproblems on the whole model. Each call cuts, finds a point, or raises `Stop`."""

    def __init__(self, image: Image) -> None:
        self.image, self._search = image, image.search
        # Threads and MILPs, which the loop closes when it ends.
        self.resources = ExitStack()

    @abstractmethod
    def prepare(self) -> None:
        """Find a first incumbent and a box round the image, from which the master starts."""
