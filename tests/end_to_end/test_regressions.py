"""Models on which the campaign once found a fault, cut down, with optima in closed form."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import MinExpression
from pyomo.repn import generate_standard_repn

from pyomo_revconvex.portfolio import METHODS
from support import FREE, POSITIVE, assert_solves, plane, solve

LOOSE, BINARY = (-1e6, 1e6), [0, 1]


def boxed(bounds, objective, *rows):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(bounds)), bounds=lambda _, number: tuple(bounds[number]))
    for x, given in zip(model.x.values(), bounds, strict=True):
        x.domain = pyo.Binary if given is BINARY else pyo.Reals
    model.objective = pyo.Objective(expr=objective(*model.x.values()))
    model.rows = pyo.Constraint(range(len(rows)), rule=lambda m, n: rows[n](*m.x.values()))
    return model


CASES = {
    "a dual that HiGHS rounds to zero": (([LOOSE], lambda x: x**4), 0),
    "a value that HiGHS rounds to zero": (
        (
            [(-1000000002e6, 999999998e6), (-9999999930000, 10000000070000)],
            lambda x, y: (
                (1e-6 * x + 2) ** 4
                - (1e-6 * x + 2) ** 2
                + (1e-4 * y - 7) ** 4
                - 3 * (1e-4 * y - 7) ** 2
            ),
            lambda x, y: 1e-4 * y - 7 >= 1,
            lambda x, y: 2e-4 * y - 14 >= 1,
        ),
        -2.5,
    ),
    "a tiny dual of the wrong sign": (([LOOSE, LOOSE], lambda x, y: x**4 + y**2), 0),
    "a range that rounding leaves of a point": (
        (
            [(-1e-5, 0), (1e-5, 3e-5)],
            lambda x, y: (1e5 * y - 1) ** 0.6,
            lambda x, y: 3e6 * y <= 40,
            lambda x, y: -2e14 * x + 3e14 * y <= 3e9,
        ),
        0,
    ),
    "a binary that a big-M leaves all but zero": (
        (
            [(0, 3), (0, 3), BINARY, BINARY],
            lambda x, y, a, b: 4 * x**0.5 + 2 * y**0.5 + 2 * a + 6 * b,
            lambda x, y, a, b: x <= 1e9 * a,
            lambda x, y, a, b: y <= 1e9 * b,
            lambda x, y, a, b: x + y >= 4,
        ),
        12 + 2 * 3**0.5,
    ),
    "a root's zero, which parallel cuts only creep towards": (
        (
            [(-2, -1.5), (-1e6, -29)],
            lambda x, y: 100 * (y + 30) + 1,
            lambda x, y: 0.3 * pyo.sqrt(x + 2) <= y + 30,
            lambda x, y: x + y >= -33,
        ),
        1,
    ),
    "a product of parallel factors that is convex as a square": (
        (
            [(-3, -2), (-1, 2)],
            lambda x, y: y,
            lambda x, y: (
                pyo.sqrt((-2.015625 * x - 1.0078125 * y - 3.03125) * (1.4 * x + 0.7 * y + 2.3)) >= 0
            ),
        ),
        4 - 23 / 7,
    ),
    "an expanded product that touches zero, in wild units": (
        (
            [(0, 1e-5), (0, 6e-6), (0, 3e5)],
            lambda a, b, c: 1e-5 * c,
            lambda a, b, c: (
                -441000.0 * a
                + 6.4399999999999995
                + 7e9 * (a * a)
                + 1609999.9999999998 * b
                - 7e10 * (a * b)
                - 1.61e-5 * c
                + 0.7 * (a * c)
                <= 0
            ),
        ),
        3,
    ),
    "a ray in other units": (
        ([(0, 2e-5), POSITIVE], lambda x, y: 10 * y - (1e5 * x + 10 * y - 1) ** 2),
        "unbounded",
    ),
    "a square with a huge weight": (
        ([FREE, FREE], lambda x, y: (1e4 * x - 2) ** 2 + (1e5 * y) ** 2),
        0,
    ),
    "a steep parabola": (([FREE], lambda x: (1e3 * x + 2) ** 2 - 1e3 * x - 3), -1.25),
    "an expanded square that cancels": (([FREE], lambda x: 1000 * x * x - 2000 * x + 1000), 0),
    "a huge row that holds at zero": (
        (
            [(-1, 5), (0, 1)],
            lambda x, y: 2 * y - x,
            lambda x, y: 1e9 * x + 2e9 * y <= 0,
            lambda x, y: 2 ** (-0.9 * x) >= 0,
        ),
        0,
    ),
    "a ray along the edge of a domain": (
        (
            [(1, 2), (0, 2), (-3, -3), POSITIVE],
            lambda a, b, c, d: pyo.sqrt(2 * a + 3 * b + 2 * c + 4) - d,
        ),
        "unbounded",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_solved(name):
    parts, expected = CASES[name]
    assert_solves(boxed(*parts), expected, iteration_limit=500)


def test_summands_that_cancel_do_not_loosen_a_row():
    """A disc touches a line at (-2, -29). The whole tolerance would let a point gain 0.03."""
    model = boxed(
        [(-3, -1), (-30, -26)],
        lambda x, y: x + 2 * y + 62,
        lambda x, y: x * x + 8 * x + y * y + 62 * y + 977 <= 8,
        lambda x, y: x + y >= -31,
    )
    assert solve(model).incumbent_objective == pytest.approx(2, abs=5e-4)


def test_an_expanded_square_that_cancels_eleven_digits_is_solved():
    """It is 1e9 * (a - 7)**2 - a + b + 2*c + 64, whose least value is 2."""
    model = boxed(
        [(7, 8), (7, 10), (-31, -28)],
        lambda a, b, c: -14000000001.0 * a + 49000000064.0 + 1e9 * (a * a) + b + 2 * c,
    )
    assert_solves(model, 2)


def test_an_objective_that_cancels_past_all_precision_is_not_called_optimal():
    """It is 1e13 * (exp(a) - 1 - a) + b, whose least value is 2."""
    model = boxed([(-1, 1), (2, 3)], lambda a, b: 1e13 * pyo.exp(a) - 1e13 - 1e13 * a + b)
    results = solve(model)
    assert results.termination_condition.name == "error"
    assert results.objective_bound <= 2


HARD_FOR_IMAGES = {
    "a huge cost that depends on the other forms": (
        (
            [(-3, 0), (-29, -26), (-30, -24), (-2, 2)],
            lambda a, b, c, d: (
                (a + 3) ** 0.5
                + 1e8 * (b + 29)
                - (-2 * b + 3 * d - 56) ** 2
                - (a + 2 * c - 3 * d + 60) ** 2
                - (a - 2 * d + 10.5) ** 2
            ),
            lambda a, b, c, d: (-55, b + c, -164 / 3),
        ),
        3**0.5 - 4**2 - (44 / 3) ** 2 - 14.5**2,
    ),
    # At (-3, 0, 0) the first piece is the lesser, and no other corner comes near.
    "two forms that are all but parallel": (
        (
            [(-3, -2), (0, 4), (0, 6)],
            lambda a, b, c: (
                0.3
                * MinExpression((2 * a - c + 5.5, 2 * a - c + 6 + 3e-8 * (3 * a - 2 * b - 2 * c)))
                + 3 * (2 * b + c - a - 1) ** 0.3
                + a
            ),
        ),
        0.3 * -0.5 + 3 * 2**0.3 - 3,
    ),
    "an image a billion times too wide": (
        (
            [(-1e9, 1e9)] * 2,
            lambda x, y: (x - 2) ** 2 + (y + 1) ** 2 + MinExpression((6 - 3 * x, 4 * y - 13)),
        ),
        -21,
    ),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", HARD_FOR_IMAGES)
def test_no_method_proves_too_much(name, method):
    parts, optimum = HARD_FOR_IMAGES[name]
    results = solve(boxed(*parts), f"polyannex.{method}", iteration_limit=300)
    assert results.objective_bound <= optimum + 1e-5


@pytest.mark.parametrize("name", HARD_FOR_IMAGES)
def test_the_automatic_choice_solves_them(name):
    parts, optimum = HARD_FOR_IMAGES[name]
    results = solve(boxed(*parts))
    assert results.termination_condition.name == "convergenceCriteriaSatisfied"
    assert results.incumbent_objective == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("tilt", [2.0**-26, 2.0**-30])
def test_expanded_squares_that_vanish_only_at_whole_points(tilt):
    """Both squares are zero at `(w, y, z) = (1, 0, 3)`, and zero but for rounding at (1, 3, 2)."""

    model = pyo.ConcreteModel()
    w, y, z = (pyo.Var(bounds=ends, domain=pyo.Integers) for ends in ((1, 5), (-3, 3), (-1, 5)))
    model.w, model.y, model.z = w, y, z
    first = y + 3 * z - 9
    second = first + tilt * (3 * z - 8 - w - y)
    expanded = generate_standard_repn(first**2 + second**2).to_expression()
    model.row = pyo.Constraint(expr=expanded / (26.5 - 3 * z) == 0)
    model.cost = pyo.Objective(expr=3 * z)
    assert_solves(model, 6)


def test_a_column_whose_limits_are_rounding_errors_stays_in_its_milp():
    """The row holds with equality at (-2, 1), and at no other whole point."""

    def row(x, y):
        return (0.3 * ((3 * y - x - 5.5) / ((0.6 * x + 2.4) ** 2 + 1))) ** 2 <= (0.15 / 2.44) ** 2

    rows = row, lambda x, y: x <= -1
    model = plane(lambda x, y: -2 * y, *rows, x=(-3, 0), y=(0, 6), domain=pyo.Integers)
    assert_solves(model, -2, "polyannex.conical")


@pytest.mark.parametrize("name", ["polyannex", "polyannex.outer", "polyannex.annex"])
def test_a_row_whose_terms_are_held_at_zero_keeps_its_tolerance(name):
    """The product is zero, but for rounding, where x is at its bound."""
    model = plane(
        lambda x, y: -y,
        lambda x, y: pyo.sqrt((0.001 * y - 1) * (1e-5 * x - 2)) <= 0.5,
        x=(0, 199999.99999999997),
        y=(1500, 6000),
    )
    results = solve(model, name)
    assert results.termination_condition.name != "provenInfeasible"
    assert results.objective_bound <= -6000


def test_a_factor_that_is_zero_at_the_only_point_but_for_rounding():
    model = plane(
        lambda x, y: pyo.sqrt((14 - 2 * x - 3 * y) * (y - 11)),
        lambda x, y: 3 * x + 2 * y >= 16,
        x=(1, 4),
        y=(0, 2),
    )
    assert_solves(model, 0)


def test_a_curve_that_vanishes_at_a_bound_in_large_units():
    model = plane(lambda x, y: 0.9 * x * pyo.sqrt((1e-9 * x - 2.5) ** 2 + 1), x=(0, 5e9))
    assert assert_solves(model, 0).objective_bound <= 0


@pytest.mark.parametrize("shift", [0, 7, -300])
def test_a_slope_at_an_end_is_not_read_off_where_a_shift_has_rounded_it_away(shift):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(shift, None))
    u = (model.x - shift) / 100
    model.cost = pyo.Objective(expr=u**3 - 0.4 * (abs(u) - 3 * u**0.5) ** 2)
    grid = np.linspace(0, 2, 200_001)
    assert_solves(model, (grid**3 - 0.4 * (grid - 3 * grid**0.5) ** 2).min())
