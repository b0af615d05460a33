"""Seeded random models of each form, solved by each method that takes the form, and by SCIP."""

from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.util.calc_var_value import calculate_variable_from_constraint

from support import assert_solves, scip_optimum, solve

SIZE = 6


def dot(coefficients, x):
    return sum(float(a) * x[j] for j, a in enumerate(coefficients))


def polytope(rng):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(SIZE), bounds=(0, 2))
    model.rows = pyo.ConstraintList()
    inside = rng.uniform(0.5, 1.5, SIZE)
    for row in rng.uniform(-2, 2, (4, SIZE)):
        model.rows.add(dot(row, model.x) <= float(row @ inside + rng.uniform(0.1, 1)))
    return model, inside


def positive_forms(rng, x, count):
    rows = rng.uniform(-1, 1, (count, SIZE))
    return [dot(row, x) + float(0.5 - 2 * np.minimum(row, 0).sum()) for row in rows]


def signed_forms(rng, x, count):
    return [dot(row, x) - float(row.sum()) for row in rng.uniform(-1, 1, (count, SIZE))]


def expanded(matrix, x):
    return sum(float(matrix[i, j]) * x[i] * x[j] for i in range(SIZE) for j in range(SIZE))


def powers_and_logs(rng, x):
    a, b, c = positive_forms(rng, x, 3)
    return 2 * a**0.6 + 3 * pyo.sqrt(b) + 2 * pyo.log(c) + dot(rng.uniform(-0.3, 0.3, SIZE), x)


def minus_squares_and_exp(rng, x):
    a, b, c = signed_forms(rng, x, 3)
    return dot(rng.uniform(-1, 1, SIZE), x) - a**2 - 0.5 * b * b - pyo.exp(0.5 * c)


def expanded_concave_quadratic(rng, x):
    factor = rng.integers(-2, 3, (2, SIZE))
    return dot(rng.uniform(-4, 4, SIZE), x) - expanded(factor.T @ factor, x)


def product(rng, x):
    return pyo.prod(positive_forms(rng, x, 3))


def monomial(rng, x):
    a, b = positive_forms(rng, x, 2)
    return a**1.5 * b**0.7


def minus_norm(rng, x):
    a, b = signed_forms(rng, x, 2)
    return dot(rng.uniform(-0.3, 0.3, SIZE), x) - pyo.sqrt(a**2 + 2 * b**2 + 0.1)


def root_of_product(rng, x):
    a, b = positive_forms(rng, x, 2)
    return pyo.sqrt(a * b) + dot(rng.uniform(-0.3, 0.3, SIZE), x)


def product_of_convex_factors(rng, x):
    a, b = as_variables(x, signed_forms(rng, x, 2))
    return ((a - 3) ** 2 + 1) * (pyo.exp(0.3 * b) + a**2 + 0.5)


def convex_plus_concave(rng, x):
    a, b = as_variables(x, signed_forms(rng, x, 2))
    return sum((x[j] - 1.2) ** 2 for j in range(SIZE)) - a**2 - pyo.exp(0.5 * b)


def ratio(rng, x):
    return signed_forms(rng, x, 1)[0] / positive_forms(rng, x, 1)[0]


def indefinite_quadratic(rng, x):
    factor = rng.integers(-2, 3, (3, SIZE))
    return expanded(factor.T @ np.diag([1, 1, -1]) @ factor, x) + dot(rng.uniform(-3, 3, SIZE), x)


def as_variables(x, forms):
    """Give SCIP variables to branch on; it takes many seconds without them."""
    model = x.model()
    model.y = pyo.Var(range(len(forms)))
    model.forms = pyo.Constraint(model.y.index_set(), rule=lambda m, i: m.y[i] == forms[i])
    return list(model.y.values())


def products_of_unknown_sign(rng, x):
    a, b, c = as_variables(x, signed_forms(rng, x, 3))
    return a * b * c + a * x[0]


def polynomial(rng, x):
    (a,) = as_variables(x, signed_forms(rng, x, 1))
    return 0.1 * a**4 - 0.2 * a**3 - a**2 + 2 ** x[0] + dot(rng.uniform(-1, 1, SIZE), x)


def sum_of_ratios(rng, x):
    return ratio(rng, x) + ratio(rng, x)


QUASICONCAVE = [
    powers_and_logs,
    minus_squares_and_exp,
    expanded_concave_quadratic,
    product,
    monomial,
    minus_norm,
    root_of_product,
    product_of_convex_factors,
    convex_plus_concave,
    ratio,
]
OTHERS = [indefinite_quadratic, products_of_unknown_sign, polynomial, sum_of_ratios]
ROLES = ["minimised", "maximised", "upper_limit", "lower_limit", "definition"]


def build(form, role, seed):
    rng = np.random.default_rng([seed, len(form.__name__), len(role)])
    model, inside = polytope(rng)
    function = form(rng, model.x)
    if role in ("minimised", "integer"):
        model.objective = pyo.Objective(expr=function)
        for j in range(2 if role == "integer" else 0):
            model.x[j].domain = pyo.Integers
    elif role == "maximised":
        model.objective = pyo.Objective(expr=-function, sense=pyo.maximize)
    elif role == "definition":
        model.cost = pyo.Var()
        model.defined = pyo.Constraint(expr=model.cost == function)
        model.objective = pyo.Objective(expr=2 * model.cost)
    else:
        model.x.set_values(dict(enumerate(inside)))
        for i in getattr(model, "y", ()):
            calculate_variable_from_constraint(model.y[i], model.forms[i])
        level = pyo.value(function) - 0.2
        rows = {
            "upper_limit": function <= level,
            "lower_limit": -function >= -level,
            "equality": function == level,
        }
        model.limit = pyo.Constraint(expr=rows[role])
        model.objective = pyo.Objective(expr=dot(rng.uniform(-1, 1, SIZE), model.x))
    return model


@cache
def reference(form, role, seed):
    return scip_optimum(build(form, role, seed))


@pytest.mark.parametrize("method", ["", ".annex", ".outer", ".boxes"])
@pytest.mark.parametrize("role", ROLES)
@pytest.mark.parametrize("form", QUASICONCAVE)
def test_each_method_agrees_on_problem_p(form, role, method):
    assert_solves(build(form, role, 1), reference(form, role, 1), "polyannex" + method)


@pytest.mark.parametrize("method", ["polar", "conical", "lexmin"])
@pytest.mark.parametrize("role", ["minimised", "upper_limit"])
@pytest.mark.parametrize("form", [form for form in QUASICONCAVE if form is not convex_plus_concave])
def test_the_row_methods_agree_on_both_forms_of_problem_p(form, role, method):
    assert_solves(build(form, role, 1), reference(form, role, 1), f"polyannex.{method}")


@pytest.mark.parametrize("role", ["minimised", "upper_limit"])
@pytest.mark.parametrize("form", OTHERS)
def test_differences_of_convex_functions(form, role):
    assert_solves(build(form, role, 2), reference(form, role, 2))


@pytest.mark.parametrize("role", ["equality", "integer"])
@pytest.mark.parametrize("form", QUASICONCAVE + OTHERS)
def test_equalities_and_integers(form, role):
    assert_solves(build(form, role, 3), reference(form, role, 3))


@pytest.mark.parametrize("method", ["annex", "polar", "conical"])
def test_methods_without_duals_take_integers(method):
    optimum = reference(product, "integer", 3)
    assert_solves(build(product, "integer", 3), optimum, f"polyannex.{method}")


@pytest.mark.parametrize("method", ["annex", "outer", "polar", "conical", "lexmin", "boxes"])
@pytest.mark.parametrize("role", ["minimised", "upper_limit"])
@pytest.mark.parametrize("limit", [1, 3])
def test_bound_and_point_are_valid_at_an_iteration_limit(method, role, limit):
    optimum = reference(minus_squares_and_exp, role, 1)
    model = build(minus_squares_and_exp, role, 1)
    results = solve(model, f"polyannex.{method}", iteration_limit=limit)
    assert results.extra_info.iterations <= limit
    assert -np.inf < results.objective_bound <= optimum + 1e-5
    assert results.incumbent_objective >= optimum - 1e-5
