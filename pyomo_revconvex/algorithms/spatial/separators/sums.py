"""Finding the sums that the arguments of concave terms stand for, however the rows spell them.

Everything here is on the oriented columns of `oriented_rows.py`, so that every weight is positive.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from pyomo_revconvex import parameters
from pyomo_revconvex.algorithms.spatial.separators.intersection_cuts import zones_of
from pyomo_revconvex.algorithms.spatial.separators.oriented_rows import OrientedRows
from pyomo_revconvex.arrays import Flags, Floats, Indices, entry_rows
from pyomo_revconvex.problem import Problem


class ArgumentSums(NamedTuple):
    """Inequalities `z[targets] >= constants + weights @ z`, which the problem's rows imply."""

    # For each: the number of its nonconvex term, and the oriented column on its left.
    terms: Indices
    targets: Indices
    constants: Floats
    weights: csr_array

    def only(self, kept: Flags | Indices) -> ArgumentSums:
        return ArgumentSums(
            self.terms[kept], self.targets[kept], self.constants[kept], self.weights[kept]
        )


def find_sums(problem: Problem) -> ArgumentSums:
    """Return the sums under the arguments of concave terms that can lift a term over its secant.

    A summand that is a sum in turn is replaced by that, up to a few levels deep.
    """
    sums = _arguments(problem)
    found = [sums.only(np.empty(0, np.intp))]
    if len(sums.terms):
        rows = _Rows(problem)
        for _ in range(parameters.DEEPEST_SUM):
            if not len((sums := rows.expanded(sums)).terms):
                break
            found.append(sums.only(rows.has_small_summand(sums)))
    return _joined(found) if len(found) > 1 else found[0]


def _arguments(problem: Problem) -> ArgumentSums:
    """Return `z >= z` for the argument of each concave term, and for minus that if it falls."""
    count, pairs = len(problem.cost), []
    # The terms of a keep-out zone gain far more by its intersection cuts.
    in_zones = {result for zone in zones_of(problem) for result in zone.results}
    for number in problem.concave_curves:
        function, result, (arg,), sign = problem.nonconvex[number]
        if result in in_zones:
            continue
        pairs.append((number, arg))
        if sign * function.value(problem.upper[arg]) < sign * function.value(problem.lower[arg]):
            pairs.append((number, count + arg))
    terms, targets = np.array(pairs, np.intp).reshape(-1, 2).T
    ones = np.ones(len(terms)), targets, np.arange(len(terms) + 1)
    return ArgumentSums(
        terms, targets, np.zeros(len(terms)), csr_array(ones, (len(terms), 2 * count))
    )


def _joined(parts: list[ArgumentSums]) -> ArgumentSums:
    terms, targets, constants, weights = zip(*parts, strict=True)
    flat = np.concatenate(terms), np.concatenate(targets), np.concatenate(constants)
    return ArgumentSums(*flat, csr_array(vstack(weights, format="csr")))


class _Rows(OrientedRows):
    """Substitutes rows into sums, each row once."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._is_used = np.zeros(len(problem.row_upper), bool)
        self._room = parameters.SUM_ENTRIES_PER_NONZERO * self.matrix.nnz
        # A sum that can fall far under its column's own range gives only weak cuts.
        widths = np.nan_to_num(self.most - self.least, posinf=0.0)
        floors = np.minimum(self.least, 0.0) - parameters.SUM_SHORTFALL * widths
        lowest = self.sums_at(self.least)
        self._is_usable = (
            (self.lengths > 0) & np.isfinite(lowest) & (lowest >= floors[self.targets])
        )

    def expanded(self, sums: ArgumentSums) -> ArgumentSums:
        """Substitute each row for a lone summand, and the longest row for each of several."""
        weights, size = sums.weights, len(self.least)
        is_wanted = np.bincount(weights.indices, minlength=size) > 0
        is_new = self._is_usable & is_wanted[self.targets] & ~self._is_used[self.sources]
        entries = np.flatnonzero(is_new)
        entries = entries[np.argsort(self.lengths[entries], kind="stable")]
        entries = entries[np.cumsum(self.lengths[entries]) <= self._room]
        if not len(entries):
            return sums.only(entries)
        self._is_used[self.sources[entries]] = True
        targets, (constants, summands) = self.targets[entries], self.solved_for(entries)
        numbers, is_lone = np.arange(len(entries)), np.diff(weights.indptr) == 1
        by_target = csr_array((np.ones(len(entries)), (targets, numbers)), (size, len(entries)))
        lone = sums.only(is_lone)
        pairs = (lone.weights @ by_target).tocoo()
        first = lone.only(pairs.row)._replace(
            constants=lone.constants[pairs.row] + pairs.data * constants[pairs.col],
            weights=csr_array(diags_array(pairs.data) @ summands[pairs.col]),
        )
        longest = np.full(size, -1)
        np.maximum.at(longest, targets, numbers)
        others = sums.only(~is_lone & (weights @ (longest >= 0) > 0))
        chosen = others.weights @ by_target @ diags_array(1.0 * (longest[targets] == numbers))
        kept = others.weights @ diags_array(1.0 * (longest < 0))
        second = others._replace(
            constants=others.constants + chosen @ constants,
            weights=csr_array(kept + chosen @ summands),
        )
        joined = _joined([first, second])
        joined.weights.eliminate_zeros()
        return joined.only(joined.weights.indptr[1:] <= self._room)

    def has_small_summand(self, sums: ArgumentSums) -> Flags:
        """Return where a summand cannot span the whole range. Elsewhere the secant is as good."""
        weights, widths = sums.weights, self.most - self.least
        rows = entry_rows(weights)
        spans, whole = weights.data * widths[weights.indices], widths[sums.targets][rows]
        is_small = (spans > 0) & (spans < parameters.SMALL_SUMMAND * whole)
        return np.bincount(rows, is_small, len(sums.terms)) > 0
