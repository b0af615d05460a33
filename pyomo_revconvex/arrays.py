"""The array types used throughout, and their scalar product."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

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
