"""Passing planes between the boxes of a separable objective and the pool of problem (P)."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.core.cuts import Cut, CutPool
from pyomo_revconvex.problem import Problem, StandardProblem, Structure


@dataclass
class Exchange:
    """Here a plane says that the objective without its concave costs is `>= height + slopes . y`.

    In the pool that part of the objective is the form on `cost_axis`, plus the offset.
    """

    pool: CutPool
    axes: Indices
    cost_axis: int
    offset: float
    seen: int = 0

    @classmethod
    def between(cls, pool: CutPool | None, structure: Structure, forms: Indices) -> Exchange | None:
        """Return None unless both views have the same forms, and a linear cost."""
        lifted, standard = structure.lifted, structure.standard
        if pool is None or not isinstance(standard, StandardProblem) or standard.cost_axis is None:
            return None
        assert isinstance(lifted, Problem)
        nodes, own = standard.region.nodes[standard.forms].tolist(), lifted.nodes[forms].tolist()
        if set(nodes) - {nodes[standard.cost_axis]} != set(own) or standard.level is not None:
            return None
        return cls(pool, np.array([*map(nodes.index, own)]), standard.cost_axis, lifted.offset)

    def send(self, height: float, slopes: Floats) -> None:
        is_up_to_date = self.seen == len(self.pool)
        self.pool.add(Cut(self._in_pool(-slopes, 1.0), height - self.offset))
        self.seen = len(self.pool) if is_up_to_date else self.seen

    def received(self) -> Iterator[tuple[float, Floats]]:
        """Yield the height and the slopes of each plane that others have added."""
        if self.seen < len(self.pool):
            normals, offsets = (part[self.seen :] for part in self.pool.under(math.inf))
            self.seen = len(self.pool)
            for normal, offset in zip(normals, offsets.tolist(), strict=True):
                if (weight := normal.item(self.cost_axis)) > 0:
                    yield offset / weight + self.offset, -normal[self.axes] / weight

    def centre_on(self, y: Floats, rest: float) -> None:
        """Tell the pool the forms of the best point, and the rest of its objective."""
        self.pool.centre = self._in_pool(y, rest - self.offset)

    def _in_pool(self, on_forms: Floats, on_cost: float) -> Floats:
        values = np.full(len(self.axes) + 1, on_cost)
        values[self.axes] = on_forms
        return values
