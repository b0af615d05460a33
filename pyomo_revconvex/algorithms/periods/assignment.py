"""Which period each term belongs to: that whose capacities rise most with the term's arguments.

The master's columns are taken as random numbers that must meet its rows, which correlates them. Any
assignment gives valid cuts, and a good one gives strong ones.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import connected_components

from pyomo_revconvex import parameters
from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.problem import Problem

_SCALING_PASSES = 10


def periods_of_results(master: Problem, linking: list[Indices]) -> Indices:
    """Return the period of each term's result, given each period's linking columns; others get -1.

    Terms that feed each other stay together, as one piece.
    """
    pieces, correlations = _pieces(master), _correlations(master)
    arguments: dict[int, list[int]] = defaultdict(list)
    for terms in (master.nonconvex, master.convex):
        known = set(arguments)
        for term in (term for term in terms if pieces[term.result] not in known):
            own = [arg for arg in term.args if pieces[arg] != pieces[term.result]]
            if own:
                arguments[pieces.item(term.result)] += own
    rises = np.maximum(correlations, 0.0) ** 2
    by_period = np.array([rises[:, columns].sum(axis=1) for columns in linking]).T
    scores = {piece: by_period[args].mean(axis=0) for piece, args in arguments.items()}
    taken: list[list[int]] = [[] for _ in linking]
    periods = np.zeros(len(pieces), np.intp)
    for piece in sorted(scores, key=lambda each: -scores[each].max()):
        # The terms of one chain, such as a technology's experience, go to different periods.
        alike = rises[arguments[piece]]
        rivals = np.array([alike[:, columns].max(initial=0.0) for columns in taken])
        periods[piece] = (scores[piece] * (1 - rivals / 2)).argmax()
        taken[periods[piece]] += arguments[piece]
    results = [term.result for term in (*master.nonconvex, *master.convex)]
    return np.where(np.isin(np.arange(len(pieces)), results), periods[pieces], -1)


def _pieces(master: Problem) -> Indices:
    """Label the columns so that a term's result goes with those of the terms that it is made of."""
    terms, count = (*master.nonconvex, *master.convex), len(master.cost)
    is_curved = np.zeros(count, bool)
    is_curved[[term.result for term in terms]] = True
    edges = []
    definitions = master.matrix[master.stated_row_count :]
    for columns in np.split(definitions.indices, definitions.indptr[1:-1]):
        if is_curved[columns].any():
            lifted = columns[columns >= master.variable_count]
            is_curved[lifted] = True
            edges += [(lifted[0], column) for column in lifted]
    edges += [(term.result, arg) for term in terms for arg in term.args if is_curved[arg]]
    ends = np.array(edges, np.intp).reshape(-1, 2).T
    graph = csr_array((np.ones(len(edges)), tuple(ends)), (count, count))
    return connected_components(graph, directed=False)[1].astype(np.intp)


def _correlations(master: Problem) -> Floats:
    """Return the correlations of the columns, where equations hold and other rows weigh less."""
    matrix = master.matrix
    for _ in range(_SCALING_PASSES):
        for axis in (1, 0):
            counts = np.maximum((matrix != 0).sum(axis=axis), 1)
            sizes = abs(matrix).sum(axis=axis) / counts
            factors = diags_array(1 / np.where(sizes > 0, sizes, 1.0))
            matrix = factors @ matrix if axis else matrix @ factors
    is_equation = master.row_lower == master.row_upper
    weights = np.where(is_equation, parameters.EQUATION_WEIGHT, 1.0)
    precision = (matrix.T @ diags_array(weights) @ matrix).toarray()
    covariance = np.linalg.inv(precision + np.eye(len(precision)))
    deviations = np.sqrt(covariance.diagonal())
    return covariance / np.outer(deviations, deviations)
