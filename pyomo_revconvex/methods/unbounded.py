"""Looking for a ray along which the model is unbounded."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.methods.search import Search
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.run import Status, Stop
from pyomo_revconvex.subproblems import LinearProgram

_MOST_ARGUMENTS_TRIED = 20


def stop_if_unbounded(search: Search, problem: Problem) -> None:
    """End the search if a ray from the incumbent proves that there is no optimum."""
    if search.point is None:
        return
    for direction in _directions(search, problem):
        ray = direction[: problem.variable_count]
        ray = np.where(np.abs(ray) > 1e-11, ray, 0.0)
        if ray.any() and search.structure.is_unbounded_along(search.point, ray):
            raise Stop(Status.UNBOUNDED, "The objective improves without limit along a ray.")


def _directions(search: Search, problem: Problem) -> Iterator[Floats]:
    """Yield directions that the linear rows allow, those that move fewest functions first."""
    cone = replace(
        problem,
        row_lower=np.where(np.isfinite(problem.row_lower), 0.0, -np.inf),
        row_upper=np.where(np.isfinite(problem.row_upper), 0.0, np.inf),
        lower=np.where(np.isfinite(problem.lower), 0.0, -1.0),
        upper=np.where(np.isfinite(problem.upper), 0.0, 1.0),
    )
    # Only the model's own variables are normalised.
    lifted = slice(problem.variable_count, None)
    cone.lower[lifted] *= 1e9
    cone.upper[lifted] *= 1e9
    program = LinearProgram(cone, search.effort, np.ones(len(cone.cost)))
    terms = (*problem.nonconvex, *problem.convex)
    args = list(dict.fromkeys(arg for term in terms for arg in term.args))
    results = [term.result for term in terms]

    def lowest(cost: Floats, held: list[int]) -> Iterator[Floats]:
        lower, upper = cone.lower.copy(), cone.upper.copy()
        lower[held] = upper[held] = 0.0
        program.set_box(lower, upper)
        program.set_cost(cost)
        solution = program.solve()
        if solution.is_optimal and solution.bound < 0:
            yield solution.x

    yield from lowest(problem.cost, args + results)
    movable = [arg for arg in args if cone.lower[arg] < cone.upper[arg]]
    linear_cost = problem.cost.copy()
    linear_cost[results] = 0.0
    linear_cost /= max(float(np.abs(linear_cost).max()), 1e-300)
    for arg in movable[:_MOST_ARGUMENTS_TRIED]:
        for sign in (-1.0, 1.0):
            cost = 1e-3 * linear_cost
            cost[arg] += sign
            yield from lowest(cost, [other for other in args if other != arg])
            yield from lowest(cost, [])
            # In the units of its variables, an argument may move too slowly to outweigh that cost.
            yield from lowest(sign * (np.arange(len(cost)) == arg), [])
    yield from lowest(linear_cost, [])
    # A product that starts at zero grows only if its factors move together.
    for signs in (-1.0, 1.0, np.where(cone.upper[args] > 0, -1.0, 1.0)):
        cost = 1e-3 * linear_cost
        cost[args] += signs
        yield from lowest(cost, [])
