"""Finds adjacent bases, which differ in one inequality, by sorting hashes of their ridges.

A ridge is a basis with one of its inequalities left out.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
from numpy.typing import NDArray

from pyomo_revconvex.arrays import Indices
from pyomo_revconvex.geometry.storage import chunks
from pyomo_revconvex.run import Clock

RowSets = NDArray[np.int32]
_Hashes = NDArray[np.int64]

_KEYS_PER_SORT = 400_000
_PLACE_BITS = 20
_PLACE_MASK = 2**_PLACE_BITS - 1


def ridge_partners(
    sets: RowSets, row_count: int, clock: Clock, width: int | None = None
) -> Indices | None:
    """For each entry of `sets`, the flat index of another that leaves the same ridge.

    The entries are below `row_count`. Only the first `width` columns count, if that is given;
    the result's others are not filled in. Returns None if the ridges do not all pair off.
    """
    counted = sets[:, :width]
    if counted.size % 2:
        return None
    row_hashes, short_hashes = _random_hashes(max(row_count.bit_length(), 8))
    partners = np.empty(sets.shape, dtype=np.intp)
    places: Indices = np.arange(sets.size).reshape(sets.shape)[:, : counted.shape[1]]
    if sets.size <= _KEYS_PER_SORT:
        # Sorting with each key's index in its low bits is several times as fast as `argsort`.
        packed = _ridge_keys(counted, short_hashes)
        packed += places.T
        packed = packed.ravel()
        packed.sort()
        if _pair_off(counted, packed >> _PLACE_BITS, packed & _PLACE_MASK, partners):
            return partners
    keys: _Hashes = np.empty(counted.shape, dtype=np.int64)
    for part in chunks(len(sets), clock):
        keys[part] = _ridge_keys(counted[part], row_hashes).T
    keys, places = keys.ravel(), places.ravel()
    for order in _sorted_batches(keys, clock):
        if not _pair_off(counted, keys[order], places[order], partners):
            return None
    return partners


def _sorted_batches(keys: _Hashes, clock: Clock) -> Iterator[Indices]:
    """Yield the indices sorted by key, in batches so that the clock is checked in between."""
    batch_bits = min((len(keys) // _KEYS_PER_SORT).bit_length(), 8)
    batch_of_key = keys.astype(np.uint8) >> (8 - batch_bits)
    for batch in range(2**batch_bits):
        clock.check()
        members = np.flatnonzero(batch_of_key == batch)
        yield members[keys[members].argsort()]


def _ridge_keys(sets: RowSets, row_hashes: _Hashes) -> _Hashes:
    """Return the hash of each ridge, transposed because NumPy is slow along a short axis."""
    hashes = row_hashes.take(sets.T)
    return np.subtract(np.add.reduce(hashes), hashes, out=hashes)


def _pair_off(sets: RowSets, ordered: _Hashes, places: Indices, partners: Indices) -> bool:
    """Record consecutive places as partners, and return whether all their ridges match."""
    is_repeated = ordered[1:] == ordered[:-1]
    if 2 * np.count_nonzero(is_repeated[::2]) != len(places):
        return False
    first, second = places[::2], places[1::2]
    # Four equal keys are either a repeated ridge, for which any pairing serves, or a hash
    # collision, so those ridges are compared in full.
    crowded = is_repeated[1::2].nonzero()[0]
    if len(crowded):
        ridges = _ridges(sets, places.reshape(-1, 2)[crowded].ravel(), partners.shape[1])
        if np.count_nonzero(ridges[::2] != ridges[1::2]):
            return False
    flat = partners.ravel()
    flat[first], flat[second] = second, first
    return True


@cache
def _random_hashes(bits: int) -> tuple[_Hashes, _Hashes]:
    """Return a hash for each row, and a copy with the low bits cleared to hold an index."""
    hashes = np.random.default_rng(0).integers(-(2**63), 2**63, size=2**bits, dtype=np.int64)
    return hashes, hashes & ~_PLACE_MASK


def _ridges(sets: RowSets, places: Indices, stride: int) -> RowSets:
    owners, left_out = np.divmod(places, stride)
    ridges = sets[owners]
    ridges[np.arange(len(ridges)), left_out] = -1
    ridges.sort(axis=1)
    return ridges
