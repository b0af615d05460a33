"""Quadratics of many terms, handled as sparse matrices: their convex blocks become squares."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Flags, Floats, Indices
from pyomo_revconvex.detect.graph import forms, quadratics
from pyomo_revconvex.detect.graph.factoring import blur_of, cholesky_rows
from pyomo_revconvex.detect.graph.nodes import Graph, Sum, combination
from pyomo_revconvex.functions import SQUARE, Product, Quadratic

# With fewer factors than this, `split_quadratics` is quick enough, and weighs more choices.
_FEWEST_FACTORS = 60
# Products of forms are multiplied out only if their entries grow by at most this factor.
_MOST_GROWTH = 4
# The eigenvectors of a larger matrix would take minutes.
_LARGEST_SPECTRUM = 4000


class _Terms(NamedTuple):
    """The sum of `weights * first * second`, where those are affine nodes."""

    first: Indices
    second: Indices
    weights: Floats

    def where(self, kept: Flags) -> _Terms:
        return _Terms(self.first[kept], self.second[kept], self.weights[kept])


def factor_large_quadratics(
    graph: Graph, total: Sum, sign: int, *, exact: bool = False
) -> quadratics.Split:
    """Return the sum without `Quadratic` calls; the arguments are those of `split_quadratics`.

    A block is tried in its factors as they were written, which keeps their constants apart, and
    then in the variables, as `sum(x[i] * sum(q[i, j] * x[j]))` is convex only in those.
    """
    entries = quadratics.entries_of(graph, total)
    calls = {node: call for node in total.terms if node < 0 and (call := graph.as_call(node))}
    gathered = {n: call for n, call in calls.items() if isinstance(call.function, Quadratic)}
    products = [entry for entry in entries if entry.first != entry.second]
    if not gathered and len({node for each in products for node in each[:2]}) < _FEWEST_FACTORS:
        return quadratics.Split(total, 0.0)
    table = np.array([entry[:3] for entry in entries], float).reshape(-1, 3).T
    parts = [_Terms(table[0].astype(np.intp), table[1].astype(np.intp), table[2])]
    for node, (function, args) in gathered.items():
        assert isinstance(function, Quadratic)
        nodes, weights = np.array(args), total.terms[node] * function.weights
        parts.append(_Terms(nodes[function.first], nodes[function.second], weights))
    factoring = _Factoring(
        graph, _Terms(*map(np.concatenate, zip(*parts, strict=True))), sign, exact
    )
    factoring.in_factors()
    factoring.in_variables()
    is_left = factoring.is_left
    gone = {entry.node for entry, left in zip(entries, is_left.tolist(), strict=False) if not left}
    kept = {n: a for n, a in total.terms.items() if n not in gone and n not in gathered}
    if gathered:
        graph.origin = graph.origins[next(iter(gathered))]
        is_left[: len(entries)] = False
        factoring.parts.append((1.0, _as_nodes(graph, factoring.terms.where(is_left))))
    rest = Sum(kept, total.constant)
    return quadratics.Split(combination([(1.0, rest), *factoring.parts]), factoring.error)


class _Factoring:
    """Moves blocks from the `terms` that are left to the `parts` that replace them."""

    def __init__(self, graph: Graph, terms: _Terms, sign: int, exact: bool) -> None:
        self._graph, self._sign, self.terms = graph, sign, terms
        self._noise = 0.0 if exact else tolerances.EIGENVALUE_NOISE
        self.is_left = np.ones(len(terms.weights), bool)
        self.parts: list[tuple[float, Sum]] = []
        self.error = 0.0

    def in_factors(self) -> None:
        nodes, matrix, pattern, first = _matrices(self.terms)
        self.is_left &= ~self._replace(nodes, matrix, pattern)[first]

    def in_variables(self) -> None:
        graph, terms = self._graph, self.terms.where(self.is_left)
        if not ((terms.first != terms.second) & (np.minimum(*terms[:2]) < 0)).any():
            return
        nodes, matrix, pattern, first = _matrices(terms)
        sums = [graph.as_sum(node) for node in nodes.tolist()]
        variables, expansion = forms.sparse_coefficients(sums)
        lengths = np.diff(expansion.indptr).astype(float)
        if (
            not 0
            < lengths @ (pattern @ lengths)
            <= 2 * _MOST_GROWTH * (expansion.nnz + pattern.nnz)
        ):
            return
        expanded = csr_array(expansion.T @ matrix @ expansion)
        sizes = csr_array(abs(expansion).T @ abs(matrix) @ abs(expansion))
        expanded = csr_array(expanded.multiply(abs(expanded) > tolerances.CANCELLED * sizes))
        links = csr_array(abs(expansion).T @ pattern @ abs(expansion))
        is_replaced = abs(expansion) @ (1.0 * self._replace(variables, expanded, links)) > 0
        shifts = np.array([total.constant for total in sums]) * is_replaced
        pull = matrix @ shifts
        self.parts.append((1.0, _form(graph, variables, 2 * pull @ expansion, pull @ shifts)))
        self.is_left[self.is_left] = ~is_replaced[first]

    def _replace(self, nodes: Indices, matrix: csr_array, links: csr_array) -> Flags:
        """Write as squares the blocks that gain by it, and return which nodes are in those."""
        is_replaced = np.zeros(len(nodes), bool)
        for members in _blocks(links, matrix.diagonal() != 0):
            self._graph.clock.check()
            block = matrix[members][:, members]
            if found := self._by_cholesky(block) or self._by_spectrum(nodes[members], block):
                is_replaced[members] = self._graph.is_rounded = True
                weights, rows = found
                for weight, start, stop in zip(
                    weights.tolist(), rows.indptr[:-1], rows.indptr[1:], strict=True
                ):
                    basis = nodes[members[rows.indices[start:stop]]]
                    form = _form(self._graph, basis, rows.data[start:stop], 0.0)
                    self.parts.append((weight, quadratics.square(self._graph, form)))
        return is_replaced

    def _by_cholesky(self, block: csr_array) -> tuple[Floats, csr_array] | None:
        side = self._sign or float(np.sign(block.diagonal()[0]))
        rows = cholesky_rows(side * block)
        if rows is None:
            return None
        if rows.shape[0] < rows.shape[1]:
            self._graph.blur = max(self._graph.blur, blur_of(rows))
        return np.full(rows.shape[0], float(side)), rows

    def _by_spectrum(self, nodes: Indices, block: csr_array) -> tuple[Floats, csr_array] | None:
        """Take a block that is convex but for noise, or in all but a few directions."""
        cover = _least_cover(block)
        if 2 * cover < _FEWEST_FACTORS or len(nodes) > _LARGEST_SPECTRUM:
            return None
        graph = self._graph
        values, rows, error = quadratics.spectrum(
            graph, nodes.tolist(), block.toarray(), self._noise
        )
        is_one_product = len(values) == 2 and values[0] < 0 < values[1]
        if is_one_product or np.count_nonzero(self._sign * values <= 0) >= cover:
            return None
        self.error += error
        return values, csr_array(rows)


def _matrices(terms: _Terms) -> tuple[Indices, csr_array, csr_array, Indices]:
    """Return the nodes, the symmetric matrix on them, its pattern, and a node of each term."""
    nodes, places = np.unique(np.concatenate(terms[:2]), return_inverse=True)
    both = places, np.roll(places, len(terms.weights))
    shape = len(nodes), len(nodes)
    matrix = csr_array((np.tile(terms.weights / 2, 2), both), shape=shape)
    pattern = csr_array((np.ones(matrix.nnz), matrix.indices.copy(), matrix.indptr.copy()), shape)
    matrix.eliminate_zeros()
    return nodes, matrix, pattern, places[: len(terms.weights)]


def _blocks(links: csr_array, has_square: Flags) -> Iterator[Indices]:
    """Yield the members of each block of several nodes that all have a square of their own."""
    _, labels = connected_components(links, directed=False)
    sizes = np.bincount(labels)
    order, ends = labels.argsort(kind="stable"), sizes.cumsum()
    for label in np.flatnonzero((sizes > 1) & (np.bincount(labels, has_square) == sizes)):
        yield order[ends[label] - sizes[label] : ends[label]]


def _least_cover(matrix: csr_array) -> float:
    """Return a lower bound on how many nodes must be fixed to leave no product of two."""
    partners = np.diff(matrix.indptr) - (matrix.diagonal() != 0)
    return float(partners.sum() / 2 / max(partners.max(initial=0), 1))


def _form(graph: Graph, nodes: Indices, weights: Floats, shift: float) -> Sum:
    if nodes.min(initial=0) < 0:
        return forms.weighted(graph, nodes.tolist(), weights, float(shift))
    used = weights != 0
    return Sum(dict(zip(nodes[used].tolist(), weights[used].tolist(), strict=True)), float(shift))


def _as_nodes(graph: Graph, terms: _Terms) -> Sum:
    """Return the terms with a node for each product, unless they are far too many to search."""
    if not len(terms.weights):
        return Sum({})
    nodes, matrix, _, _ = _matrices(terms)
    _, labels = connected_components(matrix, directed=False)
    largest = np.flatnonzero(labels == np.bincount(labels).argmax())
    if quadratics.is_refused(graph.origin, len(largest), _least_cover(matrix[largest][:, largest])):
        return Sum({})
    entries, total = matrix.tocoo(), {}
    pairs = zip(nodes[entries.row].tolist(), nodes[entries.col].tolist(), strict=True)
    for (first, second), weight in zip(pairs, entries.data.tolist(), strict=True):
        if first == second:
            total[graph.call(SQUARE, first)] = weight
        elif first < second:
            total[graph.call(Product(), first, second)] = 2 * weight
    return Sum(total)
