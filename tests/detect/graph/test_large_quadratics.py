"""Quadratics of many terms: what is proved convex, and that no spelling changes their value."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array, diags

from pyomo_revconvex import UnsupportedModelError, analyze
from pyomo_revconvex.detect.graph import quadratics
from pyomo_revconvex.detect.graph.factoring import cholesky_rows
from support import assert_solves, solve

COUNT = 70
SPELLINGS = {
    "full": lambda q, x: sum(q[i][j] * x[i] * x[j] for i in x for j in x),
    "weight last": lambda q, x: sum(x[i] * x[j] * q[i][j] for i in x for j in x),
    "nested": lambda q, x: sum(x[i] * sum(q[i][j] * x[j] for j in x) for i in x),
    "triangle": lambda q, x: (
        sum(q[i][i] * x[i] ** 2 for i in x)
        + 2 * sum(q[i][j] * x[i] * x[j] for i in x for j in range(i))
    ),
}


def gram(seed, count, rank, decades=0):
    rng = np.random.default_rng(seed)
    factor = rng.normal(size=(rank, count)) * 10.0 ** rng.uniform(-decades, decades, count)
    return factor.T @ factor


def differences(count):
    """A sparse and singular matrix: that of the squares of the steps along a path."""
    steps = diags([-np.ones(count - 1), np.ones(count - 1)], [0, 1], (count - 1, count))
    return csr_array(steps.T @ steps)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 99), st.integers(2, 40), st.integers(1, 50), st.integers(0, 6))
def test_a_semidefinite_matrix_is_factored_in_any_units(seed, count, rank, decades):
    matrix = gram(seed, count, rank, decades)
    rows = cholesky_rows(csr_array(matrix)).toarray()
    units = np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
    assert rows.T @ rows / units == pytest.approx(matrix / units, abs=1e-11)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 99), st.integers(3, 40), st.integers(1, 9))
def test_a_slightly_indefinite_matrix_is_not(seed, count, decades):
    values, vectors = np.linalg.eigh(gram(seed, count, 2 * count))
    values[0] = -values[-1] * 10.0**-decades
    assert cholesky_rows(csr_array(vectors * values @ vectors.T)) is None


def test_a_sparse_matrix_keeps_a_sparse_factor():
    matrix = differences(3000)
    rows = cholesky_rows(matrix)
    assert rows.shape[0] == 2999
    assert rows.nnz < 4 * 3000
    assert abs(rows.T @ rows - matrix).max() < 1e-12
    assert cholesky_rows(csr_array(matrix - 1e-7 * diags(np.ones(3000)))) is None


def with_quadratic(matrix, spelling="full"):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(matrix)))
    model.risk = pyo.Expression(expr=SPELLINGS[spelling](matrix.tolist(), model.x))
    return model


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_the_least_variance_is_found_in_one_solve(spelling, sense):
    matrix = gram(1, COUNT, 2 * COUNT)
    model = with_quadratic(matrix, spelling)
    model.whole = pyo.Constraint(expr=sum(model.x.values()) == 1)
    model.cost = pyo.Objective(expr=int(sense) * model.risk, sense=sense)
    weights = np.linalg.solve(matrix, np.ones(COUNT))
    results = assert_solves(model, int(sense) / weights.sum())
    assert (results.extra_info.method, results.extra_info.subproblems) == ("convex", 1)
    assert [x.value for x in model.x.values()] == pytest.approx(weights / weights.sum(), abs=1e-8)


def test_a_dense_quadratic_as_a_row():
    matrix, gains = gram(2, COUNT, 2 * COUNT), np.linspace(1, 2, COUNT)
    model = with_quadratic(matrix)
    model.limit = pyo.Constraint(expr=model.risk <= 9)
    model.cost = pyo.Objective(expr=sum(float(gains[i]) * x for i, x in model.x.items()))
    assert_solves(model, -3 * np.sqrt(gains @ np.linalg.solve(matrix, gains)))


def test_a_fixed_variable_and_a_mutable_weight_count_as_numbers():
    matrix = gram(3, COUNT, 2 * COUNT)
    model = with_quadratic(matrix)
    model.x[0].fix(2)
    model.weight = pyo.Param(initialize=5, mutable=True)
    model.cost = pyo.Objective(expr=model.weight * model.risk)
    assert_solves(model, 5 * 4 / np.linalg.inv(matrix)[0, 0])


def test_one_concave_direction_in_a_dense_quadratic_has_rank_one():
    model = with_quadratic(np.eye(COUNT) - 2 * np.ones((COUNT, COUNT)) / COUNT)
    for x in model.x.values():
        x.bounds = 0, 1
    model.cost = pyo.Objective(expr=model.risk)
    assert analyze(model).rank == 1
    assert_solves(model, -COUNT)


def test_only_a_nonconvex_quadratic_has_a_limit(monkeypatch):
    monkeypatch.setattr(quadratics, "_LARGEST_BLOCK", COUNT - 1)
    matrix = gram(4, COUNT, 2 * COUNT)
    convex, bilinear = with_quadratic(matrix), with_quadratic(matrix - np.diag(matrix.diagonal()))
    for model in (convex, bilinear):
        model.cost = pyo.Objective(expr=model.risk)
    assert_solves(convex, 0)
    with pytest.raises(UnsupportedModelError, match=r"'cost'.*70 variables is not convex"):
        solve(bilinear)
