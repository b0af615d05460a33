"""Tiny models that break a textbook assumption; each optimum has a closed form."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.core.expr import MaxExpression, MinExpression

from pyomo_revconvex import UnsupportedModelError
from support import FREE, POSITIVE, assert_solves, plane

CASES = {
    "slack row": (lambda: plane(lambda x, y: -x - y, lambda x, y: x**2 + y**2 >= 1), -8),
    "one feasible point": (lambda: plane(lambda x, y: x + y, lambda x, y: x**2 + y**2 >= 32), 8),
    "just infeasible": (
        lambda: plane(lambda x, y: x + y, lambda x, y: x**2 + y**2 >= 32.01),
        "infeasible",
    ),
    "linear part infeasible": (
        lambda: plane(lambda x, y: -(x**2), lambda x, y: x + y >= 9),
        "infeasible",
    ),
    "flat region": (lambda: plane(lambda x, y: -(x**2) - 2 * y**2, lambda x, y: x + y == 3), -18),
    "region is a point": (lambda: plane(lambda x, y: x * y, x=(2, 2), y=(3, 3)), 6),
    "factor reaches zero": (
        lambda: plane(lambda x, y: (x + y - 1) * (x + 2), lambda x, y: x + y >= 1),
        0,
    ),
    "negative factors": (lambda: plane(lambda x, y: (x - 5) * (y - 6), lambda x, y: x + y <= 5), 5),
    "root at zero": (lambda: plane(lambda x, y: 3 * x**0.5 + y, lambda x, y: x + y >= 4), 4),
    "root of a form at zero": (
        lambda: plane(lambda x, y: 9 * (0.1 * x + 0.7 * y - 0.3) ** 0.5 + x),
        0,
    ),
    "domain is the only bound": (
        lambda: plane(lambda x, y: pyo.sqrt(x) + y, lambda x, y: x + y >= 2, x=(None, 9)),
        math.sqrt(2),
    ),
    "domain is empty": (lambda: plane(lambda x, y: pyo.sqrt(x) + y, x=(-3, -1)), "infeasible"),
    "unbounded region": (
        lambda: plane(
            lambda x, y: 2 * pyo.sqrt(x) + pyo.log(1 + y),
            lambda x, y: x + y >= 9,
            x=POSITIVE,
            y=POSITIVE,
        ),
        math.log(10),
    ),
    "free variables": (
        lambda: plane(
            lambda x, y: (x - 0.5) ** 2 + y**2, lambda x, y: x**2 + y**2 >= 4, x=FREE, y=FREE
        ),
        2.25,
    ),
    "huge": (
        lambda: plane(
            lambda x, y: 4e9 * (x / 1e6) ** 0.6 + 3e3 * y,
            lambda x, y: x + y >= 4e6,
            x=(0, 4e6),
            y=(0, 4e6),
        ),
        4e9 * 4**0.6,
    ),
    "tiny": (
        lambda: plane(
            lambda x, y: 1e5 * (2 * x + y),
            lambda x, y: x**2 + y**2 >= 9e-10,
            x=(0, 4e-5),
            y=(0, 4e-5),
        ),
        3,
    ),
    "either or": (
        lambda: plane(lambda x, y: x + 2 * y, lambda x, y: MinExpression((3 - x, 1 - y)) <= 0),
        2,
    ),
}

BEYOND_P = {
    "linear": (lambda: plane(lambda x, y: x + 2 * y, lambda x, y: x + y >= 5), 6),
    "linear unbounded": (lambda: plane(lambda x, y: y - x, x=POSITIVE), "unbounded"),
    "integer unbounded": (
        lambda: plane(lambda x, y: y - x, x=POSITIVE, domain=pyo.Integers),
        "unbounded",
    ),
    "convex": (lambda: plane(lambda x, y: (x - 5) ** 2 + pyo.exp(y)), 2),
    "convex and free": (lambda: plane(lambda x, y: x**2 - 600 * x + y**4, x=FREE, y=FREE), -90000),
    "convex unbounded": (lambda: plane(lambda x, y: y**2 - pyo.log(x), x=(1, None)), "unbounded"),
    "piecewise linear": (
        lambda: plane(lambda x, y: MaxExpression((x - 1, 2 - x)) + abs(y - 5)),
        1.5,
    ),
    "cone": (lambda: plane(lambda x, y: y, lambda x, y: (x - 7) ** 2 + 16 <= y**2, y=POSITIVE), 5),
    "entropy": (lambda: plane(lambda x, y: x * pyo.log(x) + y, x=(0.01, 4)), -1 / math.e),
    "concave unbounded": (lambda: plane(lambda x, y: y + 9 * x - x**2, x=POSITIVE), "unbounded"),
    "bilinear unbounded": (lambda: plane(lambda x, y: -x * y, x=POSITIVE, y=POSITIVE), "unbounded"),
    "relaxation unbounded": (
        lambda: plane(lambda x, y: -x, lambda x, y: x * y <= 6, x=POSITIVE, y=(2, 5)),
        -3,
    ),
    "factor changes sign": (lambda: plane(lambda x, y: (x - 1) * (y - 2)), -6),
    "maximised product": (
        lambda: plane(lambda x, y: x * y, lambda x, y: x + 2 * y <= 4, sense=pyo.maximize),
        2,
    ),
    "circle": (lambda: plane(lambda x, y: 2 * x + y, lambda x, y: x**2 + y**2 == 9), 3),
    "integers": (
        lambda: plane(
            lambda x, y: 3 * x + 2 * y, lambda x, y: x**2 + y**2 >= 18, domain=pyo.Integers
        ),
        14,
    ),
    "free polynomial": (lambda: plane(lambda x, y: x**4 - 8 * x**2 + y, x=FREE), -16),
    "complementarity": (
        lambda: plane(
            lambda x, y: (x - 2) ** 2 + (y - 3) ** 2,
            lambda x, y: x * y == 0,
            x=POSITIVE,
            y=POSITIVE,
        ),
        4,
    ),
    "root of an unsigned product": (
        lambda: plane(lambda x, y: -pyo.sqrt(x * y) * 2, x=(-4, 1), y=(-4, 1)),
        -8,
    ),
    "curved domain": (lambda: plane(lambda x, y: pyo.sqrt(4 - x**2 - y**2) - x), -2),
    "pole at a bound": (lambda: plane(lambda x, y: 4 / x + x + y), 4),
    "variable exponent": (lambda: plane(lambda x, y: x**y, x=(0.5, 2), y=(-1, 3)), 0.125),
}


@pytest.mark.parametrize(
    "method", ["", ".annex", ".outer", ".polar", ".conical", ".lexmin", ".boxes"]
)
@pytest.mark.parametrize("name", CASES)
def test_every_method(name, method):
    build, expected = CASES[name]
    assert_solves(build(), expected, "polyannex" + method)


@pytest.mark.parametrize("name", BEYOND_P)
def test_beyond_problem_p(name):
    build, expected = BEYOND_P[name]
    assert_solves(build(), expected)


@pytest.mark.parametrize("method", ["annex", "outer", "polar", "conical", "lexmin"])
def test_a_named_method_refuses_and_names_another(method):
    with pytest.raises(UnsupportedModelError, match=r"polyannex\.boxes"):
        assert_solves(plane(lambda x, y: x**3 - 4 * x**2 + y), 0, f"polyannex.{method}")


def test_an_optimum_at_2e23_is_found_from_growth():
    assert_solves(plane(lambda x, y: x * y - pyo.sqrt(x), x=POSITIVE, y=(1e-12, 1)), -2.5e11)


def test_a_missing_bound_is_named():
    # The optimum, at x = 2.5e399, is beyond any range that can be searched.
    model = plane(lambda x, y: x * y - pyo.sqrt(x), x=POSITIVE, y=(1e-200, 1))
    with pytest.raises(UnsupportedModelError, match="give 'x' finite bounds"):
        assert_solves(model, 0)


def test_fixed_charges_with_a_huge_big_m():
    model = plane(
        lambda x, y: 3 * x**0.5 + 2 * y**0.5, lambda x, y: x + y >= 4, x=POSITIVE, y=POSITIVE
    )
    model.built = pyo.Var(domain=pyo.Binary)
    model.rows.add(model.y <= 1e9 * model.built)
    model.objective.expr += 5 * model.built
    assert_solves(model, 6)
