"""Which period each term belongs to: that whose capacities rise most with the term's arguments.

The master's columns are taken as random numbers that must meet its rows, which correlates them. Any
assignment gives valid cuts, and a good one gives strong ones.
"""

from __future__ import annotations

from collections import defaultdict
from itertools import compress

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import connected_components

from pyomo_revconvex import parameters
from pyomo_revconvex.algorithms.periods.divergence import Divergence
from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.problem import Problem

_SCALING_PASSES = 10


class Assignment:
    """The period of each term. A cost that no other term feeds may also stay in the master."""

    def __init__(self, master: Problem, linking: list[Indices]) -> None:
        self._terms, self._periods = master.nonconvex, periods_of_results(master, linking)
        # The columns that stand only in the cost.
        self.is_cost = master.is_only_cost.copy()
        self.is_cost[np.concatenate(linking)] = False
        pieces, results = _pieces(master), [term.result for term in self._terms]
        self._is_optional = (self.is_cost & (np.bincount(pieces)[pieces] == 1))[results]
        self._is_optional &= ~np.isin(results, [term.result for term in master.convex])
        self._arguments: list[set[int]] = [set() for _ in linking]
        for term in compress(self._terms, ~self._is_optional):
            self._arguments[self._periods[term.result]].update(term.args)

    @property
    def least_rank(self) -> int:
        """The largest rank that a period has without the terms that may be left out."""
        return max(map(len, self._arguments))

    def periods(self, errors: Floats) -> Indices:
        """Return the period of each result, or -1, given what each nonconvex term hides."""
        periods, arguments = self._periods.copy(), [*map(set, self._arguments)]
        totals = np.bincount(periods[[term.result for term in self._terms]], errors)
        order = (-errors).argsort(kind="stable")
        for number in order[self._is_optional[order]].tolist():
            function, result, args, _ = self._terms[number]
            own, total = arguments[periods[result]], totals[periods[result]]
            is_large = errors[number] > parameters.LEAST_ERROR_SHARE * total
            most = parameters.MOST_HULL_RANK if is_large else parameters.CHEAP_HULL_RANK
            # A divergence is small, and would cost its period the quick pricing of concave costs.
            if isinstance(function, Divergence) or len(own | {*args}) > max(most, len(own)):
                periods[result] = -1
            else:
                own.update(args)
        return periods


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
