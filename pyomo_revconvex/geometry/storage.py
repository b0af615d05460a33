"""Allocation of rows in growing arrays, within the limits on vertices and on time."""

from collections.abc import Iterator

import numpy as np

from pyomo_revconvex.arrays import Indices, with_room
from pyomo_revconvex.run import Clock, Status, Stop


class RowPool:
    """Allocates row numbers below `extent`, and reuses freed ones first."""

    def __init__(self) -> None:
        self.extent = 0
        self._free: Indices = np.empty(0, dtype=np.intp)
        self._free_count = 0

    def __len__(self) -> int:
        return self.extent - self._free_count

    def take(self, count: int) -> Indices:
        reused = min(count, self._free_count)
        self._free_count -= reused
        start, self.extent = self.extent, self.extent + count - reused
        return np.concatenate(
            (self._free[self._free_count :][:reused], np.arange(start, self.extent))
        )

    def give_back(self, rows: Indices) -> None:
        start, self._free_count = self._free_count, self._free_count + len(rows)
        self._free = with_room(self._free, self._free_count)
        self._free[start : self._free_count] = rows


def check_vertex_limit(vertices: int, max_vertices: int) -> None:
    if vertices > max_vertices:
        message = f"A polyhedron needs {vertices} vertices; max_vertices is {max_vertices}."
        raise Stop(Status.VERTEX_LIMIT, message)


def chunks(count: int, clock: Clock, size: int = 16_384) -> Iterator[slice]:
    """Split `range(count)` into slices, and check the clock between them."""
    for start in range(0, count, size):
        if start:
            clock.check()
        yield slice(start, start + size)
