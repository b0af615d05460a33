"""Which algorithms suit a model, which goes first, and how much work the others get at first.

The order is only a guess from the model's structure. `scheduler.py` then goes by progress.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_revconvex import parameters
from pyomo_revconvex.algorithms.classic.annex import Annex
from pyomo_revconvex.algorithms.flows.algorithm import Cuts
from pyomo_revconvex.algorithms.outer.loop import Benders, Outer, has_many_forms
from pyomo_revconvex.algorithms.outer.value_function import ValueFunction
from pyomo_revconvex.algorithms.periods.algorithm import Periods
from pyomo_revconvex.algorithms.piecewise.algorithm import Piecewise
from pyomo_revconvex.algorithms.spatial.algorithm import Boxes
from pyomo_revconvex.algorithms.spatial.secant import is_decomposable, is_separable
from pyomo_revconvex.core.algorithm import Algorithm
from pyomo_revconvex.core.context import lp_work
from pyomo_revconvex.functions import Univariate
from pyomo_revconvex.portfolio.registry import METHODS
from pyomo_revconvex.portfolio.scheduler import PortfolioMember
from pyomo_revconvex.problem import Problem, StandardProblem, Structure
from pyomo_revconvex.run import TooManyFormsError
from pyomo_revconvex.subsolvers import suits_conic_solver

_ONLY_VALUES = "only values of the nonconvex function are known"
_Order = list[type[Algorithm]]


def convex_kind(structure: Structure) -> str | None:
    """Return "linear" or "convex" if the model has no nonconvex term."""
    lifted = structure.lifted
    if not isinstance(lifted, Problem) or lifted.nonconvex or lifted.either_or:
        return None
    return "convex" if lifted.convex else "linear"


def applicable(structure: Structure) -> list[str]:
    """Return the names of the algorithms that start on a model. One may still miss a range."""
    is_convex = convex_kind(structure)
    return [name for name, each in METHODS.items() if is_convex or not each.refusal(structure)]


def first_choice(structure: Structure) -> tuple[str, str]:
    """Return the name of what would run first, and the reason for it."""
    if kind := convex_kind(structure):
        return kind, f"the model is {kind}"
    order, reason = choose(structure)
    return order[0].name, reason


def choose(structure: Structure) -> tuple[_Order, str]:
    """Return the algorithms for a nonconvex model, the most promising first, and why that one."""
    order, reason = _without_cuts(structure)
    if structure.rank > parameters.HIGH_RANK and {Benders, Boxes} <= set(order):
        order, reason = [Boxes], f"the nonconvex rank is {structure.rank}"
    if reason_for_periods := _why_periods(structure, order):
        return [Periods, *order], reason_for_periods
    if Cuts.suits(structure):
        lifted, most = structure.lifted, parameters.MOST_COLUMNS_PER_SQUARED_RANK
        assert isinstance(lifted, Problem)
        if is_separable(lifted) and len(lifted.cost) > most * structure.rank**2:
            # A few long sums give dense cuts, which slow the LPs more than they shrink the tree.
            return [*order, Cuts], reason
        extra = [] if Piecewise in order else [Piecewise]
        return [Cuts, *order, *extra], "the model has many concave terms of sums or flows"
    if order == [Boxes] and _has_many_bends(structure):
        return [Piecewise, Boxes], "the model has many curves with an inflection"
    return order, reason


def gains_by_exchange(structure: Structure) -> bool:
    """Return whether the model goes to an algorithm that needs its terms in the objective."""
    return not convex_kind(structure) and choose(structure)[0][0] in (Benders, Periods, Cuts)


def _has_many_bends(structure: Structure) -> bool:
    """Return whether most of many terms are curves with an inflection, such as S-curves."""
    lifted = structure.lifted
    assert isinstance(lifted, Problem)
    count = sum(
        isinstance(function, Univariate)
        and bool(function.breaks_in((lifted.lower[args[0]], lifted.upper[args[0]])))
        for function, _, args, _ in lifted.nonconvex
    )
    return count > max(parameters.MOST_VERTEX_DIMENSIONS, len(lifted.nonconvex) / 2)


def _why_periods(structure: Structure, order: _Order) -> str | None:
    """Return why Benders decomposition on all linking columns goes first, if it does."""
    standard = structure.standard
    is_first = order[0] is Benders
    if (
        is_first
        and isinstance(standard, StandardProblem)
        and ValueFunction(standard).is_capacity.all()
    ):
        return None
    count = Periods.period_count(structure)
    if count > 1:
        return f"the model falls into {count} periods once its capacities are fixed"
    is_high = structure.rank > parameters.MOST_VERTEX_DIMENSIONS
    if count and is_high and order == [Boxes]:
        return "a few capacities link all the rows of the model"
    return None


def _without_cuts(structure: Structure) -> tuple[_Order, str]:
    lifted, standard = structure.lifted, structure.standard
    if _region_of(structure).integer.any():
        outer: _Order = [] if Outer.refusal(structure) else [Outer]
        if isinstance(lifted, Problem):
            # Our own tree starts at once, and each of its steps is checked.
            return [Boxes, *outer, Piecewise], "the model has integer variables"
        return [*outer, Annex], _ONLY_VALUES
    if not isinstance(standard, StandardProblem) or standard.merges_rows:
        if isinstance(lifted, Problem) and lifted.has_only_concave_costs:
            return [Boxes], f"the objective is a sum of {len(lifted.nonconvex)} concave terms"
        if isinstance(standard, TooManyFormsError):
            return [Boxes], "the model is quasiconcave, but has too many forms for other methods"
        return [Boxes], "the model is not one quasiconcave function over a convex set"
    count, value = len(standard.forms), ValueFunction(standard)
    has_boxes, is_high = isinstance(lifted, Problem), has_many_forms(standard)
    if has_boxes and count > parameters.MOST_VERTEX_DIMENSIONS and not is_high:
        return [Boxes], f"a polytope in {count} dimensions has too many vertices"
    # Outer approximation cuts off several vertices at once, which a master of boxes does not have.
    suited: _Order = [] if is_high else [Outer]
    suited += [Benders] if is_high or value.is_capacity.any() else []
    suited += [Boxes] if has_boxes else []
    first, reason = _first_on_problem_p(lifted, standard, value)
    return [first, *(each for each in suited if each is not first)], reason


def portfolio_of(structure: Structure, order: _Order, reason: str) -> list[PortfolioMember]:
    """Return the members for these algorithms, each with the work expected of its start."""
    region, rank = _region_of(structure), structure.rank
    # From no basis, the simplex method takes about a pivot for each row.
    cold = lp_work(region.matrix.nnz, len(region.row_lower))
    # Beyond the LPs for the ranges of its forms: an algorithm's start, and its first share.
    starts: dict[type[Algorithm], tuple[float, float]] = {
        Boxes: (parameters.ROOT_LPS_PER_FORM * rank * cold, parameters.BOXES_FIRST_SHARE),
        Piecewise: (2 * parameters.FIRST_MILPS - rank * cold, parameters.FIRST_SHARE),
        # Its gap says little until it ends, so it waits for the others to give up.
        Annex: (math.inf, 0.0),
    }
    if region.integer.any():
        starts[Outer] = parameters.FIRST_MILPS, parameters.MILP_OUTER_FIRST_SHARE
    elif region.convex and Outer in order[1:]:
        # Each of its queries then takes rounds of tangents.
        starts[Outer] = parameters.ROOT_LPS_PER_FORM * rank * cold, parameters.FIRST_SHARE
    members = []
    for algorithm in order:
        extra, share = starts.get(algorithm, (0.0, parameters.FIRST_SHARE))
        if order[0] in (Cuts, Periods):
            share = min(share, parameters.BOXES_FIRST_SHARE)
        start_up = parameters.SET_UP + (parameters.FEWEST_STEPS + rank) * cold + extra
        members.append(PortfolioMember(algorithm, reason, start_up, share))
        if algorithm is Piecewise and Outer in order:
            # On a large model it seldom beats outer approximation, so its first turn comes late.
            members[-1].credit = -parameters.PIECEWISE_DELAY_LPS * cold
    return members


def _region_of(structure: Structure) -> Problem:
    standard = structure.standard
    region = standard.region if isinstance(standard, StandardProblem) else structure.lifted
    assert isinstance(region, Problem)
    return region


def _first_on_problem_p(
    lifted: object, standard: StandardProblem, value: ValueFunction
) -> tuple[type[Algorithm], str]:
    count, region, is_high = len(standard.forms), standard.region, has_many_forms(standard)
    has_capacities = value.has_cost and value.is_capacity.all()
    if not isinstance(lifted, Problem):
        return (Benders, "the forms are capacities") if has_capacities else (Outer, _ONLY_VALUES)
    if has_capacities and is_separable(lifted) and suits_conic_solver(lifted):
        # An interior point method has no warm start, so it gains nothing from fixed forms.
        return Boxes, "the model is convex but for the costs of its capacities"
    if has_capacities:
        return Benders, "the forms are capacities, which can be fixed"
    if region.convex and not lifted.convex:
        # As differences of squares they would lose McCormick rows, which are often exact at once.
        return Boxes, "the model has a sum of products"
    if standard.level is None and suits_conic_solver(region) and not is_high:
        # A price changes only the cost, whereas a cutoff would turn that into a cone.
        return Outer, f"one quasiconcave function of {count} forms over a convex set"
    if region.convex:
        # A cut is worth having only once its tangents have settled; a box can be split before.
        return Boxes, "the model has convex parts beside the nonconvex one"
    # Against a linear cost a root tends to end at a bound, where its secant is exact.
    has_ranges = np.isfinite((region.upper - region.lower)[value.columns]).all()
    has_corners = value.has_cost and has_ranges and len(standard.domain[1]) > 0
    if is_separable(lifted) and (has_corners or is_decomposable(lifted)):
        return Boxes, "the objective is a sum of concave functions of bounded forms"
    if is_high and value.has_cost:
        return Benders, f"a polytope in {count} dimensions has too many vertices"
    if is_high:
        return Boxes, f"a polytope in {count} dimensions has too many vertices"
    return Outer, f"one quasiconcave function of {count} forms over a polyhedron"
