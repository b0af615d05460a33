"""The vertices and rays of a pointed polyhedron, kept up to date as inequalities are added."""

from __future__ import annotations

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Flags, Floats, Indices, with_room
from pyomo_revconvex.geometry.bases import BasisGraph, Severed
from pyomo_revconvex.geometry.generators import (
    Generators,
    GeneratorTable,
    cancelled_vertices,
    refined,
)
from pyomo_revconvex.geometry.ridges import RowSets, ridge_partners
from pyomo_revconvex.geometry.start import homogeneous_rows, start_of
from pyomo_revconvex.geometry.storage import check_vertex_limit, chunks
from pyomo_revconvex.run import Clock, Status, Stop

# Degenerate generators own several bases each, so memory needs a limit on those as well.
_BASES_PER_VERTEX = 3
_SPARE_BASES = 200_000
_REFINEMENTS_PER_CHECK = 1000


class Polyhedron:
    """On-line vertex enumeration. Build one with `box` or `from_inequalities`.

    Each generator, a vertex or a ray, keeps one integer slot for as long as it lives. Up to the
    rounding of their coordinates, the generators always span the whole of the true polyhedron.

    References
    ----------
    P.-C. Chen, P. Hansen and B. Jaumard, On-line and off-line vertex enumeration by adjacency
    lists, Operations Research Letters 10 (1991).
    """

    def __init__(self, rows: Floats, max_vertices: int, clock: Clock) -> None:
        _require_finite(rows)
        start = start_of(rows, clock)
        self._max_vertices = max_vertices
        self._clock = clock
        self._rows = rows
        self._row_count = len(rows)
        self._check_size(len(start.bases), len(start.bases))
        partners = ridge_partners(start.bases, len(rows), clock)
        if partners is None:
            raise Stop(Status.NUMERICAL_TROUBLE, "The edges of a polyhedron do not join up.")
        self._generators = GeneratorTable(start.generators)
        self._bases = BasisGraph(start.bases, partners, clock)
        for row in start.remaining_rows:
            clock.check()
            self._impose(row)

    @classmethod
    def box(cls, lower: Floats, upper: Floats, *, max_vertices: int, clock: Clock) -> Polyhedron:
        """The box `lower <= y <= upper`. An infinite upper bound gives a ray."""
        lower, upper = np.asarray(lower, dtype=float), np.asarray(upper, dtype=float)
        axes = np.eye(len(lower))
        box = cls(homogeneous_rows(-axes, -lower), max_vertices, clock)
        bounded = upper != np.inf
        box._check_size(2 ** int((bounded & (lower < upper)).sum()), 0)
        for axis in np.flatnonzero(bounded):
            box.cut(axes[axis], upper[axis])
        return box

    @classmethod
    def from_inequalities(
        cls, normals: Floats, offsets: Floats, *, max_vertices: int, clock: Clock
    ) -> Polyhedron:
        """The polyhedron `normals @ y <= offsets`. Raises `ValueError` if it is not pointed."""
        normals, offsets = np.asarray(normals, dtype=float), np.asarray(offsets, dtype=float)
        return cls(homogeneous_rows(normals, offsets), max_vertices, clock)

    def __len__(self) -> int:
        return len(self._generators)

    @property
    def labels(self) -> Floats:
        """A number for each slot, for callers to read and write. A cut may reallocate the array.

        It is -inf for a new generator and +inf in an empty slot, so `argmin` is a priority queue.
        """
        return self._generators.labels

    def slots(self) -> Indices:
        """The slots of the live generators."""
        return self._generators.slots()

    def points(self, slots: Indices) -> Floats:
        """A copy of the vertices, or directions of the rays, in these slots."""
        return self._generators.coordinates.take(slots, axis=0)[..., :-1]

    def is_ray(self, slots: Indices) -> Flags:
        """Which of these live slots hold rays."""
        return self._generators.coordinates[slots, -1] == 0

    def edges(self) -> Indices:
        """The pairs of adjacent slots. Two rays are adjacent if they span a face at infinity."""
        return self._bases.edges()

    def inequalities(self) -> tuple[Floats, Floats]:
        """The normals and offsets given so far, redundant ones included."""
        rows = self._rows[1 : self._row_count]
        return rows[:, :-1].copy(), -rows[:, -1]

    def cut(self, normal: Floats, offset: float) -> Indices:
        """Keep `normal @ y <= offset`, and return the slots of the new generators.

        A generator that violates it by less than a relative 1e-12 stays. A slot that this cut
        empties is not filled before the next. If `Stop` is raised, nothing has changed.
        """
        self._rows = with_room(self._rows, self._row_count + 1)
        row = self._rows[self._row_count]
        row[:-1], row[-1] = normal, -offset
        _require_finite(row)
        created = self._impose(self._row_count)
        self._row_count += 1
        return created

    def _impose(self, row_number: int) -> Indices:
        table, row = self._generators, self._rows[row_number]
        values = table.values(row)
        outside = (values > 0).nonzero()[0]
        outside = outside[
            values[outside] > tolerances.OUTSIDE_A_CUT * table.term_sizes(outside, row)
        ]
        if not len(outside):
            return outside

        # Each link from a removed basis to a kept one gets a new basis. It belongs to the kept
        # generator if the cut passes through that, and otherwise to a new generator on the edge.
        severed = self._bases.severed_by(outside, len(values))
        owners = severed.kept_owners.copy()
        crossing = (
            values[owners] < -tolerances.INSIDE_A_CUT * table.term_sizes(owners, row)
        ).nonzero()[0]
        links, edge_of_link = self._one_link_per_edge(severed, crossing)
        self._check_size(
            len(table) - len(outside) + len(links),
            len(self._bases) - len(severed.removed) + len(owners),
        )
        facet = self._bases.facet_across(severed, self._row_count)
        generators = self._generators_on(severed, links, facet.older_rows, row, values)

        created = table.add(generators)
        owners[crossing] = created[edge_of_link]
        self._bases.replace(severed, facet, row_number, owners)
        table.remove(outside)
        if not generators.coordinates[:, -1].any() and not table.has_vertex():
            # A pointed polyhedron without a vertex is empty, so its rays go too.
            table.remove(table.slots())
            self._bases.clear()
            return created[:0]
        return created

    def _one_link_per_edge(self, severed: Severed, links: Indices) -> tuple[Indices, Indices]:
        """Return one link for each pair of generators, and the index of each link's pair."""
        if len(self._bases) == len(self._generators):
            return links, np.arange(len(links))
        edges = severed.removed_owners[links] * len(self.labels) + severed.kept_owners[links]
        _, chosen, edge_of_link = np.unique(edges, return_index=True, return_inverse=True)
        return links[chosen], edge_of_link

    def _generators_on(
        self, severed: Severed, links: Indices, older_rows: RowSets, row: Floats, values: Floats
    ) -> Generators:
        """Return the generators at which the cut crosses these links."""
        table = self._generators
        outside, inside = severed.removed_owners[links], severed.kept_owners[links]
        coordinates, magnitudes = np.empty((2, len(links), len(row)))
        for part in chunks(len(links), self._clock):
            coordinates[part], magnitudes[part] = table.between(outside[part], inside[part], values)

        cancelled = cancelled_vertices(Generators(coordinates, magnitudes))
        for part in chunks(len(cancelled), self._clock, _REFINEMENTS_PER_CHECK):
            chosen = cancelled[part]
            tight_rows = np.insert(self._rows[older_rows[links[chosen]]], 0, row, axis=1)
            coordinates[chosen], magnitudes[chosen] = refined(
                Generators(coordinates[chosen], magnitudes[chosen]),
                tight_rows,
                table.varying(outside[chosen], inside[chosen]),
            )

        axes = row[:-1].nonzero()[0]
        if len(axes) == 1:
            # A bound is often the edge of a function's domain, so it is met exactly.
            coordinates[:, axes[0]] = 0.0 - coordinates[:, -1] * (row[-1] / row[axes[0]])
        return Generators(coordinates, magnitudes)

    def _check_size(self, generators: int, bases: int) -> None:
        check_vertex_limit(generators, self._max_vertices)
        if bases > _BASES_PER_VERTEX * self._max_vertices + _SPARE_BASES:
            raise Stop(
                Status.VERTEX_LIMIT,
                f"A polyhedron has degenerate vertices that count as {bases} simple ones; "
                f"max_vertices is {self._max_vertices}.",
            )


def _require_finite(rows: Floats) -> None:
    if not np.isfinite(rows).all():
        raise Stop(Status.NUMERICAL_TROUBLE, "An inequality of a polyhedron is not finite.")
