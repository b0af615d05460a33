"""RLT cuts: a row times a factor's distance from one of its bounds.

The slack of a row times that distance is not negative. Multiplied out, that is linear in the
products of the factor with the row's columns. A product that has a column is used as it is, which
gives the pq rows of a pool. Any other is replaced by its best estimator at the point: McCormick's,
or one from another multiplied row in which it is the only product without a column. So a price
times a sum of sales takes, sale by sale, the demand row that limits that sale.

References
----------
H. D. Sherali and A. Alameddine, A new reformulation-linearization technique for bilinear
programming problems, Journal of Global Optimization 2 (1992).
K. Bestuzheva, A. Gleixner and T. Achterberg, Efficient separation of RLT cuts for implicit and
explicit bilinear terms, Mathematical Programming 210 (2025).
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.algorithms.spatial.separators.factor_rows import factor_rows
from pyomo_revconvex.arrays import Floats, Indices, first_least
from pyomo_revconvex.core.cuts import LocalCut, Separator
from pyomo_revconvex.core.solution import Solution
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.subsolvers.lifted_lp import LiftedLp


class _Sides(NamedTuple):
    """The best way at the point to write each side as `sign * (m - end) * (a . x - limit) <= 0`."""

    ends: Floats
    limits: Floats
    slacks: Floats


class _Estimators(NamedTuple):
    """For each entry of each side, the best estimator of its product, and how far that is off."""

    # The corner at which McCormick's is exact: the factor's end, and the column's.
    corners: Floats
    # The entry of another side whose row gives a better one, or -1.
    sources: Indices
    errors: Floats


class RltSeparator(Separator[Solution, LiftedLp]):
    """Adds the deepest cut for each violated product. Each multiplied row has two *sides*."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._is_active = (found := factor_rows(problem)) is not None
        if found is None:
            return
        count = len(found.rows)
        self._signs = np.repeat([1.0, -1.0], count)
        self._factors, self._rows = np.tile(found.factors, 2), np.tile(found.rows, 2)
        self._lengths = np.tile(np.diff(found.starts), 2)
        self._starts = self._lengths.cumsum() - self._lengths
        self._sides = sides = np.repeat(np.arange(2 * count), self._lengths)
        self._columns, self._products = np.tile(found.columns, 2), np.tile(found.products, 2)
        self._values = np.tile(found.values, 2) * self._signs[sides]
        self._is_known = self._products >= 0
        moments = [term.result for term in problem.moments]
        self._is_own = self._is_known & ~np.isin(self._products, moments)
        # A cell is a product and the direction in which an entry needs it estimated.
        keys = self._factors[sides] * len(problem.cost) + self._columns
        self._cells = 2 * np.unique(keys, return_inverse=True)[1] + (self._values > 0)
        is_single = np.bincount(sides, ~self._is_known) == 1
        self._single = np.flatnonzero(is_single[sides] & ~self._is_known & (self._values != 0))

    def separate(self, solution: Solution, lp: LiftedLp) -> None:
        # Rows that hold only within the tolerance would give cuts that magnify what they miss.
        if not self._is_active or solution.row_relaxation:
            return
        lower, upper = lp.program.data.tightest_bounds()
        x = np.minimum(np.maximum(solution.x, lower), upper)
        sides = self._best_sides(x, lower, upper)
        estimators = self._best_estimators(x, lower, upper, sides)
        sizes = np.abs(self._values)
        depths = -(sides.slacks + np.bincount(self._sides, sizes * estimators.errors))
        # What each cut takes off each product that the point overrates.
        gains = depths[self._sides] / sizes
        least = np.maximum(
            -parameters.LEAST_RLT_DEPTH * estimators.errors,
            tolerances.CUT_RESOLUTION * lp.program.scales[self._products],
        )
        deep = np.flatnonzero(self._is_own & (estimators.errors < 0) & (gains > least))
        deep = deep[np.argsort(self._products[deep], kind="stable")]
        chosen = np.unique(self._sides[deep[first_least(-gains[deep], self._products[deep])]])
        lp.program.context.work.add(300 + len(self._sides) / 8)
        if len(chosen):
            lp.add(self._cuts(chosen, sides, estimators, np.maximum(-lower, upper), lp))

    def _best_sides(self, x: Floats, lower: Floats, upper: Floats) -> _Sides:
        problem, factors, rows = self._problem, self._factors, self._rows
        limits = np.array([problem.row_upper[rows], problem.row_lower[rows]])
        ends = np.array([lower[factors], upper[factors]])
        ends = np.where(self._signs > 0, ends, ends[::-1])
        slacks = np.abs((x[factors] - ends) * ((problem.matrix @ x)[rows] - limits))
        slacks[np.isnan(slacks)] = np.inf
        best = slacks.argmin(axis=0), np.arange(len(rows))
        return _Sides(ends[best], limits[best], slacks[best])

    def _best_estimators(
        self, x: Floats, lower: Floats, upper: Floats, sides: _Sides
    ) -> _Estimators:
        factors, columns, values = self._factors[self._sides], self._columns, self._values
        first, second = np.array([lower, upper])[:, factors], np.array([lower, upper])[:, columns]
        second = np.where(values > 0, second, second[::-1])
        distances = np.abs((x[factors] - first) * (x[columns] - second))
        distances[np.isnan(distances)] = np.inf
        is_upper = distances[1] < distances[0]
        corners = np.where(is_upper, [first[1], second[1]], [first[0], second[0]])
        # A moment counts as exact, as its own cuts will soon make it nearly so.
        misses = np.sign(values) * (x[factors] * x[columns] - x[self._products]) * self._is_own
        errors = np.where(self._is_known, misses, distances.min(axis=0))
        sources = np.full(len(errors), -1)
        if len(single := self._single):
            totals = sides.slacks + np.bincount(self._sides, np.abs(values) * misses)
            offered = totals[self._sides[single]] / np.abs(values[single])
            # A side bounds its one unknown product from the other direction than it would need.
            cells, least = self._cells[single] ^ 1, np.full(self._cells.max() + 2, np.inf)
            np.minimum.at(least, cells, offered)
            best = np.full(len(least), -1)
            best[cells[offered == least[cells]]] = single[offered == least[cells]]
            is_better = least[self._cells] < errors
            sources[is_better] = best[self._cells[is_better]]
            errors[is_better] = least[self._cells[is_better]]
        return _Estimators(corners, sources, errors)

    def _entries_of(self, sides: Indices) -> tuple[Indices, Indices]:
        """Return the entries of these sides, and for each the position of its side among them."""
        lengths = self._lengths[sides]
        owners = np.repeat(np.arange(len(sides)), lengths)
        shifts = self._starts[sides] - lengths.cumsum() + lengths
        return np.arange(len(owners)) + shifts[owners], owners

    def _cuts(
        self, chosen: Indices, sides: _Sides, found: _Estimators, reach: Floats, lp: LiftedLp
    ) -> list[LocalCut]:
        """Add up each chosen side, and the multiples of other sides that cancel its products.

        A cut on a column with an open range is dropped, as its rounding error has no bound.
        """
        entries, cuts = self._entries_of(chosen)
        sources = found.sources[entries]
        is_replaced, is_plain = sources >= 0, (sources < 0) & ~self._is_known[entries]
        used = np.append(chosen, self._sides[sources[is_replaced]])
        numbers = np.append(np.arange(len(chosen)), cuts[is_replaced])
        ratios = -self._values[entries[is_replaced]] / self._values[sources[is_replaced]]
        weights = np.append(np.ones(len(chosen)), ratios)
        every, owners = self._entries_of(used)
        values, is_known = weights[owners] * self._values[every], self._is_known[every]
        limits, ends = weights * self._signs[used] * sides.limits[used], sides.ends[used]
        plain, plain_cuts = entries[is_plain], cuts[is_plain]
        (first, second), slopes = found.corners[:, plain], self._values[plain]
        # Each part has the numbers of cuts, columns and coefficients. The last column is 1.
        one, factors = len(reach), self._factors[chosen]
        parts = (
            (numbers[owners][is_known], self._products[every][is_known], values[is_known]),
            (numbers[owners], self._columns[every], -ends[owners] * values),
            (numbers, factors[numbers], -limits),
            (numbers, np.full(len(used), one), ends * limits),
            (plain_cuts, factors[plain_cuts], slopes * second),
            (plain_cuts, self._columns[plain], slopes * first),
            (plain_cuts, np.full(len(plain), one), -slopes * first * second),
        )
        rows, columns, terms = (np.concatenate(each) for each in zip(*parts, strict=True))
        products = np.abs(values) * reach[self._columns[every]]
        sizes = np.bincount(numbers[owners], products) * reach[factors]
        sizes += np.bincount(rows, np.abs(terms) * np.append(reach, 1.0)[columns])
        margins = (tolerances.ROUNDING + lp.program.present_infeasibility_tol) * sizes
        keys, places = np.unique(rows * (one + 1) + columns, return_inverse=True)
        totals, columns = np.bincount(places, terms).astype(float), keys % (one + 1)
        is_kept = np.abs(totals) > tolerances.CANCELLED * np.bincount(places, np.abs(terms))
        is_kept |= columns == one
        columns, totals = columns[is_kept], totals[is_kept]
        scopes: list[set[int]] = [{factor} for factor in factors.tolist()]
        data = lp.program.data
        is_shrunk = (data.lower > data.problem.lower) | (data.upper < data.problem.upper)
        is_scoped = is_shrunk[self._columns[plain]]
        for cut, column in zip(plain_cuts[is_scoped], self._columns[plain][is_scoped], strict=True):
            scopes[cut].add(int(column))
        lasts = np.flatnonzero(columns == one).tolist()
        return [
            LocalCut(
                columns[start + 1 : end], totals[start + 1 : end], limit, lp.scope(sorted(scope))
            )
            for (start, end), margin, scope in zip(
                pairwise([-1, *lasts]), margins.tolist(), scopes, strict=True
            )
            if end > start + 1 and abs(limit := margin - totals.item(end)) < tolerances.FARTHEST
        ]
