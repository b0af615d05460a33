"""Products that are stated by binaries and linear rows, and those that must stay terms."""

import pyomo.environ as pyo
import pytest

from pyomo_revconvex import analyze, parameters
from pyomo_revconvex.portfolio import METHODS
from support import FREE, POSITIVE, assert_solves, plane


def with_integer(objective, *rows, x=(0, 1), y=(0, 4)):
    model = plane(objective, *rows, x=x, y=y)
    model.x.domain = pyo.Integers
    return model


def one_way(objective=lambda x, y: -2 * x - 3 * y, *rows, **bounds):
    return plane(objective, lambda x, y: x * y == 0, *rows, **bounds)


def chain():
    model = with_integer(lambda x, y: y)
    model.on = pyo.Var(within=pyo.Binary)
    model.objective.expr = model.x + model.on + model.y - 2 * model.x * model.on * model.y
    return model


def shared():
    model = plane(lambda x, y: x)
    model.on = pyo.Var(range(6), within=pyo.Binary)
    rates = (-1, 2, -0.5, 1, 3, -0.125)
    model.objective.expr = sum(on + rates[k] * on * model.x for k, on in model.on.items())
    return model


def summed():
    model = plane(lambda x, y: x)
    model.u, model.v = pyo.Var(bounds=(0, 2)), pyo.Var(bounds=(0, 3))
    model.rows.add(model.x * model.y + 2 * model.u * model.v == 0)
    model.objective.expr = -model.x - 2 * model.y - model.u - model.v
    return model


BOTH = {"x": (-2, 4), "y": (-3, 5)}
LINEAR = {
    "zero": (one_way, -12),
    "zero, either sign": (lambda: one_way(lambda x, y: x + y, **BOTH), -3),
    "at most zero": (lambda: plane(lambda x, y: -x - y, lambda x, y: x * y <= 0, **BOTH), -5),
    "at least zero": (lambda: plane(lambda x, y: x - y, lambda x, y: x * y >= 0, **BOTH), -5),
    "zero, and in the cost": (lambda: one_way(lambda x, y: -x * y - x), -4),
    "bounds from a row": (
        lambda: one_way(lambda x, y: -x - y, lambda x, y: x + 2 * y <= 6, x=POSITIVE, y=POSITIVE),
        -6,
    ),
    "large units": (lambda: one_way(x=(0, 4e9), y=(0, 4e9)), -12e9),
    "sum": (summed, -11),
    "binary": (lambda: with_integer(lambda x, y: 3 * x + y - 2 * x * y), -1),
    "complement": (lambda: with_integer(lambda x, y: x - y, lambda x, y: (1 - x) * y <= 2), -3),
    "shared factor": (shared, -4),
    "integer": (
        lambda: with_integer(lambda x, y: x + y, lambda x, y: x * y == 7, x=(-2, 9)),
        16 / 3,
    ),
    "chain": (chain, -2),
    "infeasible": (lambda: one_way(x=(1, 4), y=(1, 4)), "infeasible"),
}


@pytest.mark.parametrize("many_integers", [0, parameters.MANY_INTEGERS])
@pytest.mark.parametrize("name", LINEAR)
def test_a_product_with_a_linear_form_adds_no_rank(name, many_integers, monkeypatch):
    monkeypatch.setattr(parameters, "MANY_INTEGERS", many_integers)
    build, optimum = LINEAR[name]
    if optimum != "infeasible":
        analysis = analyze(build())
        assert (analysis.method, analysis.rank) == ("linear", 0)
    assert_solves(build(), optimum)


def _near_three(x, y):
    return (x - 3) ** 2 + (y - 2) ** 2


TERMS = {
    "no bounds": (lambda: one_way(_near_three, x=POSITIVE, y=POSITIVE), 4),
    "a huge big-M": (
        lambda: one_way(lambda x, y: x + 2 * y, lambda x, y: x + y >= 3, x=(0, 1e12), y=(0, 1e12)),
        3,
    ),
    "a wide integer": (
        lambda: with_integer(lambda x, y: x + y, lambda x, y: x * y == 7, x=(0, 99)),
        16 / 3,
    ),
    "the value counts": (lambda: plane(lambda x, y: x * y, lambda x, y: x * y <= 0, **BOTH), -12),
    "not zero": (lambda: plane(lambda x, y: -x - y, lambda x, y: x * y <= 1), -4.25),
}


@pytest.mark.parametrize("name", TERMS)
def test_other_products_stay_terms(name):
    build, optimum = TERMS[name]
    assert analyze(build()).rank > 0
    assert_solves(build(), optimum)


def test_a_convex_quadratic_of_binaries_stays_convex():
    model = with_integer(lambda x, y: x * x + 2 * x * y + 2 * y * y - 6 * y - x)
    assert analyze(model).method == "convex"
    assert_solves(model, -4.5)


def test_a_product_that_is_zero_within_the_tolerance_is_not_infeasible():
    model = one_way(lambda x, y: x + y, x=(1e-5, 4), y=(1e-5, 4))
    assert_solves(model, 2e-5)


def test_a_model_with_a_linear_form_may_be_unbounded():
    model = one_way()
    model.z = pyo.Var(bounds=FREE)
    model.objective.expr += model.z
    assert_solves(model, "unbounded")


@pytest.mark.parametrize("method", METHODS)
def test_each_named_method_takes_a_linear_form(method):
    assert_solves(one_way(), -12, f"polyannex.{method}")


def test_prices_are_those_of_the_rows_as_written():
    model = one_way(lambda x, y: -2 * x - 3 * y, lambda x, y: x + y <= 3)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory("polyannex").solve(model)
    assert model.dual[model.rows[2]] == pytest.approx(-3)


@pytest.mark.parametrize("name", ["zero", "binary", "integer"])
def test_the_standard_form_has_the_same_optimum(name):
    build, optimum = LINEAR[name]
    copy = pyo.TransformationFactory("revconvex.standard_form").create_using(build())
    assert_solves(copy, optimum)


@pytest.mark.parametrize(("most", "rank", "optimum"), [(1, 1, -1), (3, 2, -7)])
def test_beside_other_terms_only_a_binary_is_taken(most, rank, optimum):
    model = with_integer(lambda x, y: x + pyo.sqrt(y) - x * y, x=(0, most))
    assert analyze(model).rank == rank
    assert_solves(model, optimum)
