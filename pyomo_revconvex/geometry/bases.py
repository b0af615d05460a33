"""The adjacency graph of a polyhedron's bases, and its update after a cut.

A basis is a set of k inequalities that meet in a generator, which is said to own it. Adjacent bases
differ in one inequality, and are joined by a link. A cut through a generator is perturbed
symbolically to lie just beyond it, so the polyhedron is always simple: a degenerate generator owns
several bases, each basis has k neighbours, and no adjacency test is needed.

This is also why rounding cannot lose a vertex. Whichever bases a cut removes, the new ones link up
in pairs, so the normal cones of the bases still cover every direction in which the polyhedron is
bounded. In each such direction, a generator that lies on or beyond the inequalities of its basis
bounds the true polyhedron, by weak duality.
"""

from typing import NamedTuple

import numpy as np

from pyomo_revconvex.arrays import Flags, Indices, with_room
from pyomo_revconvex.geometry.ridges import RowSets, ridge_partners
from pyomo_revconvex.geometry.storage import RowPool, chunks
from pyomo_revconvex.run import Clock, Status, Stop

_NO_OWNER = -1


class Severed(NamedTuple):
    """The bases that a cut removes, then one entry for each link from them to a basis it keeps."""

    removed: Indices
    removed_ends: Indices
    kept_ends: Indices
    removed_owners: Indices
    kept_owners: Indices


class Facet(NamedTuple):
    """The bases that a cut adds: the rows of each besides the cut, and the links among them."""

    older_rows: RowSets
    partners: Indices


class BasisGraph:
    """Bases and their links. End `k * b + i` is the link that leaves row `i` of basis `b`."""

    def __init__(self, rows: RowSets, partners: Indices, clock: Clock) -> None:
        """Start from a simple polyhedron, in which slot `i` owns basis `i`."""
        self._clock = clock
        self._pool = RowPool()
        self._owners = self._pool.take(len(rows))
        self._rows = rows
        self._far_ends = partners
        self._width: int = rows.shape[1]
        self._other_positions: Indices = np.nonzero(~np.eye(self._width, dtype=bool))[1].reshape(
            self._width, self._width - 1
        )

    def __len__(self) -> int:
        return len(self._pool)

    def edges(self) -> Indices:
        """The pairs of different slots that own neighbouring bases."""
        live = np.flatnonzero(self._owners[: self._pool.extent] != _NO_OWNER)
        radix = int(self._owners.max()) + 1
        keys = [np.empty(0, dtype=np.intp)]
        for part in chunks(len(live), self._clock):
            near = self._owners[live[part], None]
            far = self._owners[self._far_ends[live[part]] // self._width]
            keys.append((near * radix + far)[near < far])
        return np.column_stack(np.divmod(np.unique(np.concatenate(keys)), radix))

    def severed_by(self, removed_slots: Indices, slot_count: int) -> Severed:
        """Find the bases that these slots own, and their links to the others. Change nothing."""
        # An unused basis has the owner -1, which indexes the extra flag at the end.
        slot_is_removed = np.zeros(slot_count + 1, dtype=bool)
        slot_is_removed[removed_slots] = True
        is_removed: Flags = slot_is_removed.take(self._owners[: self._pool.extent])
        removed = is_removed.nonzero()[0]
        pieces = []
        for part in chunks(len(removed), self._clock):
            far_ends = self._far_ends.take(removed[part], axis=0)
            pieces.append(far_ends[~is_removed.take(far_ends // self._width)])
        kept_ends = np.concatenate(pieces)
        removed_ends = self._far_ends.take(kept_ends)
        return Severed(
            removed,
            removed_ends,
            kept_ends,
            self._owners[removed_ends // self._width],
            self._owners[kept_ends // self._width],
        )

    def facet_across(self, severed: Severed, row_count: int) -> Facet:
        """Compute a new basis for each severed link, and the links among them. Change nothing."""
        older_rows = np.empty((len(severed.removed_ends), self._width - 1), dtype=np.int32)
        for part in chunks(len(older_rows), self._clock):
            bases, positions = np.divmod(severed.removed_ends[part], self._width)
            older_rows[part] = self._rows[bases[:, None], self._other_positions[positions]]
        partners = ridge_partners(older_rows, row_count, self._clock)
        if partners is None:
            raise Stop(Status.NUMERICAL_TROUBLE, "The edges of a new facet do not join up.")
        return Facet(older_rows, partners)

    def replace(self, severed: Severed, facet: Facet, new_row: int, owners: Indices) -> None:
        """Swap the removed bases for those of the facet, which go to the slots `owners`."""
        self._owners[severed.removed] = _NO_OWNER
        self._pool.give_back(severed.removed)
        added = self._pool.take(len(owners))
        self._owners = with_room(self._owners, self._pool.extent)
        self._rows = with_room(self._rows, self._pool.extent)
        self._far_ends = with_room(self._far_ends, self._pool.extent)

        self._owners[added] = owners
        self._rows[added, :-1] = facet.older_rows
        self._rows[added, -1] = new_row
        ends = added[:, None] * self._width + np.arange(self._width)
        self._far_ends[added, :-1] = ends[:, :-1].take(facet.partners)
        self._far_ends[added, -1] = severed.kept_ends
        self._far_ends.put(severed.kept_ends, ends[:, -1])

    def clear(self) -> None:
        self._owners[:] = _NO_OWNER
        self._pool = RowPool()
