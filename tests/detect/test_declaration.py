"""A function that the user declares: solved from its values, and held to its declaration."""

import itertools
import math
import re
from functools import partial

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

from pyomo_revconvex import DeclaredFunction, UnsupportedModelError
from support import FREE, POSITIVE, assert_solves, plane, scip_optimum, solve

NAMES = ["polyannex", "polyannex.annex", "polyannex.outer"]


def declaring(function, objective, *rows, **keywords):
    """Return a model in two variables; the objective and the rows take (f, x, y)."""
    model = plane(partial(objective, function), *(partial(r, function) for r in rows), **keywords)
    model.f = function
    return model


def roots(**keywords):
    return DeclaredFunction(
        lambda a, b: 2 * math.sqrt(a) + 3 * math.sqrt(b), "concave", domain=POSITIVE, **keywords
    )


def itself(f, x, y):
    return f(x, y)


def demand(f, x, y):
    return x + y >= 5


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("monotonicity", [None, "increasing"])
def test_objective_and_the_answer_says_it_is_conditional(name, monotonicity):
    results = assert_solves(declaring(roots(monotonicity=monotonicity), itself, demand), 7, name)
    for text in (results.extra_info.message, results.solver_log):
        assert "conditional on the declaration of 'f' (concave)" in text


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("seed", range(4))
def test_best_of_several_scenarios_equals_the_best_of_their_lps(name, seed):
    random = np.random.default_rng(seed)
    forms, rows = random.normal(size=(3, 10)), random.uniform(size=(5, 10))
    slopes, fees = random.normal(size=(6, 3)), random.normal(size=6)
    cost = random.normal(size=10)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(10), bounds=(0, 2))
    x = np.array(list(model.x.values()))
    model.rows = pyo.Constraint(range(5), rule=lambda _, i: rows[i] @ x <= 3)
    model.f = DeclaredFunction(lambda *y: (slopes @ y + fees).min(), "concave")
    best = model.f(*(forms @ x))
    model.objective = pyo.Objective(expr=best + cost @ x)
    scenarios = list(zip(slopes @ forms, fees, strict=True))
    optima = [linprog(a + cost, rows, [3] * 5, bounds=(0, 2)).fun + b for a, b in scenarios]
    assert_solves(model, min(optima), name, time_limit=20)

    level = min(linprog(a, rows, [3] * 5, bounds=(0, 2)).fun + b for a, b in scenarios) + 2
    model.objective.expr = cost @ x
    model.limit = pyo.Constraint(expr=best <= level)
    lps = [linprog(cost, [*rows, a], [3] * 5 + [level - b], bounds=(0, 2)) for a, b in scenarios]
    assert_solves(model, min(lp.fun for lp in lps if lp.success), name, time_limit=20)


def test_inner_lp_is_solved_once_a_point_and_not_often():
    calls = []

    def purchase(*prices):
        calls.append(prices)
        return linprog(prices, [[-1, -2], [-3, -1]], [-4, -7], bounds=(0, 9)).fun

    function = DeclaredFunction(purchase, "concave", monotonicity="increasing", domain=POSITIVE)
    model = declaring(function, lambda f, x, y: f(x + 1, y + 1), demand)
    vertices = itertools.product([(4, 0), (2, 1), (0, 7)], [(2, 5), (5, 2), (5, 5)])
    results = solve(model)
    assert len(calls) < 300
    # The final check by Pyomo's own arithmetic repeats one.
    assert len(calls) - len(set(calls)) <= 1
    assert results.incumbent_objective == pytest.approx(min(np.dot(*pair) for pair in vertices))


@pytest.mark.parametrize("name", NAMES)
def test_quasiconcave_in_convex_arguments(name):
    product = DeclaredFunction(
        lambda a, b: a * b, "quasiconcave", monotonicity="increasing", domain=POSITIVE
    )
    model = declaring(product, lambda f, x, y: f((x - 5) ** 2 + 1, pyo.exp(y) + 1))
    assert_solves(model, 4, name)


@pytest.mark.parametrize("name", NAMES)
def test_convex_function_bounded_from_below(name):
    rows = (lambda f, x, y: f(x, y) >= 2), (lambda f, x, y: y >= 1)
    model = declaring(DeclaredFunction(math.hypot, "convex"), lambda f, x, y: x + 2 * y, *rows)
    assert_solves(model, 2 + 3**0.5, name, time_limit=20)


def test_decreasing_argument_takes_a_concave_expression():
    function = DeclaredFunction(
        lambda a, b: min(a - b, 1 - 2 * b), "concave", monotonicity=["increasing", "decreasing"]
    )
    model = declaring(function, lambda f, x, y: f(x, pyo.sqrt(y)) + y)
    pieces = (lambda x, y: x - pyo.sqrt(y) + y), (lambda x, y: 1 - 2 * pyo.sqrt(y) + y + x / 9)
    assert_solves(model, min(scip_optimum(plane(piece)) for piece in pieces))


def test_integer_variables():
    model = declaring(roots(), itself, lambda f, x, y: 2 * x + 2 * y >= 9, domain=pyo.Integers)
    assert assert_solves(model, 7).extra_info.method == "outer"


@pytest.mark.parametrize("name", NAMES)
def test_the_domain_is_a_constraint_and_is_never_left(name):
    def function(a, b):
        assert 1 <= a <= 3
        return a - b * b

    declared = DeclaredFunction(function, "concave", domain=[(1, 3), None])
    assert_solves(declaring(declared, lambda f, x, y: f(x - y, y)), -8, name)
    assert_solves(declaring(roots(), lambda f, x, y: f(x - 5, y)), "infeasible", name)


def test_constant_argument_and_a_defined_variable_with_a_bound():
    model = declaring(roots(), lambda f, x, y: y, lambda f, x, y: y == f(x, 4), y=POSITIVE)
    assert_solves(model, 6)


def test_the_domain_binds_where_the_value_is_only_reported():
    model = declaring(roots(), lambda f, x, y: x, lambda f, x, y: y == f(x - 1, 4), y=FREE)
    assert_solves(model, 1)


def test_clone_and_data_that_change_between_solves():
    weights = [2, 3]
    function = DeclaredFunction(lambda *y: np.sqrt(y) @ weights, "concave", domain=POSITIVE)
    original = declaring(function, itself, demand)
    copy = original.clone()
    assert_solves(copy, 7)
    weights[0] = 1
    assert_solves(copy, 5)
    assert original.x.value is None


def points_in(message):
    found = re.findall(r"f\((.*?)\)", message)
    return [tuple(map(float, text.split(","))) for text in found]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("curvature", ["concave", "quasiconcave"])
def test_wrong_curvature_is_shown_by_three_points(name, curvature):
    def bowl(a, b):
        return (a - 2) ** 2 + (b - 2) ** 2

    model = declaring(DeclaredFunction(bowl, curvature), itself)
    with pytest.raises(ValueError, match=f"'f' is declared {curvature}, but") as caught:
        solve(model, name)
    middle, *ends = points_in(str(caught.value))
    assert sum(math.dist(middle, end) for end in ends) == pytest.approx(math.dist(*ends))
    assert bowl(*middle) < max(bowl(*end) for end in ends)
    assert model.x.value is None


def test_wrong_monotonicity_is_shown_by_two_points():
    function = DeclaredFunction(
        lambda a, b: -a - b * b, "concave", monotonicity=["increasing", None]
    )
    with pytest.raises(ValueError, match="increasing in argument 1") as caught:
        solve(declaring(function, itself))
    first, second = points_in(str(caught.value))
    assert first[0] != second[0]
    assert first[1] == second[1]


@pytest.mark.parametrize(
    ("failure", "shown"),
    [
        (lambda: math.nan, "returned nan"),
        (lambda: math.inf, "returned inf"),
        (lambda: 1 / 0, "ZeroDivisionError"),
        (lambda: None, "TypeError"),
    ],
)
def test_a_failing_call_shows_its_point(failure, shown):
    function = DeclaredFunction(lambda a, b: failure() if a > 3 else a + b, "concave")
    with pytest.raises(ValueError, match=shown) as caught:
        solve(declaring(function, itself))
    assert points_in(str(caught.value))[0][0] > 3


@pytest.mark.parametrize(
    ("curvature", "objective", "row", "reason"),
    [
        ("concave", lambda f, x, y: -f(x, y), demand, "needs derivatives"),
        ("concave", lambda f, x, y: x, lambda f, x, y: f(x, y) == 1, "needs derivatives"),
        ("concave", itself, lambda f, x, y: x * y <= 1, "2 nonconvex parts"),
        ("concave", lambda f, x, y: f(x**2, y), demand, "pushed both ways"),
        ("quasiconcave", lambda f, x, y: f(x, y) + x, demand, "not proved to be concave"),
        ("quasiconcave", lambda f, x, y: -f(x, y), demand, "not proved to be concave"),
    ],
)
def test_uses_that_values_cannot_decide_are_refused(curvature, objective, row, reason):
    with pytest.raises(UnsupportedModelError, match=reason) as caught:
        solve(declaring(DeclaredFunction(min, curvature), objective, row))
    assert "boxes" not in caught.value.remedy


def test_two_rows_are_not_merged():
    rows = (lambda f, x, y: f(x, y) <= 1), (lambda f, x, y: f(y, x - 1) <= 1)
    with pytest.raises(UnsupportedModelError, match="2 nonconvex parts"):
        solve(declaring(DeclaredFunction(min, "concave"), lambda f, x, y: -x, *rows), NAMES[1])


def test_boxes_refuses_and_names_a_method_that_applies():
    with pytest.raises(UnsupportedModelError, match=r"only values of 'f'.*annex"):
        solve(declaring(roots(), itself), "polyannex.boxes")


def test_arguments_that_only_rows_bound():
    rows = (lambda f, x, y: x**2 + y**2 <= 2), (lambda f, x, y: x + y <= 1)
    assert_solves(declaring(DeclaredFunction(min, "concave"), itself, *rows, x=FREE), -(2**0.5))


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: DeclaredFunction(3, "concave"), "function"),
        (lambda: DeclaredFunction(min, "flat"), "curvature"),
        (lambda: DeclaredFunction(min, "concave", monotonicity="up"), "monotonicity"),
        (lambda: DeclaredFunction(min, "concave", monotonicity=[1, 1]), "monotonicity"),
        (lambda: DeclaredFunction(min, "concave", domain=(2, 1)), "domain"),
        (lambda: DeclaredFunction(min, "concave", domain=[(0, math.nan)]), "domain"),
        (lambda: DeclaredFunction(min, "concave", domain=[(0, 1)])(1, 2), "2 arguments"),
        (lambda: DeclaredFunction(min, "concave")("text"), "scalar expressions"),
        (lambda: DeclaredFunction(min, "concave")([1, 2]), "scalar expressions"),
        (lambda: pyo.value(roots()(-1, 1)), "outside the declared domain"),
    ],
)
def test_bad_declarations_and_calls(make, named):
    with pytest.raises((TypeError, ValueError), match=named):
        make()
