"""Linear algebra on the affine nodes of a graph."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Flags, Floats, Indices
from pyomo_revconvex.detect.graph.nodes import Graph, Sum, combination


def normalized(total: Sum, *, keep_sign: bool = False) -> tuple[float, Sum]:
    """Return (scale, sum) so that parallel sums come out equal."""
    scale = max(map(abs, total.terms.values()))
    if not keep_sign and total.terms[max(total.terms)] < 0:
        scale = -scale
    terms = {node: a / scale for node, a in total.terms.items()}
    return scale, Sum(terms, total.constant / scale)


def coefficients(sums: Sequence[Sum]) -> Floats:
    """Return the sums' coefficients, a row each, over the nodes that any of them has."""
    nodes = dict.fromkeys(node for total in sums for node in total.terms)
    position = {node: number for number, node in enumerate(nodes)}
    matrix = np.zeros((len(sums), len(position)))
    for row, total in zip(matrix, sums, strict=True):
        row[[position[node] for node in total.terms]] = list(total.terms.values())
    return matrix


def sparse_coefficients(sums: Sequence[Sum]) -> tuple[Indices, csr_array]:
    """Return the nodes that any of the sums has, and the sums' coefficients on them."""
    all_nodes = np.array([node for total in sums for node in total.terms], np.intp)
    nodes, places = np.unique(all_nodes, return_inverse=True)
    values = np.array([a for total in sums for a in total.terms.values()], float)
    starts = np.cumsum([0, *(len(total.terms) for total in sums)])
    return nodes, csr_array((values, places, starts), shape=(len(sums), len(nodes)))


def independent(
    sums: Sequence[Sum], *, well_conditioned: bool = False
) -> tuple[list[int], Floats, Floats]:
    """Return (basis, weights, shifts), with `sums = weights @ sums[basis] + shifts`.

    Earlier sums are preferred for the basis. For one that is `well_conditioned`, that stops at a
    sum which nearly depends on those before it, as the weights would then be huge.
    """
    count = len(sums)
    nodes = [node for total in sums for node in total.terms]
    if len(set(nodes)) == len(nodes) and all(total.terms for total in sums):
        return list(range(count)), np.eye(count), np.zeros(count)
    matrix = coefficients(sums)
    # Neither the units of a sum nor those of a variable must decide whether it counts.
    sizes = np.abs(matrix).max(axis=1, initial=tolerances.TINY)
    matrix /= sizes[:, None]
    matrix /= np.abs(matrix).max(axis=0, initial=tolerances.TINY)
    basis = _basis(
        matrix,
        tolerances.INDEPENDENT_SHARES if well_conditioned else tolerances.INDEPENDENT_SHARES[-1:],
    )
    if len(basis) == count:
        return basis, np.eye(count), np.zeros(count)
    weights = np.zeros((count, len(basis)))
    # The second pass wins back the digits that the first lost to the basis's condition.
    for _ in range(2):
        missing = matrix - weights @ matrix[basis]
        weights += np.linalg.lstsq(matrix[basis].T, missing.T, rcond=None)[0].T
    parts = np.abs(weights) * np.linalg.norm(matrix[basis], axis=1)
    is_noise = parts <= tolerances.CANCELLED * np.linalg.norm(matrix, axis=1, keepdims=True)
    tidy = np.where(is_noise, 0.0, weights)
    weights = np.where(_reproduced(matrix, tidy, basis)[:, None], tidy, weights)
    is_dependent = _reproduced(matrix, weights, basis)
    is_dependent[basis] = False
    on_all = np.zeros((count, count))
    on_all[:, basis] = weights
    basis = np.flatnonzero(~is_dependent).tolist()
    weights = on_all[:, basis]
    weights *= sizes[:, None] / sizes[basis]
    weights[basis] = np.eye(len(basis))
    constants = np.array([total.constant for total in sums])
    return basis, weights, constants - weights @ constants[basis]


def _reproduced(matrix: Floats, weights: Floats, basis: list[int]) -> Flags:
    """Return the rows of which the weights give each entry, to the rounding of its own terms.

    An entry that is small beside the others may belong to a variable in tiny units.
    """
    terms = np.abs(matrix) + np.abs(weights) @ np.abs(matrix[basis])
    misses = np.abs(matrix - weights @ matrix[basis])
    return np.asarray((misses <= tolerances.REPRODUCED_ENTRY * terms).all(axis=1))


def _basis(matrix: Floats, thresholds: Sequence[float]) -> list[int]:
    """For each threshold, take the rows whose relative distance from the span so far reaches it."""
    basis: list[int] = []
    orthonormal = np.empty((min(matrix.shape), matrix.shape[1]))
    lengths = np.linalg.norm(matrix, axis=1)
    # Each row's relative distance from the span when it was last computed.
    outside = np.where(lengths > 0, 1.0, 0.0)
    for least in thresholds:
        for number in np.flatnonzero(outside > least).tolist():
            found, rest = orthonormal[: len(basis)], matrix[number]
            for _ in range(2):
                rest = rest - (found @ rest) @ found
            length = np.linalg.norm(rest)
            outside[number] = length / lengths[number]
            if outside[number] > least and len(basis) < len(orthonormal):
                orthonormal[len(basis)], outside[number] = rest / length, 0.0
                basis.append(number)
    return sorted(basis)


def in_terms_of(graph: Graph, nodes: Sequence[int], target: Sum) -> tuple[Floats, float] | None:
    """Return (weights, shift) with `target = weights . nodes + shift`, if there are any."""
    basis, weights, shifts = independent([*map(graph.as_sum, nodes), target])
    if len(nodes) in basis:
        return None
    spread = np.zeros(len(nodes))
    spread[basis] = weights[-1]
    return spread, float(shifts[-1])


def weighted(graph: Graph, nodes: Sequence[int], weights: Floats, shift: float = 0.0) -> Sum:
    pairs = zip(weights.tolist(), nodes, strict=True)
    return combination(((weight, graph.as_sum(node)) for weight, node in pairs if weight), shift)
