"""Singular quadratics, multiplied out, on free variables: rounding must not make them unbounded."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from pyomo_revconvex import UnsupportedModelError
from support import FREE, assert_solves, plane, solve


def least_squares(design, data, *, is_nested=False):
    """Return `|design x - data|**2` multiplied out; whole numbers keep that exact."""
    model, matrix = pyo.ConcreteModel(), (design.T @ design).tolist()
    model.x = x = pyo.Var(range(len(matrix)))
    if is_nested:
        quadratic = sum(x[i] * sum(matrix[i][j] * x[j] for j in x) for i in x)
    else:
        quadratic = sum(matrix[i][j] * x[i] * x[j] for i in x for j in x)
    linear = sum(-2 * weight * x[i] for i, weight in enumerate((data @ design).tolist()))
    model.misfit = pyo.Objective(expr=quadratic + linear + int(data @ data))
    return model


@settings(derandomize=True, deadline=None, max_examples=60)
@given(arrays(int, (2, 3), elements=st.integers(-3, 3)), st.integers(0, 3), st.booleans())
def test_two_squares_of_three_variables_reach_zero(design, decades, is_nested):
    assume(np.linalg.matrix_rank(design) == 2)
    design = design * [[1], [10**decades]]
    assert_solves(least_squares(design, np.array([1, 0]), is_nested=is_nested), 0)


@pytest.mark.parametrize("seed", range(12))
def test_rows_that_are_nearly_parallel_never_give_a_ray(seed):
    rng = np.random.default_rng(seed)
    design = rng.integers(-5, 6, (3, 6))
    design[1] = 10 ** (3 + seed % 2) * design[0] + rng.integers(-1, 2, 6)
    model = least_squares(design, np.array([3, 0, 0]), is_nested=seed % 3 == 0)
    try:
        results = solve(model, iteration_limit=20)
    except UnsupportedModelError as refusal:
        assert "no finite range" in refusal.reason  # noqa: PT017 - either end is honest
    else:
        assert results.termination_condition.name != "unbounded"
        assert results.objective_bound is None or results.objective_bound <= 1e-6


def test_a_true_slope_along_a_flat_direction_is_still_unbounded():
    model = plane(lambda x, y: 4 * x * x - 4 * x * y + y * y - x, x=FREE, y=FREE)
    assert_solves(model, "unbounded")
