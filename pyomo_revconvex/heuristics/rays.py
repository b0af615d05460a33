"""Looking for a ray along which the model is unbounded."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import lsmr

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.run import Status, Stop, suppress_trouble
from pyomo_revconvex.subsolvers import LinearProgram

_MOST_ARGUMENTS_TRIED = 20
_POLISHING_STEPS = 1000
# The weight of the cost where it only chooses among the directions that move an argument.
_TIE_BREAK = 0.001
# How far a direction may be from that of the best point.
_ROOMS = (0.001, 0.05)


def stop_if_unbounded(search: Search, problem: Problem) -> None:
    """End the search if a ray from the incumbent proves that there is no optimum."""
    if search.point is None:
        return
    with suppress_trouble():
        _try_directions(search, problem, search.point)


def _try_directions(search: Search, problem: Problem, point: Floats) -> None:
    for direction in _directions(search, problem):
        tidy = np.where(np.abs(direction) > tolerances.RAY_NOISE, direction, 0.0)
        for guess in [tidy] if np.array_equal(tidy, direction) else [tidy, direction]:
            ray = _polished(problem, guess)[: problem.variable_count]
            if ray.any() and search.structure.is_unbounded_along(point, ray):
                raise Stop(Status.UNBOUNDED, "The objective improves without limit along a ray.")


def _polished(problem: Problem, direction: Floats) -> Floats:
    """Return the direction with the error of its LP taken out of the rows that it runs along."""
    terms = csr_array(problem.matrix.multiply(direction))
    drift, sizes = terms.sum(axis=1), abs(terms).sum(axis=1)
    along = np.flatnonzero((sizes > 0) & (np.abs(drift) <= tolerances.HIGHS_TOLERANCE * sizes))
    errors = drift[along] / sizes[along]
    if not (np.abs(errors) > tolerances.PARALLEL / 2).any():
        return direction
    rows = csr_array(terms[along].multiply(1 / sizes[along, None]))
    return direction * (1 - lsmr(rows, errors, maxiter=_POLISHING_STEPS)[0])


def _directions(search: Search, problem: Problem) -> Iterator[Floats]:
    """Yield directions that the linear rows allow, those that move fewest functions first."""
    cone = replace(
        problem,
        row_lower=np.where(np.isfinite(problem.row_lower), 0.0, -np.inf),
        row_upper=np.where(np.isfinite(problem.row_upper), 0.0, np.inf),
        lower=np.where(np.isfinite(problem.lower), 0.0, -1.0),
        upper=np.where(np.isfinite(problem.upper), 0.0, 1.0),
        open_rows={},
    )
    # Only the model's own variables are normalised.
    lifted = slice(problem.variable_count, None)
    cone.lower[lifted] *= tolerances.FARTHEST
    cone.upper[lifted] *= tolerances.FARTHEST
    program = LinearProgram(cone, search.context, np.ones(len(cone.cost)))
    terms = (*problem.nonconvex, *problem.convex)
    args = list(dict.fromkeys(arg for term in terms for arg in term.args))
    results = [term.result for term in terms]

    def lowest(cost: Floats, held: list[int]) -> Iterator[Floats]:
        lower, upper = cone.lower.copy(), cone.upper.copy()
        lower[held] = upper[held] = 0.0
        program.set_box(lower, upper)
        program.set_cost(cost)
        solution = program.solve()
        if solution.is_optimal and cost.dot(solution.x[: len(cost)]) < 0:
            yield solution.x

    yield from lowest(problem.cost, args + results)
    # In ever larger boxes the best point runs away along a ray, so the nearest direction is tried.
    assert search.point is not None
    if (reach := float(np.abs(search.point).max(initial=0.0))) > 0:
        own, away = slice(problem.variable_count), search.point / reach
        for room in _ROOMS:
            lower, upper = cone.lower.copy(), cone.upper.copy()
            lower[own], upper[own] = np.clip([away - room, away + room], lower[own], upper[own])
            program.set_box(lower, upper)
            program.set_cost(-away)
            if (solution := program.solve()).is_optimal:
                yield solution.x
    movable = [arg for arg in args if cone.lower[arg] < cone.upper[arg]]
    linear_cost = problem.cost.copy()
    linear_cost[results] = 0.0
    linear_cost /= max(float(np.abs(linear_cost).max()), tolerances.TINY)
    for arg in movable[:_MOST_ARGUMENTS_TRIED]:
        for sign in (-1.0, 1.0):
            cost = _TIE_BREAK * linear_cost
            cost[arg] += sign
            yield from lowest(cost, [other for other in args if other != arg])
            yield from lowest(cost, [])
            # In the units of its variables, an argument may move too slowly to outweigh that cost.
            yield from lowest(sign * (np.arange(len(cost)) == arg), [])
    yield from lowest(linear_cost, [])
    # A product that starts at zero grows only if its factors move together.
    for signs in (-1.0, 1.0, np.where(cone.upper[args] > 0, -1.0, 1.0)):
        cost = _TIE_BREAK * linear_cost
        cost[args] += signs
        yield from lowest(cost, [])
