"""Many small LPs with the same rows, solved side by side by the dual simplex method on arrays.

A tree of boxes needs some 10^5 of them, with a dozen columns each. One call of HiGHS takes ten
times as long as such an LP does here. Nothing rests on their accuracy: what they return is a
nonnegative combination of the rows, which is a valid row whatever its weights are.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Flags, Floats, Indices
from pyomo_revconvex.subsolvers.safe_bound import rounding_on_box

_PIVOTS_PER_COLUMN = 4
# The last few LPs of many are left unsolved: a pivot of them costs about as much as one of all.
_STRAGGLERS = 0.05
# OpenBLAS hands a larger product to threads, which then spin on the cores that HiGHS needs.
_NUMBERS_PER_PRODUCT = 250_000
# A bound enters before a row that is missed by more, as it is sure to be needed.
_BOUND_PREFERENCE = 3


class Lowest(NamedTuple):
    """For each LP: its last point, the combined row that bounds its cost, and if it is solved."""

    points: Floats
    rows: Floats
    is_solved: Flags
    work: float


def solve_batched_lps(
    rows: Floats, costs: Floats, lower: Floats, upper: Floats, cutoffs: Floats, starts: Floats
) -> Lowest:
    """Minimise each cost over its box and the rows; stop one whose cost has passed its cutoff.

    A row `(a, h)` says `a . z >= h`, and `a` has a length of 1. No box reaches under 0. Each LP
    starts from a row of its own in `starts`, which must follow from the others; zeros will do.
    """
    count, width = costs.shape
    axes = np.eye(width)
    normals = np.vstack([rows[:, :-1], axes, -axes])
    # A bound adds nothing to the combined row: the caller takes the box into account afresh.
    all_rows = np.vstack([np.zeros(width + 1), starts, rows])
    points, combined = np.empty((count, width)), np.empty((count, width + 1))
    is_solved, work = np.zeros(count, bool), 0.0
    numbers, bases = np.arange(count), _first_bases(costs, lower, upper, starts)
    for pivots_left in range(_PIVOTS_PER_COLUMN * width, -1, -1):
        work += 100 + len(numbers) * (1 + width * (width + len(rows) / 8) / 300)
        entering, miss = _most_missed(rows, bases.points, lower, upper)
        rates = np.einsum("nwd,nd->nw", bases.edges, normals[entering])
        ratios = np.where(rates > tolerances.PLANE_PIVOT, bases.weights / rates, np.inf)
        leaving, steps = ratios.argmin(axis=1), ratios.min(axis=1)
        # A step that passes the cutoff ends an LP, and so does an endless one: it has no point.
        enough = 1.01 * (cutoffs - np.einsum("nd,nd->n", costs, bases.points)) / miss
        is_met = ~(miss > tolerances.PLANE_MISS)
        is_late = not pivots_left or len(numbers) < _STRAGGLERS * count
        ends = is_met | ~(enough > steps) | is_late
        steps = np.where(is_met, 0.0, np.clip(enough, 0.0, steps))
        np.maximum(bases.weights - steps[:, None] * rates, 0.0, out=bases.weights)
        members = np.where(entering < len(rows), 1 + count + entering, 0)
        if ends.any():
            done = numbers[ends]
            points[done], is_solved[done] = bases.points[ends], is_met[ends]
            weights = np.column_stack([bases.weights[ends], steps[ends]])
            used = all_rows[np.column_stack([bases.members[ends], members[ends]])]
            combined[done] = _combination(weights, used, upper[ends])
            if not len(kept := (~ends).nonzero()[0]):
                break
            bases = _Bases(*(array[kept] for array in bases))
            numbers, costs, lower, upper, cutoffs = (
                array[kept] for array in (numbers, costs, lower, upper, cutoffs)
            )
            rates, leaving, steps, miss, members = (
                array[kept] for array in (rates, leaving, steps, miss, members)
            )
        _pivot(bases, rates, leaving, steps, miss, members)
    combined[~np.isfinite(combined).all(axis=1)] = 0.0
    return Lowest(points, combined, is_solved, work)


def _combination(weights: Floats, rows: Floats, upper: Floats) -> Floats:
    """Add up each LP's rows, and relax the sum by its rounding error between 0 and `upper`."""
    total, sizes = (np.einsum("nw,nwd->nd", weights, each) for each in (rows, np.abs(rows)))
    total[:, -1] -= rounding_on_box(sizes[:, -1], sizes[:, :-1], upper)
    return total


class _Bases(NamedTuple):
    """For each LP: a point, and for each row that is tight there its weight and the edge off it."""

    points: Floats
    members: Indices
    weights: Floats
    edges: Floats


def _first_bases(costs: Floats, lower: Floats, upper: Floats, starts: Floats) -> _Bases:
    """Solve each LP with its start as the only row. That is a knapsack, which sorting solves."""
    (count, width), normals = costs.shape, starts[:, :-1]
    each, axes = np.arange(count), np.arange(width)
    miss = starts[:, -1] - np.einsum("nd,nd->n", normals, np.where(costs > 0, lower, upper))
    least = tolerances.PLANE_PIVOT * np.abs(normals).max(axis=1, keepdims=True)
    helps = np.where(costs > 0, normals, -normals) > least
    prices = np.where(helps, costs / normals, np.inf)
    order = prices.argsort(axis=1)
    gains = np.take_along_axis(helps * np.abs(normals) * (upper - lower), order, 1).cumsum(axis=1)
    last = np.minimum((gains < miss[:, None]).sum(axis=1), helps.sum(axis=1) - 1)
    marginal, is_used = order[each, last], (miss > 0) & (last >= 0)
    price = np.where(is_used, prices[each, marginal], 0.0)
    reduced = costs - price[:, None] * normals
    signs, edges = np.where(reduced > 0, 1.0, -1.0), np.zeros((count, width, width))
    edges[:, axes, axes] = signs
    members = np.zeros((count, width), np.intp)
    bases = _Bases(np.where(reduced > 0, lower, upper), members, np.abs(reduced), edges)
    # Where the start is not used, a pivot puts a bound in its own place.
    rates = np.where(is_used[:, None], normals * signs, axes == marginal[:, None])
    miss = (starts[:, -1] - np.einsum("nd,nd->n", normals, bases.points)) * is_used
    weights = np.where(is_used, price, bases.weights[each, marginal])
    _pivot(bases, rates, marginal, weights, miss, (1 + each) * is_used)
    return bases


def _most_missed(
    rows: Floats, points: Floats, lower: Floats, upper: Floats
) -> tuple[Indices, Floats]:
    """Return the row, lower bound or upper bound that each point misses most, and by how much."""
    beyond = np.hstack([lower - points, points - upper])
    entering, miss = len(rows) + beyond.argmax(axis=1), beyond.max(axis=1)
    if len(rows):
        extended = np.column_stack([-points, np.ones(len(points))])
        step = max(_NUMBERS_PER_PRODUCT // rows.size, 1)
        parts = (extended[start : start + step] for start in range(0, len(points), step))
        worst = np.concatenate([part.dot(rows.T).argmax(axis=1) for part in parts])
        by_rows = np.einsum("nd,nd->n", extended, rows[worst])
        is_row = (by_rows > _BOUND_PREFERENCE * miss) | (miss <= tolerances.PLANE_MISS)
        entering, miss = np.where(is_row, worst, entering), np.where(is_row, by_rows, miss)
    return entering, miss


def _pivot(
    bases: _Bases, rates: Floats, leaving: Indices, weights: Floats, miss: Floats, members: Indices
) -> None:
    """Move each point along one edge until it meets the entering row."""
    places = np.arange(len(rates)), leaving
    edges = bases.edges[places] / rates[places][:, None]
    bases.edges[...] -= np.einsum("nw,nd->nwd", rates, edges)
    bases.edges[places], bases.weights[places], bases.members[places] = edges, weights, members
    bases.points[...] += edges * miss[:, None]
