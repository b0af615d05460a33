"""Finding the sets of inequalities that differ in one member, by sorting hashes."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from pyomo_revconvex.arrays import Indices
from pyomo_revconvex.geometry.storage import chunks
from pyomo_revconvex.run import Clock

RowSets = NDArray[np.int32]
_Hashes = NDArray[np.uint64]

_KEYS_PER_SORT = 400_000


class RidgeMatcher:
    """Pairs equal ridges. A ridge is a set of inequalities with one of them left out."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._row_hashes = _random_hashes(256)

    def partners(self, sets: RowSets, row_count: int) -> Indices | None:
        """For each entry of `sets`, the flat index of another that leaves the same ridge.

        The entries are below `row_count`. Returns None if the ridges do not all pair off.
        """
        if sets.size % 2:
            return None
        keys = self._ridge_keys(sets, row_count)
        partners = np.empty(sets.size, dtype=np.intp)
        if len(keys) <= _KEYS_PER_SORT and _pair_off(sets, *_sorted_short_keys(keys), partners):
            return partners.reshape(sets.shape)
        for order in self._sorted_batches(keys):
            if not _pair_off(sets, keys[order], order, partners):
                return None
        return partners.reshape(sets.shape)

    def _ridge_keys(self, sets: RowSets, row_count: int) -> _Hashes:
        if row_count > len(self._row_hashes):
            self._row_hashes = _random_hashes(2 * row_count)
        keys = np.empty(sets.shape, dtype=np.uint64)
        for part in chunks(len(sets), self._clock):
            # NumPy is slow along a short axis.
            hashes = self._row_hashes.take(sets[part].T)
            keys[part] = (np.add.reduce(hashes) - hashes).T
        return keys.ravel()

    def _sorted_batches(self, keys: _Hashes) -> Iterator[Indices]:
        """Yield indices in order of key, equal keys in one batch, since a sort cannot be halted."""
        batch_bits = min((len(keys) // _KEYS_PER_SORT).bit_length(), 8)
        batch_of_key = keys.astype(np.uint8) >> (8 - batch_bits)
        for batch in range(2**batch_bits):
            self._clock.check()
            members = np.flatnonzero(batch_of_key == batch)
            yield members[keys[members].argsort()]


def _sorted_short_keys(keys: _Hashes) -> tuple[_Hashes, Indices]:
    """Sort with each key's index in place of its first bits: several times as fast as `argsort`."""
    bits = np.uint64(len(keys).bit_length())
    packed = keys << bits
    packed |= np.arange(len(keys), dtype=np.uint64)
    packed.sort()
    return packed >> bits, packed.view(np.int64) & ((1 << int(bits)) - 1)


def _pair_off(sets: RowSets, ordered: _Hashes, order: Indices, partners: Indices) -> bool:
    """Record as partners the entries that `order` puts side by side, if their ridges are equal."""
    if len(order) % 2 or np.count_nonzero(ordered[::2] != ordered[1::2]):
        return False
    first, second = order[::2], order[1::2]
    # A key shared by four is one ridge that is doubled, for which any pairing serves, or else a
    # collision of hashes.
    crowded = (ordered[1:-1:2] == ordered[2::2]).nonzero()[0]
    if len(crowded) and not np.array_equal(
        _ridges(sets, first[crowded]), _ridges(sets, second[crowded])
    ):
        return False
    partners[first] = second
    partners[second] = first
    return True


def _random_hashes(count: int) -> _Hashes:
    return np.random.default_rng(0).integers(2**64, size=count, dtype=np.uint64)


def _ridges(sets: RowSets, entries: Indices) -> RowSets:
    owners, left_out = np.divmod(entries, sets.shape[1])
    ridges = sets[owners]
    ridges[np.arange(len(ridges)), left_out] = -1
    ridges.sort(axis=1)
    return ridges
