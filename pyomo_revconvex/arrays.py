"""The array types used throughout, and two operations on them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]

# OpenBLAS shares a longer product among threads, which then spin on the cores that HiGHS needs.
_LONGEST_BLAS_PRODUCT = 10_000


def dot(first: Floats, second: Floats) -> Any:
    """Return the scalar product of two vectors of any length, on this thread alone."""
    if len(first) <= _LONGEST_BLAS_PRODUCT:
        return first.dot(second)
    return np.einsum("i,i", first, second)


def entry_rows(matrix: csr_array) -> Indices:
    """Return the row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def short_decimals(x: Floats, distance: float) -> Floats:
    """Replace each value that is within this relative distance of a six-place decimal by that."""
    rounded = x.round(6)
    return np.where(np.abs(rounded - x) > distance * np.abs(x), x, rounded)
