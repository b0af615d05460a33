"""Choosing methods from the structure."""

from __future__ import annotations

import math
from typing import NamedTuple

from pyomo_revconvex.methods.boxes import is_decomposable, is_separable
from pyomo_revconvex.problem import Problem, StandardProblem, Structure

# Beyond these dimensions the vertices outnumber the boxes.
_MOST_OUTER_DIMENSIONS = 8
_MOST_OUTER_DIMENSIONS_WITH_LINEAR_PART = 7
# Some ten times what outer approximation takes on the hardest benchmark models.
_ITERATIONS_PER_SQUARED_DIMENSION = 200
# With convex parts a cut takes many LPs, and `boxes` is close behind: it is as quick in fewer
# dimensions than these, and takes over after about twice the usual iterations.
_FEWEST_WITH_CONVEX_PARTS, _FEWEST_SEPARABLE_WITH_CONVEX_PARTS = 3, 5
_ITERATIONS_WITH_CONVEX_PARTS = 8


class Choice(NamedTuple):
    method: str
    reason: str
    # The iterations after which the next method takes over.
    patience: float = math.inf


def plan(structure: Structure) -> list[Choice]:
    """Return the methods to run in turn; a later one takes over if an earlier one gives up."""
    lifted, standard = structure.lifted, structure.standard
    if isinstance(standard, StandardProblem) and not isinstance(lifted, Problem):
        method = "annex" if standard.region.integer.any() else "outer"
        return [Choice(method, "only values of the nonconvex function are known")]
    if not isinstance(standard, StandardProblem) or standard.merges_rows:
        return [Choice("boxes", "the model is not one quasiconcave function over a convex set")]
    region, dimensions = standard.region, len(standard.forms)
    if region.integer.any():
        return [Choice("boxes", "the model has integer variables")]
    assert isinstance(lifted, Problem)
    if region.convex and not lifted.convex:
        # As differences of squares they would lose McCormick rows, which are often exact at once.
        return [Choice("boxes", "the model has a sum of products")]
    if region.convex and dimensions < (
        _FEWEST_SEPARABLE_WITH_CONVEX_PARTS if is_separable(lifted) else _FEWEST_WITH_CONVEX_PARTS
    ):
        return [Choice("boxes", "the model has convex parts beside a nonconvex one of few forms")]
    if is_separable(lifted) and not _prefers_outer(lifted, standard):
        return [Choice("boxes", "the objective is a sum of concave functions of single forms")]
    most = (
        _MOST_OUTER_DIMENSIONS_WITH_LINEAR_PART
        if standard.has_linear_part
        else _MOST_OUTER_DIMENSIONS
    )
    if dimensions > most:
        return [Choice("boxes", f"a polytope in {dimensions} dimensions has too many vertices")]
    kind, patience = "polyhedron", _ITERATIONS_PER_SQUARED_DIMENSION
    if region.convex:
        kind, patience = "convex set", _ITERATIONS_WITH_CONVEX_PARTS
    return [
        Choice(
            "outer",
            f"one quasiconcave function of {dimensions} forms over a {kind}",
            patience * dimensions**2,
        ),
        Choice("boxes", "outer approximation could not finish"),
    ]


def _prefers_outer(lifted: Problem, problem: StandardProblem) -> bool:
    """Return whether a separable objective takes far fewer LPs by outer approximation.

    That is so where its slopes are moderate. At the edge of a root's or a logarithm's domain they
    are not, and there the optimum tends to be in a corner, where secants are exact. A wide LP
    that `boxes` can decompose is slow in any other method.
    """
    is_smooth = not len(problem.domain[1])
    is_small = len(problem.forms) <= _MOST_OUTER_DIMENSIONS_WITH_LINEAR_PART
    return is_smooth and is_small and not is_decomposable(lifted)
