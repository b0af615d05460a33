"""Recognising flow networks in the rows of a problem.

Any row can be read as a node whose entries are arcs to the outside. A column becomes an arc between
two nodes where the rows can be scaled so that it takes from one what it gives to the other. So a
poor reading gives a weak relaxation, but never a wrong one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.arrays import Flags, Floats, Indices, entry_rows
from pyomo_revconvex.problem import Problem

OUTSIDE = -1
# How likely a row is to be a node, from most to least.
_BALANCE, _LIMIT, _DEFINITION, _CAPACITY = range(4)


class Network(NamedTuple):
    """Arcs that carry `weights * x[columns]`, and the range of what each node sends out net.

    Nodes that are near in the network tend to have near numbers.
    """

    tails: Indices
    heads: Indices
    columns: Indices
    weights: Floats
    least_out: Floats
    most_out: Floats

    def turned(self) -> Network:
        """Return the network with every arc the other way round."""
        ends = -self.most_out, -self.least_out
        return Network(self.heads, self.tails, self.columns, self.weights, *ends)


def find_networks(problem: Problem) -> list[Network]:
    """Return the networks in which the flow on some arc has a concave cost."""
    matrix, count = problem.matrix.copy(), len(problem.row_upper)
    matrix.eliminate_zeros()
    is_argument = np.zeros(len(problem.cost), bool)
    is_argument[[problem.nonconvex[number].args[0] for number in problem.concave_curves]] = True
    if not (is_argument.any() and count):
        return []
    rows, kinds = entry_rows(matrix), _kinds(problem, matrix, is_argument)
    first, second = _likeliest_pairs(matrix.indices, kinds[rows])
    links = csr_array((np.ones(len(first)), (rows[first], rows[second])), (count, count))
    labels = connected_components(links, directed=False)[1]
    is_node = np.bincount(labels)[labels] >= parameters.FEWEST_NODES
    is_priced, others = is_argument, abs(matrix[np.flatnonzero(~is_node)])
    for _ in range(parameters.DEEPEST_SUM):
        is_priced = is_priced | (others.T @ (others @ is_priced) > 0)
    wanted = np.unique(labels[rows[is_priced[matrix.indices] & is_node[rows]]])
    roots = np.unique(labels, return_index=True)[1][wanted]
    scales, order = _scales(matrix, rows, (first, second), roots)
    flows = scales[rows] * matrix.data
    is_lossless = np.abs(flows[first] + flows[second]) < tolerances.CANCELLED * np.abs(flows[first])
    partners = np.full(matrix.nnz, -1)
    partners[first[is_lossless]], partners[second[is_lossless]] = (
        second[is_lossless],
        first[is_lossless],
    )
    limits = np.sort([scales * problem.row_lower, scales * problem.row_upper], axis=0)
    networks, nodes = [], np.empty(count, np.intp)
    for members in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        nodes[members] = np.arange(len(members))
        entries = _entries_of(matrix, members)
        entries = entries[(partners[entries] < 0) | (flows[entries] > 0)]
        here = nodes[rows[entries]]
        there = np.where(partners[entries] < 0, OUTSIDE, nodes[rows[partners[entries]]])
        ends = np.where(flows[entries] > 0, [here, there], [there, here])
        arcs = ends[0], ends[1], matrix.indices[entries].astype(np.intp), np.abs(flows[entries])
        if len(members) and np.isfinite(arcs[3]).all() and scales[members].all():
            networks.append(Network(*arcs, limits[0, members], limits[1, members]))
    return networks


def _entries_of(matrix: csr_array, rows: Indices) -> Indices:
    lengths = matrix.indptr[rows + 1] - matrix.indptr[rows]
    offsets = np.repeat(matrix.indptr[rows] - (lengths.cumsum() - lengths), lengths)
    return offsets + np.arange(len(offsets))


def _kinds(problem: Problem, matrix: csr_array, is_argument: Flags) -> Indices:
    pattern, lower, upper = abs(matrix.sign()), problem.row_lower, problem.row_upper
    is_defined = is_argument & (np.bincount(matrix.indices, minlength=len(is_argument)) == 1)
    is_homogeneous = np.minimum(np.abs(lower), np.abs(upper)) == 0
    is_capacity = is_homogeneous & ((pattern @ is_argument == 1) | (np.diff(matrix.indptr) == 2))
    return np.where(
        lower == upper,
        np.where(pattern @ is_defined > 0, _DEFINITION, _BALANCE),
        np.where(is_capacity | (np.diff(matrix.indptr) == 1), _CAPACITY, _LIMIT),
    )


def _likeliest_pairs(columns: Indices, kinds: Indices) -> tuple[Indices, Indices]:
    """Return, for each column that has them, the two entries whose rows are likeliest nodes."""
    order = np.lexsort((kinds, columns))
    order = order[kinds[order] < _CAPACITY]
    is_first = np.diff(columns[order], prepend=-1) > 0
    places = np.flatnonzero(is_first[:-1] & ~is_first[1:])
    return order[places], order[places + 1]


def _scales(
    matrix: csr_array, rows: Indices, pairs: tuple[Indices, Indices], roots: Indices
) -> tuple[Floats, Indices]:
    """Scale the rows along spanning trees from the roots; return them in the order reached."""
    near, far = np.concatenate(pairs), np.concatenate(pairs[::-1])
    by_row = np.argsort(rows[near], kind="stable")
    starts = np.searchsorted(rows[near][by_row], np.arange(matrix.shape[0] + 1)).tolist()
    neighbours = rows[far][by_row].tolist()
    ratios = (-matrix.data[near] / matrix.data[far])[by_row].tolist()
    scales, order = {}, []
    for root in roots.tolist():
        scales[root], stack = 1.0, [root]
        while stack:
            order.append(row := stack.pop())
            for place in range(starts[row], starts[row + 1]):
                if (other := neighbours[place]) not in scales:
                    scales[other] = scales[row] * ratios[place]
                    stack.append(other)
    factors = np.zeros(matrix.shape[0])
    factors[list(scales)] = list(scales.values())
    return factors, np.array(order, np.intp)
