"""The open vertices of a mesh, which score below the level, stored for fast scans."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_revconvex.arrays import Flags, Floats, Indices, with_room

_SPARE_ENTRIES = 1000
# OpenBLAS hands a larger product to threads, which then spin on the cores that HiGHS needs.
_NUMBERS_PER_PRODUCT = 200_000


class Vertex(NamedTuple):
    """A vertex of an enclosure, with its score."""

    point: Floats
    score: float


class Frontier:
    """Holds the open vertices. Entries that reach `level` are skipped, and deleted in batches."""

    def __init__(self, dimension: int) -> None:
        self.level = math.inf
        self._count = self._extent = 0
        self._lowest: np.intp | None = None
        self._columns: Floats = np.empty((dimension + 1, 0))
        self._scores: Floats = np.empty(0)
        self.nodes: Indices = np.empty(0, dtype=np.intp)

    def __len__(self) -> int:
        return self._count

    def lower_level(self, level: float) -> None:
        if level < self.level:
            self.level = level
            self._count = len(self.entries())

    def entries(self) -> Indices:
        return (self._scores[: self._extent] < self.level).nonzero()[0]

    def lowest(self) -> Vertex | None:
        if not self._count:
            return None
        if self._lowest is None:
            self._lowest = self._scores[: self._extent].argmin()
        return Vertex(self._columns[:-1, self._lowest].copy(), float(self._scores[self._lowest]))

    def below(self, score: float) -> tuple[Floats, Floats]:
        entries = (self._scores[: self._extent] < score).nonzero()[0]
        return self._columns[:-1].take(entries, axis=1), self._scores[entries]

    def points(self) -> Floats:
        return self._columns[:-1].take(self.entries(), axis=1).T

    def violating(self, row: Floats) -> Indices:
        """The entries at which this homogeneous row is positive."""
        entries = self._violates(row).nonzero()[0]
        return entries[self._scores[entries] < self.level]

    def remove(self, entries: Indices) -> None:
        self._scores[entries] = math.inf
        self._count -= len(entries)
        self._lowest = None

    def add_open(self, columns: Floats, scores: Floats, first_node: int) -> None:
        """Add those of these consecutive nodes that score below the level."""
        open_nodes = (scores < self.level).nonzero()[0]
        if self._extent > 1.5 * self._count + _SPARE_ENTRIES:
            self._pack()
        added = slice(self._extent, self._extent + len(open_nodes))
        if added.stop > len(self._scores):
            self._grow(added.stop)
        self._columns[:, added] = columns.take(open_nodes, axis=1)
        self._scores[added] = scores[open_nodes]
        self.nodes[added] = open_nodes + first_node
        self._count += len(open_nodes)
        self._extent, self._lowest = added.stop, None

    def _violates(self, row: Floats) -> Flags:
        columns, step = self._columns[:, : self._extent], _NUMBERS_PER_PRODUCT // len(row)
        if self._extent <= step:
            return row.dot(columns) > 0.0
        values = np.empty(self._extent)
        for start in range(0, self._extent, step):
            np.matmul(row, columns[:, start : start + step], out=values[start : start + step])
        return values > 0

    def _pack(self) -> None:
        entries = self.entries()
        for array in (*self._columns, self._scores, self.nodes):
            array[: len(entries)] = array.take(entries)
        self._extent = len(entries)

    def _grow(self, extent: int) -> None:
        self._scores = with_room(self._scores, extent)
        self.nodes = with_room(self.nodes, extent)
        columns = np.empty((len(self._columns), len(self._scores)))
        columns[:, : self._extent] = self._columns[:, : self._extent]
        self._columns = columns
