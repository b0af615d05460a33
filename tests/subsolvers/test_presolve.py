"""Substituting out defined columns keeps the optimum, and postsolve restores their values."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array

from pyomo_revconvex.core.context import Context
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.subsolvers import SupportProgram
from pyomo_revconvex.subsolvers.presolve import Presolve
from support import linear_problem


@given(st.integers(0, 10_000))
def test_the_reduced_lp_has_the_optimum_of_the_whole(seed):
    """Columns 4 and 5 name forms, whose bounds may bind, and 6 names the negative of 5."""
    rng = np.random.default_rng(seed)
    matrix = np.zeros((5, 7))
    matrix[:4, :4] = rng.integers(-3, 4, (4, 4))
    matrix[[2, 3, 4, 4], [4, 5, 5, 6]] = -2, 1, 1, 1
    matrix[0, 4] = rng.choice([0, 0, 1])
    reach = np.concatenate([np.ones(4), rng.choice([0.5, 20, np.inf], 3)])
    limits = np.array([-np.inf, -1, 0.5, 0, 0]), np.array([1, 1, 0.5, 0, 0])
    cost, weights, forms = rng.normal(size=7), rng.normal(size=2), np.array([4, 6])
    problem = Problem(
        cost, 1.0, csr_array(matrix), *limits, -reach, reach, np.zeros(7, bool), 4, np.arange(7)
    )
    objective = np.zeros(7)
    objective[forms] = weights
    rows = [LinearConstraint(matrix, *limits), LinearConstraint(cost, ub=0.5)]
    known = milp(objective, constraints=rows, bounds=Bounds(-reach, reach))
    with np.errstate(invalid="ignore"):
        solution = SupportProgram(problem, forms, Context()).lowest(weights, 1.5, 0.0)
    assert solution.is_optimal == known.success
    if known.success:
        assert solution.bound == pytest.approx(known.fun, abs=1e-6)
        assert objective @ solution.x == pytest.approx(known.fun, abs=1e-6)
        assert np.clip(matrix @ solution.x, *limits) == pytest.approx(matrix @ solution.x, abs=1e-7)


def with_a_total(most=np.inf, row_upper=1, integer=()):
    """Minimise t, where t - 2 x - 3 y is at least 1, and x + y at least 5."""
    rows = [[-2, -3, 1], [1, 1, 0]], [1, 5], [row_upper, np.inf]
    return linear_problem([0, 0, 1], *rows, [0, 0, -np.inf], [4, 4, most], integer)


def presolved(*arguments):
    with np.errstate(all="ignore"):
        return Presolve(*arguments)


@pytest.mark.parametrize("row_upper", [1, np.inf])
def test_presolve_moves_the_cost_of_a_total_onto_its_parts(row_upper):
    presolve = presolved(with_a_total(row_upper=row_upper))
    reduced = presolve.problem()
    assert (reduced.cost.tolist(), reduced.offset) == ([2, 3, 0], 1)
    assert reduced.matrix.toarray().tolist() == [[1, 1, 0]]
    assert presolve.postsolve(np.array([4.0, 1, 0])).tolist() == [4, 1, 12]


@pytest.mark.parametrize("options", [{"most": 13}, {"integer": [2]}])
def test_presolve_keeps_a_total_that_is_whole_or_whose_bound_may_bind(options):
    assert presolved(with_a_total(**options)).levels == []


def test_the_row_of_a_named_column_takes_over_its_bound():
    presolve = presolved(with_a_total(most=13), np.array([2]))
    weights, constants = presolve.expressions(np.array([2]))
    assert (weights.tolist(), constants.tolist()) == ([[2, 3, 0]], [1])
    reduced = presolve.problem()
    assert (reduced.matrix.toarray()[0].tolist(), reduced.row_lower[0]) == ([-2, -3, 0], -12)


def test_an_inequality_defines_no_column_if_the_cost_may_change():
    assert presolved(with_a_total(row_upper=np.inf), np.array([2])).levels == []
