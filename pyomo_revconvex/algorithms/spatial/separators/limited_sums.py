"""Finding the products of a factor and a sum whose summands that factor limits.

The example is a price times the sales in many markets, each at most a demand that falls with the
price. The limits are found by bound propagation in which a bound is affine in the factors. So it
does not matter whether the rows name the demands, the lost sales, subtotals or a margin.

Columns are oriented as in `oriented_rows.py`. An affine function is a row of coefficients, one for
each factor and a last one for the constant.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.algorithms.spatial.separators.oriented_rows import OrientedRows
from pyomo_revconvex.arrays import Flags, Floats, Indices, first_least
from pyomo_revconvex.functions import Product
from pyomo_revconvex.problem import Problem, Term


class LimitedSum(NamedTuple):
    """A term that says `-sign * result <= t * y`, where `y <= constant + weights . x[columns]`.

    Here `t` is `side` times the first of the `factors`, and `y` is `-sign * side * x[partner]`.
    """

    term: Term
    side: int
    partner: int
    constant: float
    columns: Indices
    weights: Floats
    # Each weighted summand lies between two affine functions of these columns.
    factors: Indices
    low: Floats
    high: Floats
    # The problem's rows that give those limits.
    rows: Indices


def find_limited_sums(problem: Problem) -> list[LimitedSum]:
    """Return the sums in which a limit falls as the factor `t` rises."""
    is_bounded = np.maximum(-problem.lower, problem.upper) < tolerances.LOOSE_BOUND
    terms = [term for term in problem.nonconvex if isinstance(term.function, Product)]
    factors = [arg for term in terms for arg in term.args if is_bounded[arg]]
    if not factors or not problem.matrix.nnz:
        return []
    limits = _AffineLimits(problem, np.unique(factors))
    if not limits.has_any:
        return []
    found = (
        next(limits.sums_of(term, factor, partner), None)
        for term in terms
        for factor, partner in (term.args, term.args[::-1])
        if is_bounded[factor] and factor != partner
    )
    return [each for each in found if each]


class _AffineLimits:
    """For each oriented column, the affine lower limit that is highest at the factors' centre."""

    def __init__(self, problem: Problem, factors: Indices) -> None:
        self._problem, self._factors = problem, factors
        self._rows = rows = OrientedRows(problem)
        count, size = len(problem.cost), len(factors)
        self._reach = np.append(np.maximum(-problem.lower, problem.upper)[factors], 1.0)
        self._centre = np.append(problem.lower[factors] + problem.upper[factors], 2.0) / 2
        own = np.append(factors, factors + count)
        self._is_factor = np.isin(np.arange(2 * count), own)
        # A factor is its own limit, and any other column starts from its bound.
        places, values = np.full(2 * count, size), rows.least.copy()
        places[own], values[own] = np.tile(np.arange(size), 2), np.repeat([1.0, -1.0], size)
        self._limits = csr_array((values, places, np.arange(2 * count + 1)), (2 * count, size + 1))
        # The entry that has given each limit, or -1.
        self._entries = np.full(2 * count, -1)
        self._room = parameters.RLT_ENTRIES_PER_NONZERO * rows.matrix.nnz
        for _ in range(parameters.DEEPEST_LIMIT):
            if not self._propagate():
                break
        self.has_any = bool((self._entries >= 0).any())

    def _propagate(self) -> bool:
        """Give each column the best limit that one row yields; return whether any has risen."""
        rows, limits = self._rows, self._limits
        heights, summands = limits @ self._centre, rows.matrix.indices
        sums, is_affine = rows.sums_at(heights), self._is_factor | (self._entries >= 0)
        widths = np.nan_to_num(rows.most - rows.least, posinf=0.0)
        wanted = heights + parameters.FBBT_LEAST_STEP * widths
        is_better = (sums > wanted[rows.targets]) & ~self._is_factor[rows.targets]
        entries = self._best(is_better & (rows.over_summands(1.0 * is_affine[summands]) > 0), sums)
        fill = rows.over_summands(np.diff(limits.indptr)[summands].astype(float))[entries]
        order = np.argsort(fill, kind="stable")
        entries = entries[order[fill[order].cumsum() <= self._room]]
        if not len(entries):
            return False
        constants, weights = rows.solved_for(entries)
        constants -= tolerances.ROUNDING * (weights @ (abs(limits) @ self._reach))
        size, numbers = limits.shape[1], np.arange(len(entries))
        last = np.full(len(entries), size - 1)
        better = weights @ limits + csr_array((constants, (numbers, last)), (len(entries), size))
        kept = np.arange(len(heights))
        kept[rows.targets[entries]] = len(heights) + numbers
        self._limits = vstack([limits, better], format="csr")[kept]
        self._entries[rows.targets[entries]] = entries
        return True

    def _best(self, is_candidate: Flags, sums: Floats) -> Indices:
        """Return, for each target that has a candidate entry, the one with the highest sum."""
        entries = np.flatnonzero(is_candidate & np.isfinite(sums))
        entries = entries[np.argsort(self._rows.targets[entries], kind="stable")]
        return entries[first_least(-sums[entries], self._rows.targets[entries])]

    @cached_property
    def _expansions(self) -> Indices:
        """For each column, the entry that writes it as a sum of limited columns, or -1."""
        rows, problem = self._rows, self._problem
        heights = self._limits @ self._centre
        # A column that the factors determine, such as a demand, is only a part of a limit.
        spans = -heights - np.roll(heights, len(problem.cost))
        is_free = ~(spans <= parameters.FBBT_LEAST_STEP * (rows.most - rows.least)) | np.isinf(
            spans
        )
        counts = rows.over_summands(1.0 * (is_free & (self._entries >= 0))[rows.matrix.indices])
        is_equation = (problem.row_lower == problem.row_upper)[rows.sources]
        is_sum = counts >= np.where(is_equation, 1, 2)
        expansions = np.where((self._entries >= 0) & is_sum[self._entries], self._entries, -1)
        own = self._best(is_sum & self._is_factor[rows.targets], rows.sums_at(heights))
        expansions[rows.targets[own]] = own
        return expansions

    @cached_property
    def _limiting(self) -> set[tuple[int, int]]:
        """The pairs of an oriented factor that is a sum, and a factor in its summands' limits."""
        targets = np.flatnonzero(self._is_factor & (self._expansions >= 0))
        sizes = abs(self._limits[:, :-1])
        sizes += sizes[np.roll(np.arange(sizes.shape[0]), len(self._problem.cost))]
        pairs = (self._rows.solved_for(self._expansions[targets])[1] @ sizes).tocoo()
        return {*zip(targets[pairs.row].tolist(), self._factors[pairs.col].tolist(), strict=True)}

    def sums_of(self, term: Term, factor: int, partner: int) -> Iterator[LimitedSum]:
        """Yield the partner as a limited sum, for each side of the factor on which it is one."""
        count, limits = len(self._problem.cost), self._limits
        for side in (1, -1):
            target = partner + count * (term.sign * side < 0)
            if (target, factor) not in self._limiting:
                continue
            constant, summands, weights = self._expanded(target)
            if len(summands) < 2:
                continue
            # The sum is under `-y`, so the lower limits of its summands become upper ones.
            high, low = limits[summands], limits[(summands + count) % (2 * count)]
            own, last = self._factors.searchsorted(factor), len(self._factors)
            others = np.setdiff1d(np.append(low.indices, high.indices), [own, last])
            used = np.array([own, *others, last])
            low, high = (weights[:, None] * each[:, used].toarray() for each in (low, -high))
            is_falling = np.minimum(side * low[:, 0], side * high[:, 0]) < 0
            if is_falling.any() and np.isfinite(high - low).all():
                entries = self._entries[np.append(summands, (summands + count) % (2 * count))]
                yield LimitedSum(
                    *(term, side, partner, -constant, summands % count),
                    np.where(summands < count, -weights, weights),
                    *(
                        self._factors[used[:-1]],
                        low,
                        high,
                        self._rows.sources[entries[entries >= 0]],
                    ),
                )

    def _expanded(self, target: int) -> tuple[float, Indices, Floats]:
        """Return the constant, the summands and the weights of the finest sum under a column."""
        constant, summands, weights = 0.0, np.array([target]), np.ones(1)
        for depth in range(parameters.DEEPEST_SUM):
            entries = self._expansions[summands]
            is_sum = (entries >= 0) & ~(self._is_factor[summands] & (depth > 0))
            if not is_sum.any():
                break
            constants, parts = self._rows.solved_for(entries[is_sum])
            rounding = tolerances.ROUNDING * np.abs(constants)
            constant += float(weights[is_sum] @ (constants - rounding))
            total = parts.T @ weights[is_sum]
            total[summands[~is_sum]] += weights[~is_sum]
            summands = np.flatnonzero(total)
            weights = total[summands]
        return constant, summands, weights
