"""Variables without bounds under products, and rays of quadratics."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_revconvex import UnsupportedModelError
from pyomo_revconvex.detect import detect
from pyomo_revconvex.run import Clock, Settings
from support import FREE, POSITIVE, assert_solves, plane, solve


@pytest.mark.parametrize("volume", [5e-4, 500, 5e7])
def test_a_can(volume):
    model = plane(
        lambda r, h: 2 * math.pi * r * (r + h),
        lambda r, h: math.pi * r**2 * h == volume,
        x=POSITIVE,
        y=POSITIVE,
    )
    assert_solves(model, 6 * math.pi * (volume / (2 * math.pi)) ** (2 / 3))


def test_an_open_box():
    model = pyo.ConcreteModel()
    model.side = pyo.Var(range(3), bounds=POSITIVE)
    a, b, h = model.side.values()
    model.volume = pyo.Constraint(expr=a * b * h >= 32)
    model.surface = pyo.Objective(expr=a * b + 2 * h * (a + b))
    assert_solves(model, 48)


def test_a_product_that_may_be_zero_has_no_logarithm():
    model = plane(
        lambda x, y: x * y + (x - 1) ** 2 + y / 2, lambda x, y: x * y <= 4, x=POSITIVE, y=POSITIVE
    )
    assert_solves(model, 0)


@pytest.mark.parametrize("unit", [1, 1e4])
@pytest.mark.parametrize(("cross", "expected"), [(1.2, "unbounded"), (1.0, "unbounded"), (0.9, 0)])
def test_a_quadratic_that_falls_only_in_a_narrow_cone(unit, cross, expected):
    def loss(x, y):
        return 0.4 * x**2 + 0.6 * y**2 - cross * x * y + unit * (4 * x + 5 * y)

    assert_solves(plane(loss, lambda x, y: x <= 4 * y + 2, x=POSITIVE, y=POSITIVE), expected)


def test_a_slow_curve_is_outgrown():
    grid = np.linspace(0, 50, 500_001)
    model = plane(lambda x, y: 0.01 * x**2 - pyo.asinh(x) * (2 + pyo.sin(y)), x=POSITIVE)
    assert_solves(model, (0.01 * grid**2 - 3 * np.arcsinh(grid)).min())


@pytest.mark.parametrize(
    "objective",
    [
        lambda x, y: pyo.exp(x) / (1 + pyo.exp(x)) + 1 / x,
        lambda x, y: x / (1 + x**2) + pyo.exp(x) / (1 + pyo.exp(x)),
        lambda x, y: pyo.Expr_if(1 / x <= 0, -x, 0) + 1 / x,
    ],
)
def test_a_limit_that_is_not_known_proves_no_ray(objective):
    """Each is positive everywhere."""
    try:
        results = solve(plane(objective, x=(0.001, None)), iteration_limit=30)
    except UnsupportedModelError:
        return
    assert results.termination_condition.name != "unbounded"


def test_a_curve_that_falls_ever_more_slowly_is_unbounded():
    assert_solves(plane(lambda x, y: -pyo.log(1 + x**2), x=POSITIVE), "unbounded")


def test_a_saddle_whose_falling_direction_is_bounded():
    model = plane(lambda x, y: x**2 + 3 * x * y - y**2, x=FREE, y=(-1, 2))
    assert_solves(model, -13)


@pytest.mark.parametrize("beside", [lambda y: y, lambda y: abs(y)])
def test_a_row_that_fails_far_out_is_not_lost_in_the_rounding_of_a_ray(beside):
    """With x >= y, the second row asks for atan(x) <= 1."""
    model = plane(
        lambda x, y: -x,
        lambda x, y: x >= y,
        lambda x, y: x - beside(y) + pyo.atan(x) <= 1,
        x=(0, None),
        y=(0, None),
    )
    detection = detect(model, Settings(), Clock())
    assert not detection.structure.is_unbounded_along(np.zeros(2), np.ones(2))


@pytest.mark.parametrize(("name", "bounds"), [("cosh", FREE), ("sinh", POSITIVE)])
def test_a_hyperbolic_function_outgrows_a_square(name, bounds):
    grid = np.linspace(0, 10, 100_001)
    least = (getattr(np, name)(grid) - 2 * grid**2).min()
    assert_solves(plane(lambda x, y: getattr(pyo, name)(x) - 2 * x**2, x=bounds), least)
