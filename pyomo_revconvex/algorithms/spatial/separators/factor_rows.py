"""The rows that are worth multiplying by a factor of a product, and the products they give."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.algorithms.spatial.separators.limited_sums import find_limited_sums
from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.extension import Extension
from pyomo_revconvex.functions import SQUARE, Product, Quotient, intervals
from pyomo_revconvex.problem import Problem, Term

# For each factor: its partners, each with the column that holds the product of the two.
_Products = dict[int, dict[int, int]]


class FactorRows(NamedTuple):
    """Pairs of a factor and a row. The entries of the pairs' rows follow one another."""

    factors: Indices
    rows: Indices
    starts: Indices
    # For each entry: its column and value, and the column that holds it times the factor, or -1.
    columns: Indices
    values: Floats
    products: Indices


def _equation_of(term: Term) -> tuple[int, int, int] | None:
    """Return the columns (a, b, c) if the term says that `a * b == c` at every true point."""
    function, result, args, _ = term
    if isinstance(function, Product) or function == SQUARE:
        return args[0], args[-1], result
    return (result, args[1], args[0]) if isinstance(function, Quotient) else None


def product_columns(problem: Problem) -> _Products:
    """Return all products that have a column."""
    products: _Products = defaultdict(dict)
    for term in (*problem.moments, *problem.convex, *problem.nonconvex):
        if equation := _equation_of(term):
            first, second, result = equation
            products[first][second] = products[second][first] = result
    return products


def _factors_of(problem: Problem) -> list[int]:
    """Return the factors of the nonconvex products."""
    equations = filter(None, map(_equation_of, problem.nonconvex))
    return sorted({column for a, b, _ in equations if a != b for column in (a, b)})


class _Incidence:
    """The columns of each row, and the rows of each column."""

    def __init__(self, problem: Problem) -> None:
        matrix, by_column = problem.matrix, problem.matrix.tocsc()
        self.lengths = np.diff(matrix.indptr)
        self.columns_of = cache(
            lambda row: set(matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]].tolist())
        )
        self.rows_of = cache(
            lambda j: by_column.indices[by_column.indptr[j] : by_column.indptr[j + 1]].tolist()
        )
        self._room = parameters.RLT_ENTRIES_PER_NONZERO * matrix.nnz + parameters.FREE_RLT_ENTRIES

    def take_rows_of(self, columns: set[int] | dict[int, int]) -> list[int]:
        """Return the rows of these columns, unless they would pass the limit on all entries."""
        if self._room < 0:
            return []
        rows = sorted({row for column in columns for row in self.rows_of(column)})
        self._room -= self.lengths[rows].sum()
        return rows if self._room >= 0 else []


def with_moments(problem: Problem) -> Problem:
    """Return the problem with a column for each product of two factors that cuts would use.

    Those come from a row in which a factor and other factors limit one of its partners, or limit
    a column that shares a row with a partner: a price and its rivals limit the sales. Threshold
    cuts add those of the factors in the limits of each of their sums.
    """
    factors, products = _factors_of(problem), product_columns(problem)
    if not factors:
        return problem
    incidence, wanted = _Incidence(problem), set()
    sizes = np.maximum(-problem.lower, problem.upper)
    bounded = {factor for factor in factors if sizes[factor] < tolerances.LOOSE_BOUND}
    for factor in sorted(bounded):
        partners = set(products[factor]) - {factor}
        near = partners.union(*map(incidence.columns_of, incidence.take_rows_of(partners)))
        for row in incidence.rows_of(factor):
            columns = incidence.columns_of(row)
            others = columns - bounded
            if len(others) < 2 and (columns & partners or others & near):
                for other in columns & bounded - partners:
                    wanted |= {(min(factor, other), max(factor, other)), (other, other)}
    for each in find_limited_sums(problem):
        factor, *_ = others = each.factors.tolist()
        for other in others:
            wanted |= {(min(factor, other), max(factor, other)), (other, other)}
    pairs = sorted((a, b) for a, b in wanted if b not in products[a])
    most = parameters.MOMENTS_PER_TERM * len(problem.nonconvex)
    if not 0 < len(pairs) <= most + problem.matrix.nnz / parameters.NONZEROS_PER_MOMENT:
        return problem
    ranges = list(zip(problem.lower.tolist(), problem.upper.tolist(), strict=True))
    low, high = np.transpose([intervals.multiply(ranges[a], ranges[b]) for a, b in pairs])
    rounding, extension = tolerances.ROUNDING * np.maximum(-low, high), Extension(problem)
    added = extension.add_columns(high + rounding, np.array(pairs)[:, 0], low - rounding)
    moments = zip(added.tolist(), pairs, strict=True)
    return replace(
        extension.problem(),
        moments=tuple(Term(Product(), column, pair, 1) for column, pair in moments),
    )


def factor_rows(problem: Problem) -> FactorRows | None:
    """Pair each factor with the rows that have a partner of it, and more than that."""
    factors, products = _factors_of(problem), product_columns(problem)
    if not factors:
        return None
    incidence, matrix = _Incidence(problem), problem.matrix
    pairs = [
        (factor, row)
        for factor in factors
        for row in incidence.take_rows_of(products[factor])
        if incidence.lengths[row] > 1
    ]
    if not pairs:
        return None
    multipliers, rows = np.array(pairs, np.intp).T
    chosen = matrix[rows]
    owners = np.repeat(multipliers, np.diff(chosen.indptr)).tolist()
    known = [products[a].get(b, -1) for a, b in zip(owners, chosen.indices.tolist(), strict=True)]
    starts, columns = chosen.indptr.astype(np.intp), chosen.indices.astype(np.intp)
    return FactorRows(multipliers, rows, starts, columns, chosen.data, np.array(known, np.intp))
