"""Cutting off a point that the relaxation allows but the model as written does not.

That happens where Pyomo's rounding puts a jump on its other side, and where a function of integers
has no value, as the logarithmic mean of two equal ones. The integers at fault are branched on until
they are fixed, and then Pyomo's value decides.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_revconvex.algorithms.spatial.branching import Restriction
from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.core.solution import Solution
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.problem import Problem

# A child with no point, for a box that is to be discarded.
_EMPTY = Restriction(0, math.inf, -math.inf)


def cut_off_rejected(
    search: Search, problem: Problem, solution: Solution, lower: Floats, upper: Floats
) -> list[Restriction]:
    """Return children that together hold all of the model's points in the box, or none if unsure.

    The integers of the solution must be whole.
    """
    x = np.clip(np.where(problem.integer, solution.x.round(), solution.x), lower, upper)
    if len(variables := search.structure.undefined_by(x)):
        return _isolating(variables, x, lower, upper) or [_EMPTY]
    point, disagreeing = search.judge(x).point, set()
    for column, jump, integers in problem.jumps:
        if (value := jump.value(point)) == x[column]:
            continue
        disagreeing.add(column)
        is_cramped = jump in solution.cramped
        if not (is_cramped and jump.is_exact) and (
            children := _isolating(integers, x, lower, upper)
        ):
            return children
        is_constant = not len(jump.continuous) and disagreeing.isdisjoint(integers.tolist())
        least, most = (value, value) if is_constant else jump.range(lower, upper)
        if x[column] < least or x[column] > most:
            return [Restriction(column, least, most)]
        # A side that holds the incumbent has room, and only the cutoff has made it narrow.
        if is_cramped and (search.point is None or jump.value(search.point) != x[column]):
            return [_EMPTY]
    own = np.arange(problem.variable_count)
    if (problem.integer | (problem.lower == problem.upper))[own].all():
        # The model has finitely many points, and this one has been judged.
        return _isolating(own, x, lower, upper) or [_EMPTY]
    return []


def _isolating(variables: Indices, x: Floats, lower: Floats, upper: Floats) -> list[Restriction]:
    """Split the first variable that is not fixed into its value at x, and the rest on each side."""
    for column in variables[lower[variables] < upper[variables]].tolist():
        value = x.item(column)
        parts = [(value, value), (-math.inf, value - 1), (value + 1, math.inf)]
        return [Restriction(column, low, high) for low, high in parts]
    return []
