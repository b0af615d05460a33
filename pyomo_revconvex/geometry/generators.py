"""The generators of a polyhedron, its vertices and rays, in homogeneous coordinates.

A vertex is `(y, 1)`, a ray is `(d, 0)`, and the row of `a @ y <= b` is `(a, -b)`. Each
coordinate has a magnitude, the size of the terms that it was summed from. Zero tests are relative
to that, because the rounding error of a sum depends on its terms and not on its result.
"""

from typing import NamedTuple

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Flags, Floats, Indices, with_room
from pyomo_revconvex.geometry.storage import RowPool

# Cancellation costs digits, so a vertex is recomputed from its basis once its magnitude is this
# many times the larger of 1 and its largest coordinate.
_CANCELLATION_LIMIT = 100.0


class Generators(NamedTuple):
    """Homogeneous coordinates and their magnitudes, one generator a row."""

    coordinates: Floats
    magnitudes: Floats


class GeneratorTable:
    """Generators in stable slots. An empty slot holds zeros, and so violates no inequality."""

    def __init__(self, first: Generators) -> None:
        self._pool = RowPool()
        self._pool.take(len(first.coordinates))
        self.coordinates, self._magnitudes = first
        self._labels: Floats = np.full(len(self._pool), -np.inf)
        self._is_live: Flags = np.ones(len(self._pool), dtype=bool)

    def __len__(self) -> int:
        return len(self._pool)

    @property
    def labels(self) -> Floats:
        return self._labels[: self._pool.extent]

    def slots(self) -> Indices:
        return self._is_live[: self._pool.extent].nonzero()[0]

    def has_vertex(self) -> bool:
        return bool(self.coordinates[: self._pool.extent, -1].any())

    def values(self, row: Floats) -> Floats:
        """The violation of `row` in every slot."""
        return self.coordinates[: self._pool.extent] @ row

    def term_sizes(self, slots: Indices, row: Floats) -> Floats:
        """The size of the terms in `values(row)`, which scales its rounding error."""
        return self._magnitudes.take(slots, axis=0) @ np.abs(row)

    def between(self, outside: Indices, inside: Indices, values: Floats) -> Generators:
        """The generators at which `values` passes through zero, on the edges between two slots."""
        # Stepping from the nearer end keeps a short vertex accurate beside a long one, and keeps
        # a coordinate that both ends share exact. Between a vertex and a ray, the vertex is nearer.
        is_vertex = self.coordinates[:, -1]
        kind_gap = is_vertex[outside] - is_vertex[inside]
        same_kind = kind_gap == 0
        from_outside = np.where(same_kind, values[outside] < -values[inside], kind_gap > 0)
        near = np.where(from_outside, outside, inside)
        far = outside + inside - near
        near_values = values[near]
        step = (near_values / (near_values * same_kind - values[far]))[:, None]

        def interpolated(table: Floats) -> Floats:
            start = table.take(near, axis=0)
            along: Floats = step * (table.take(far, axis=0) - start * same_kind[:, None])
            return start + along

        return Generators(interpolated(self.coordinates), interpolated(self._magnitudes))

    def varying(self, first: Indices, second: Indices) -> Flags:
        """Which coordinates of a vertex change as it moves along the edges between two slots."""
        one, other = self.coordinates[first], self.coordinates[second]
        return one * other[:, -1:] != other * one[:, -1:]

    def add(self, generators: Generators) -> Indices:
        slots = self._pool.take(len(generators.coordinates))
        if self._pool.extent > len(self._labels):
            self.coordinates = with_room(self.coordinates, self._pool.extent)
            self._magnitudes = with_room(self._magnitudes, self._pool.extent)
            self._labels = with_room(self._labels, self._pool.extent)
            self._is_live = with_room(self._is_live, self._pool.extent)
        self.coordinates[slots], self._magnitudes[slots] = generators
        self._labels[slots] = -np.inf
        self._is_live[slots] = True
        return slots

    def remove(self, slots: Indices) -> None:
        self.coordinates[slots] = 0.0
        self._labels[slots] = np.inf
        self._is_live[slots] = False
        self._pool.give_back(slots)


def cancelled_vertices(generators: Generators) -> Indices:
    """Return the indices of the vertices that have lost digits to cancellation."""
    coordinates, magnitudes = generators
    if magnitudes.max(initial=0.0) <= _CANCELLATION_LIMIT:
        return np.empty(0, dtype=np.intp)
    cancelled = magnitudes.max(axis=1) > _CANCELLATION_LIMIT * np.abs(coordinates).max(axis=1)
    return np.flatnonzero(cancelled & (coordinates[:, -1] == 1))


def refined(vertices: Generators, tight_rows: Floats, movable: Flags) -> Generators:
    """Move each vertex back onto its k `tight_rows`, changing only its `movable` coordinates."""
    coordinates = vertices.coordinates
    tight_rows = tight_rows / np.linalg.norm(tight_rows[:, :, :-1], axis=2, keepdims=True)
    corrector = np.linalg.pinv(tight_rows * movable[:, None, :], tolerances.SINGULAR_BASIS)
    correction = (corrector @ (tight_rows @ coordinates[:, :, None]))[:, :, 0]
    coordinates = coordinates - correction * movable
    lengths = np.abs(coordinates).max(axis=1, keepdims=True)
    return Generators(coordinates, np.minimum(vertices.magnitudes, lengths))
