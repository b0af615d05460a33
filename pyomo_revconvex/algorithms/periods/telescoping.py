"""Rewriting what is paid at a price that earlier experience has set, so that most of it cancels.

A period buys x at the price `u ** (a - 1)`, and the next one starts from the experience
`v = u + rate * x`. Its bill is `(v**a - u**a + Divergence(u, v)) / (rate * a)`. Over a chain of
periods the powers add up to one small concave cost of each experience, and the divergences are a
small part of the bills. So far less is left to relax than in the products.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.algorithms.periods.divergence import Divergence
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.extension import Extension
from pyomo_revconvex.functions import Function, Interval, Power, Product, Quotient
from pyomo_revconvex.problem import Problem, Term


class _Bill(NamedTuple):
    """The `product` is `amount * (floor + scale * experience ** (exponent - 1))`."""

    product: Term
    power: Term
    amount: int
    exponent: float
    # The column of the price, and the row that defines it unless it is the power's result.
    price: int
    row: int | None
    floor: float
    scale: float

    @property
    def experience(self) -> int:
        return self.power.args[0]


class Telescoped(NamedTuple):
    """A problem with further columns in place of some `bills`, whose own columns are left idle."""

    problem: Problem
    bills: tuple[_Bill, ...] = ()

    def restore(self, x: Floats) -> None:
        """Give the columns of the bills their values, in place."""
        for bill in self.bills:
            x[bill.power.result] = bill.power.function.value(x[bill.experience])
            x[bill.price] = bill.floor + bill.scale * x[bill.power.result]
            x[bill.product.result] = bill.product.function.value(*x[[*bill.product.args]])


def telescoped(problem: Problem) -> Telescoped:
    """Return the problem with the bills that form chains rewritten. Its optimum is the same."""
    if not (links := _links(problem, [*_bills(problem)])):
        return Telescoped(problem)
    bills = tuple(links)
    definitions = [bill.row for bill in bills if bill.row is not None]
    rows = np.setdiff1d(np.arange(len(problem.row_lower)), definitions)
    extension = Extension(problem.with_rows(rows))
    # The cost of each function of some columns.
    costs: dict[tuple[Function, tuple[int, ...]], float] = defaultdict(float)
    box = [*zip(problem.lower.tolist(), problem.upper.tolist(), strict=True)]
    cost = problem.cost.tolist()

    def new_column(ends: Interval, like: int, rate: float) -> int:
        box.append(ends := _padded(ends))
        cost.append(rate)
        return extension.add_columns(np.array(ends[1:]), np.array([like]), ends[0]).item()

    for bill, (v, rate) in links.items():
        u, x, result = bill.experience, bill.amount, bill.product.result
        if v is None:
            v = new_column((box[u][0], box[u][1] + rate * box[x][1]), u, 0.0)
            row = extension.add_rows(np.zeros(1), np.zeros(1))
            extension.add_entries(row.repeat(3), np.array([u, x, v]), np.array([1.0, rate, -1.0]))
        weight = cost[result] * bill.scale / (rate * bill.exponent)
        costs[Power(bill.exponent), (v,)] += weight
        costs[Power(bill.exponent), (u,)] -= weight
        costs[Divergence(bill.exponent), (u, v)] += weight
        cost[x], cost[result] = cost[x] + cost[result] * bill.floor, 0.0
    terms = [
        Term(f, new_column(f.range([box[j] for j in args]), args[0], c), args, 1 if c > 0 else -1)
        for (f, args), c in costs.items()
        if c
    ]
    gone = {term.result for bill in bills for term in (bill.product, bill.power)}
    convex, nonconvex = (
        [term for term in old if term.result not in gone]
        for old in (problem.convex, problem.nonconvex)
    )
    rewritten = replace(
        extension.problem(),
        cost=np.array(cost),
        convex=(*convex, *(term for term in terms if term.sign < 0)),
        nonconvex=(*nonconvex, *(term for term in terms if term.sign > 0)),
    )
    return Telescoped(rewritten, bills)


def _padded(ends: Interval) -> Interval:
    return ends[0] * (1 - tolerances.ROUNDING), ends[1] * (1 + tolerances.ROUNDING)


def _bills(problem: Problem) -> Iterator[_Bill]:
    """Yield the costs that are an amount times a falling power, where nothing else uses either."""
    terms, columns = (*problem.convex, *problem.nonconvex), problem.matrix.tocsc()
    in_terms = [column for term in terms for column in (*term.args, term.result)]
    in_terms += [column for group in problem.either_or for column in group]
    uses = np.bincount(np.array(in_terms, np.intp), minlength=len(problem.cost))
    uses += np.diff(columns.indptr) + (problem.cost != 0) + problem.integer
    powers = {term.result: term for term in problem.convex if isinstance(term.function, Power)}
    for product in problem.nonconvex:
        function, result, args, sign = product
        is_cost = sign > 0 and problem.cost[result] > 0 and uses[result] == 2
        if not (is_cost and isinstance(function, Product | Quotient)):
            continue
        for amount, price in (args, args[::-1]) if isinstance(function, Product) else (args,):
            own, row, floor, scale = price, None, 0.0, 1.0
            rows = columns.indices[columns.indptr[price] : columns.indptr[price + 1]]
            if isinstance(function, Product) and len(rows) == 1:
                row, entries = rows.item(), problem.matrix[rows]
                if row < problem.stated_row_count or entries.nnz != 2:
                    continue
                place = int(entries.indices[1] == price)
                pivot, own = entries.data.item(place), entries.indices.item(1 - place)
                floor, scale = problem.row_upper[row] / pivot, -entries.data[1 - place] / pivot
            if own in powers and uses[own] == uses[price] == 2 and scale > 0:
                exponent = 1 + function.exponents[1] * powers[own].function.exponents[0]
                bill = _Bill(product, powers[own], amount, exponent, price, row, floor, scale)
                is_gentle = parameters.LEAST_TELESCOPED_EXPONENT <= exponent < 1
                if is_gentle and _is_unrestricted(problem, bill):
                    yield bill


def _is_unrestricted(problem: Problem, bill: _Bill) -> bool:
    """Return whether a bill is smooth and positive, and its columns' bounds restrict nothing."""

    def ends(column: int) -> Interval:
        return problem.lower.item(column), problem.upper.item(column)

    if not (ends(bill.experience)[0] > 0 and ends(bill.amount)[0] >= 0):
        return False
    ranges = {
        term.result: term.function.range([*map(ends, term.args)])
        for term in (bill.power, bill.product)
    }
    low, high = ranges[bill.power.result]
    ranges[bill.price] = bill.floor + bill.scale * low, bill.floor + bill.scale * high
    slack = tolerances.PROPAGATION_PADDING
    return all(
        ends(column)[0] <= low + slack * abs(low) and ends(column)[1] >= high - slack * abs(high)
        for column, (low, high) in ranges.items()
    )


def _links(problem: Problem, bills: list[_Bill]) -> dict[_Bill, tuple[int | None, float]]:
    """Return the next experience, and the rate, of each bill of a chain. The last has no next."""
    if len(bills) < 2:
        return {}
    is_equation = problem.row_lower == problem.row_upper
    equations = problem.matrix[np.flatnonzero(is_equation)]
    columns, limits = equations.tocsc(), problem.row_upper[is_equation]
    ends = {column for bill in bills for column in (bill.experience, bill.amount)}
    rows = {j: columns.indices[columns.indptr[j] : columns.indptr[j + 1]] for j in ends}
    near = {j: {j, *equations[rows[j]].indices.tolist()} for j in ends}
    links: dict[_Bill, tuple[int | None, float]] = {}
    for bill, later in permutations(bills, 2):
        u, x, v = bill.experience, bill.amount, later.experience
        if bill.exponent == later.exponent and len({u, x, v}) == 3 and near[x] & near[v]:
            own = np.unique(np.concatenate([rows[u], rows[x], rows[v]]))
            if (rate := _rate(equations[own], limits[own], u, x, v)) > 0:
                links[bill] = v, rate
                links.setdefault(later, (None, rate))
    return links


def _rate(equations: csr_array, limits: Floats, u: int, x: int, v: int) -> float:
    """Return the rate with which a sum of the equations says `v = u + rate * x`, or else NaN."""
    used = np.union1d(equations.indices, [u, x, v])
    system = np.column_stack([equations[:, used].toarray(), limits])
    system = np.vstack([system, np.append(used == x, 0.0)]).T
    target = np.append((used == v) * 1.0 - (used == u), 0.0)
    sizes = np.maximum(np.abs(system).max(axis=1), np.abs(target))
    sizes[sizes == 0] = 1.0
    system, target = system / sizes[:, None], target / sizes
    inverse = np.linalg.pinv(system)
    weights = inverse @ target
    weights += inverse @ (target - system @ weights)
    weights[np.abs(weights) < tolerances.ROUNDING * np.abs(weights).max()] = 0.0
    noise = tolerances.CANCELLED * (np.abs(system) @ np.abs(weights))
    return weights.item(-1) if (np.abs(system @ weights - target) <= noise).all() else math.nan
