"""Proving a symmetric matrix positive semidefinite, by writing it as a sum of squares."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg.lapack import dpstrf
from scipy.sparse import csr_array, diags
from scipy.sparse.linalg import splu

from pyomo_revconvex import tolerances

# A matrix of this density has a nearly full factor.
_DENSE = 0.1


def cholesky_rows(matrix: csr_array) -> csr_array | None:
    """Return R with `R'R = matrix` but for rounding, if there is one. R has a row for each rank.

    Nothing rests on the factorisation itself: the product is formed and compared.
    """
    count, diagonal = matrix.shape[0], matrix.diagonal()
    if not (diagonal > 0).all():
        return None
    # Balancing first makes the tolerance independent of each variable's units.
    units = np.sqrt(diagonal)
    balanced = csr_array(diags(1 / units) @ matrix @ diags(1 / units))
    noise = tolerances.EIGENVALUE_ROUNDING * count
    if is_dense := matrix.nnz >= _DENSE * count**2:
        balanced = balanced.toarray()
    rows = _dense_rows(balanced, noise) if is_dense else _sparse_rows(balanced, noise)
    if rows is None:
        return None
    misses = abs(balanced - rows.T @ rows).sum(axis=1)
    if not misses.max() <= noise * abs(balanced).sum(axis=1).max():
        return None
    return csr_array(csr_array(rows) @ diags(units))


def blur_of(rows: csr_array) -> float:
    """Estimate the angle by which rounding may have turned the null space of such rows."""
    squares = rows.multiply(rows)
    # The least pivot can overstate the least eigenvalue, by about the order of the matrix.
    least = float((squares @ (1 / squares.sum(axis=0))).min()) / rows.shape[1]
    return tolerances.EIGENVALUE_ROUNDING * int(rows.shape[1]) / least


def _dense_rows(matrix: Any, noise: float) -> Any:
    factor, order, rank, _ = dpstrf(matrix, tol=noise)
    rows = np.triu(factor[:rank])[:, np.argsort(order)]
    return np.where(np.abs(rows) > tolerances.LAST_DIGITS, rows, 0.0)


def _sparse_rows(matrix: csr_array, noise: float) -> csr_array | None:
    """Eliminate in an order that keeps the factor sparse.

    A zero pivot would end that. So a slightly shifted matrix first shows where those are, and each
    is then raised to 1. In a semidefinite matrix its row is zero, and is left out.
    """
    count = matrix.shape[0]
    try:
        trial = _eliminated(matrix + diags(np.full(count, tolerances.EIGENVALUE_ROUNDING)))
        pivots = trial.U.diagonal()
        if pivots.min() < -noise:
            return None
        is_zero = pivots <= 4 * noise
        factors = _eliminated(matrix + diags(1.0 * is_zero[trial.perm_c]))
    except RuntimeError:
        return None
    upper = csr_array(factors.U)[~is_zero][:, factors.perm_c]
    pivots = factors.U.diagonal()[~is_zero]
    return csr_array(diags(1 / np.sqrt(pivots)) @ upper) if (pivots > 0).all() else None


def _eliminated(matrix: csr_array) -> Any:
    columns = matrix.tocsc()
    # An older SciPy takes no other type of index.
    columns.indices, columns.indptr = (a.astype(np.intc) for a in (columns.indices, columns.indptr))
    return splu(columns, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
