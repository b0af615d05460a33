"""Which ways of searching suit a structure, and which of them goes first.

The order is only a first guess, from what the model is like. `contest.py` then goes by progress.
"""

from __future__ import annotations

import enum
from typing import NamedTuple

import numpy as np

from pyomo_revconvex.algorithms.outer.value_function import ValueFunction
from pyomo_revconvex.algorithms.spatial import is_decomposable, is_separable
from pyomo_revconvex.core.context import lp_work
from pyomo_revconvex.problem import Problem, StandardProblem, Structure
from pyomo_revconvex.subsolvers import suits_conic_solver, suits_mip_solver

# In more dimensions the vertices of a polyhedron soon outnumber the boxes that cover it.
_MOST_VERTEX_DIMENSIONS = 9
# The work that a tree of boxes on the pool takes for each query. It cannot repay a cheaper LP.
_TREE_WORK = 5000
ASKED_FOR = "it was asked for"
_ONLY_VALUES = "only values of the nonconvex function are known"


class Way(enum.Enum):
    """How the large model is asked. The first two cut down the same polyhedron."""

    FIXING = "fixing the forms"
    PRICING = "pricing the forms"
    BOXES = "an LP for each box"
    MIP_PRICING = "pricing the forms with MILPs"
    PIECES = "one MILP for all boxes"
    ANNEXING = "annexing points"


class Choice(NamedTuple):
    way: Way
    reason: str
    # What a convex model is reported as, whichever way solves it.
    kind: str = ""

    @property
    def method(self) -> str:
        names = {Way.BOXES: "boxes", Way.PIECES: "boxes", Way.ANNEXING: "annex"}
        return self.kind or names.get(self.way, "outer")


def has_many_forms(problem: StandardProblem) -> bool:
    """Return whether the pool is better searched by boxes than by its vertices."""
    return len(problem.forms) > _MOST_VERTEX_DIMENSIONS and problem.parts is not None


def plan(structure: Structure) -> list[Choice]:
    """Return the ways to search, the most promising first."""
    lifted, standard = structure.lifted, structure.standard
    if region_of(structure).integer.any():
        return _with_integers(structure)
    if not isinstance(standard, StandardProblem) or standard.merges_rows:
        return [Choice(Way.BOXES, "the model is not one quasiconcave function over a convex set")]
    has_boxes = isinstance(lifted, Problem)
    count = len(standard.forms)
    if has_boxes and count > _MOST_VERTEX_DIMENSIONS and standard.parts is None:
        return [Choice(Way.BOXES, f"a polytope in {count} dimensions has too many vertices")]
    value = ValueFunction(standard)
    # Pricing asks about several vertices at once, which a tree of boxes does not have.
    ways = [Way.BOXES] * has_boxes + [Way.PRICING] * (not has_many_forms(standard))
    ways += [Way.FIXING] * (bool(value.is_capacity.any()) or has_many_forms(standard))
    matrix = standard.region.matrix
    if has_boxes and has_many_forms(standard) and lp_work(matrix.nnz, matrix.shape[0]) < _TREE_WORK:
        first = Choice(Way.BOXES, f"the model has {count} forms, and its LP is small")
    elif value.has_cost and value.is_capacity.all():
        first = Choice(Way.FIXING, "the forms are capacities, which can be fixed")
        if isinstance(lifted, Problem) and is_separable(lifted) and suits_conic_solver(lifted):
            # An interior point method has no warm start, so it gains nothing from fixed forms.
            first = Choice(Way.BOXES, "the model is convex but for the costs of its capacities")
    elif isinstance(lifted, Problem):
        first = _first_without_capacities(lifted, standard, value)
    else:
        first = Choice(Way.PRICING, _ONLY_VALUES)
    # Ways on the pool come before one that needs the large model for each of its own boxes.
    others = sorted((way for way in ways if way is not first.way), key=lambda way: way is Way.BOXES)
    return [first, *(Choice(way, way.value) for way in others)]


def ways_of(method: str, structure: Structure) -> list[Choice]:
    """Return the ways that a named method has for a model with integers, if any."""
    if method not in ("outer", "boxes") or not region_of(structure).integer.any():
        return []
    ways = _with_integers(structure)
    return [Choice(each.way, ASKED_FOR) for each in ways if each.method == method]


def region_of(structure: Structure) -> Problem:
    """Return the rows that the subproblems of a search have."""
    standard = structure.standard
    region = standard.region if isinstance(standard, StandardProblem) else structure.lifted
    assert isinstance(region, Problem)
    return region


def _with_integers(structure: Structure) -> list[Choice]:
    """Our own tree goes first: it starts at once, and each of its steps is checked."""
    standard, ways = structure.standard, []
    if isinstance(standard, StandardProblem) and standard.level is None:
        is_low = len(standard.forms) <= _MOST_VERTEX_DIMENSIONS
        ways += [Way.MIP_PRICING] * (is_low and suits_mip_solver(standard.region))
    if isinstance(structure.lifted, Problem):
        first = Choice(Way.BOXES, "the model has integer variables")
        return [first, *(Choice(way, way.value) for way in (*ways, Way.PIECES))]
    return [Choice(way, _ONLY_VALUES) for way in (*ways, Way.ANNEXING)]


def _first_without_capacities(
    lifted: Problem, standard: StandardProblem, value: ValueFunction
) -> Choice:
    count, region = len(standard.forms), standard.region
    if region.convex and not lifted.convex:
        # As differences of squares they would lose McCormick rows, which are often exact at once.
        return Choice(Way.BOXES, "the model has a sum of products")
    if standard.level is None and suits_conic_solver(region) and not has_many_forms(standard):
        # A price changes only the cost, whereas a cutoff would turn that into a cone.
        return Choice(Way.PRICING, f"one quasiconcave function of {count} forms over a convex set")
    if region.convex:
        # A plane is worth having only once its tangents have settled; a box can be split before.
        return Choice(Way.BOXES, "the model has convex parts beside the nonconvex one")
    # Against a linear cost a root tends to end at a bound, where its secant is exact.
    has_ranges = np.isfinite((region.upper - region.lower)[value.columns]).all()
    has_corners = value.has_cost and has_ranges and len(standard.domain[1]) > 0
    if is_separable(lifted) and (has_corners or is_decomposable(lifted)):
        return Choice(Way.BOXES, "the objective is a sum of concave functions of bounded forms")
    if has_many_forms(standard):
        way = Way.FIXING if value.has_cost else Way.BOXES
        return Choice(way, f"a polytope in {count} dimensions has too many vertices")
    return Choice(Way.PRICING, f"one quasiconcave function of {count} forms over a polyhedron")
