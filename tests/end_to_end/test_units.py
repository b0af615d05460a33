"""Small models in everyday units, with optima in closed form. Each goes to every solver."""

import math

import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

from pyomo_revconvex import UnsupportedModelError
from pyomo_revconvex.portfolio import METHODS
from support import FREE, POSITIVE, assert_solves, plane, solve

NAMES = ["polyannex", *(f"polyannex.{name}" for name in METHODS)]


def open_plane(objective, *rows, x=POSITIVE, y=POSITIVE, **options):
    return plane(objective, *rows, x=x, y=y, **options)


def payments(power=1, miss=0.0):
    """They balance to the cent; as floats the two totals differ in the last bit."""
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(2), range(2), bounds=POSITIVE)
    model.rows = pyo.ConstraintList()
    for number, owed in enumerate([1000000000.30, 2000000000.20 * (1 + miss)]):
        model.rows.add(sum(x[number, :]) == owed)
    for number, due in enumerate([1000000000.10, 2000000000.40]):
        model.rows.add(sum(x[:, number]) == due)
    fees = [[1, 2], [3, 1]]
    model.cost = pyo.Objective(expr=sum(fees[i][j] * x[i, j] ** power for i, j in x))
    return model


def shares(parts, budget, cost):
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(3), bounds=POSITIVE)
    model.least = pyo.Constraint(range(3), rule=lambda _, n: x[n] >= parts[n] * budget)
    model.total = pyo.Constraint(expr=sum(x.values()) == budget)
    model.cost = pyo.Objective(expr=sum((n + 1) * cost(x[n]) for n in range(3)))
    return model


def response(u, lib=pyo):
    return lib.exp(-u) + 3 * u**2 - u**2.5


CASES = {
    "quartics of free variables": (
        lambda: plane(lambda x, y: x**4 + y**4, lambda x, y: x + y >= 4000, x=FREE, y=FREE),
        2 * 2000.0**4,
    ),
    "a line fitted in the 4-norm": (
        lambda: plane(
            lambda a, b: sum((a + b * t - v) ** 4 for t, v in enumerate([20197, 22146, 29055])),
            x=FREE,
            y=FREE,
        ),
        4960.0**4 / (2 + 2 ** (4 / 3)) ** 3,
    ),
    "exponentials of free variables": (
        lambda: plane(
            lambda x, y: pyo.exp(x) + pyo.exp(y), lambda x, y: x + y >= 80, x=FREE, y=FREE
        ),
        2 * math.exp(40),
    ),
    "an exponential under bounds of 1e9": (
        lambda: plane(lambda x, y: x + 1e6 * pyo.exp(-x), x=(-1e9, 1e9)),
        math.log(1e6) + 1,
    ),
    "eighth powers of micrometres": (
        lambda: open_plane(lambda x, y: 1e50 * (x**8 + y**8), lambda x, y: x + y == 2e-6),
        200,
    ),
    "a potential between atoms, in metres": (
        lambda: plane(lambda x, y: 4 * ((3.4e-10 / x) ** 12 - (3.4e-10 / x) ** 6), x=(2e-10, None)),
        -1,
    ),
    "the likelihood of a spread that may reach zero": (
        lambda: open_plane(lambda x, y: 40 * pyo.log(x) + 8e7 / x**2),
        40 * math.log(2000) + 20,
    ),
    "the nearest integer to 3.6e9": (
        lambda: plane(lambda x, y: (x - 3630000000.75) ** 2, x=FREE, domain=pyo.Integers),
        1 / 16,
    ),
    "payments to the cent": (payments, 3000000000.70),
    "least shares that use up a budget": (
        lambda: shares([0.07, 0.18, 0.75], 5.42e10, lambda x: x),
        5.42e10 * 2.68,
    ),
    "a response to spending in units of 1e8": (
        lambda: open_plane(lambda x, y: response(x / 1e8), sense=pyo.maximize),
        -minimize_scalar(lambda u: -response(u, math), bounds=(1, 20)).fun,
    ),
    "a hyperbola, whose logarithms start at zero": (
        lambda: open_plane(lambda x, y: x + y, lambda x, y: x * y >= 1),
        2,
    ),
    "an expanded square at zero": (
        lambda: open_plane(lambda x, y: 70000 * (x * x - 80 * x + 1600), x=(1, 100)),
        0,
    ),
    "a parabola with its optimum at 5e10": (
        lambda: open_plane(lambda x, y: 1e-11 * x**2 - x),
        -2.5e10,
    ),
    "quartics that outgrow a product": (
        lambda: plane(lambda x, y: x**4 + y**4 - 4e6 * x * y, x=FREE, y=FREE),
        -2e12,
    ),
    "a power that outgrows a square": (
        lambda: open_plane(lambda x, y: -response(x / 1e8) - 2 * (x / 1e8) ** 2.5),
        "unbounded",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_solved(name):
    build, expected = CASES[name]
    assert_solves(build(), expected, iteration_limit=2000)


@pytest.mark.parametrize("name", NAMES)
def test_concave_fees_on_payments_to_the_cent(name):
    expected = math.sqrt(1000000000.10) + 2 * math.sqrt(0.2) + math.sqrt(2000000000.20)
    assert_solves(payments(0.5), expected, name)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("third", [1 / 3, 0.33333333334, 0.33333334, 0.3333334])
def test_shares_that_agree_within_the_tolerance_leave_one_point(name, third):
    assert_solves(shares([third] * 3, 3e8, pyo.sqrt), 6e4, name)


@pytest.mark.parametrize("name", NAMES)
def test_shares_that_do_not_agree_are_infeasible(name):
    assert_solves(shares([0.33334] * 3, 3e8, pyo.sqrt), "infeasible", name)


@pytest.mark.parametrize("miss", [1e-12, 1e-9, 2e-7])
def test_the_best_of_many_points_is_found_where_rows_agree_within_the_tolerance(miss):
    expected = math.sqrt(1e9) + math.sqrt(2e9)
    results = solve(payments(0.5, -miss))
    assert results.termination_condition.name == "convergenceCriteriaSatisfied"
    assert results.incumbent_objective == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("name", NAMES)
def test_a_nonconvex_row_that_is_missed_within_the_tolerance_is_not_infeasible(name):
    model = plane(lambda x, y: x + y, lambda x, y: x**2 + y**2 >= 32 * (1 + 2e-7))
    assert solve(model, name).termination_condition.name != "provenInfeasible"


@pytest.mark.parametrize("tilt", [1e-6, 1e-9, 1e-12, 1e-14])
def test_nearly_parallel_rows_are_not_called_unbounded(tilt):
    model = open_plane(lambda x, y: -x, lambda x, y: x - y <= 1, lambda x, y: y <= (1 - tilt) * x)
    results = solve(model)
    assert results.termination_condition.name in ("convergenceCriteriaSatisfied", "error")
    assert results.objective_bound <= -0.99 / tilt


def test_rows_that_are_parallel_in_decimals_leave_a_ray():
    rows = lambda x, y: x - 3 * y <= 1, lambda x, y: 0.3 * y - 0.1 * x <= 1
    assert_solves(open_plane(lambda x, y: -x, *rows), "unbounded")


@given(st.integers(7, 15), st.integers(1, 9), st.sampled_from([0.1, 0.37, 2.7]), st.booleans())
def test_a_shifted_big_m_keeps_its_constant(digits, shift, room, is_needed):
    """The best count is the shift, at which x has just its room."""
    model = pyo.ConcreteModel()
    model.n, model.x = pyo.Var(domain=pyo.Integers, bounds=(0, 12)), pyo.Var(bounds=(0, 5))
    model.x.setlb(room * is_needed)
    model.switch = pyo.Constraint(expr=model.x <= 10.0**digits * (model.n - shift) + room)
    model.cost = pyo.Objective(expr=1e3 * (room - model.x) + 1e4 * (model.n - shift) + 1)
    assert_solves(model, 1)


def test_a_shifted_big_m_of_two_switches_beside_a_root():
    model = plane(lambda x, y: 1e4 * (0.1 - x) + 1, x=(0, 5))
    model.on = pyo.Var(range(2), domain=pyo.Binary)
    model.rows.add(model.x - pyo.sqrt(model.y + 9) <= 1e14 * (2 - sum(model.on.values())) - 2.9)
    model.objective.expr += 1e5 * (2 - sum(model.on.values()) + model.y)
    assert_solves(model, 1)


def test_an_open_range_that_no_term_outgrows_is_refused():
    with pytest.raises(UnsupportedModelError, match="finite"):
        solve(open_plane(lambda x, y: pyo.log(x)))


def test_a_choice_that_misses_a_budget_by_a_little_loses_to_one_that_meets_it():
    """The first two cost 9 cents too much, which is a share of 3e-7."""
    model = pyo.ConcreteModel()
    pick = model.pick = pyo.Var(range(3), domain=pyo.Binary)
    spent = 100000.04 * pick[0] + 200000.05 * pick[1] + 199999 * pick[2]
    model.budget = pyo.Constraint(expr=spent <= 300000)
    model.two = pyo.Constraint(expr=sum(pick.values()) == 2)
    model.gain = pyo.Objective(expr=-5 * pick[0] - 9 * pick[1] - 2 * pick[2])
    assert_solves(model, -7)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("count", "total"), [(317e5, 1436.01e5), (97, 62274000)])
def test_no_method_overlooks_an_optimum_next_to_a_pole(name, count, total):
    """The likelihood of a mean waiting time, whose image is 1e10 times as wide as the optimum."""
    model = plane(lambda x, y: count * pyo.log(x) + total / x, x=(1e-6, None))
    optimum = count * (math.log(total / count) + 1)
    assert solve(model, name, iteration_limit=200).objective_bound <= optimum * (1 + 1e-9)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("most", [1e6, 1e7, 1e9])
def test_no_method_overlooks_the_peak_of_a_ratio_under_a_loose_bound(name, most):
    model = plane(lambda x, y: -100 * x / (1 + x + x**2 / 100), x=(0, most))
    assert solve(model, name, iteration_limit=200).objective_bound <= -1000 / 12 + 1e-7


@pytest.mark.parametrize("unit", [1, 1e-4, 1e-9])
def test_a_keep_out_zone_in_tiny_units_on_free_variables(unit):
    def distance(x, y):
        return ((x - 0.3 * unit) ** 2 + (y - 0.4 * unit) ** 2) / unit**2

    assert_solves(plane(distance, lambda x, y: x**2 + y**2 >= 4 * unit**2, x=FREE, y=FREE), 2.25)


@pytest.mark.parametrize("unit", [1, 1e-9])
def test_a_pool_whose_quality_is_in_tiny_units(unit):
    """Haverly's first pooling problem, whose best profit is 400."""
    model = pyo.ConcreteModel()
    model.flow = pyo.Var(range(7), bounds=POSITIVE)
    sour, sweet, pool_x, pool_y, direct_x, direct_y, quality = model.flow.values()
    model.rows = pyo.ConstraintList()
    model.rows.add(sour + sweet == pool_x + pool_y)
    model.rows.add(quality * (pool_x + pool_y) == unit * (3 * sour + sweet))
    for pooled, direct, limit, most in (pool_x, direct_x, 2.5, 100), (pool_y, direct_y, 1.5, 200):
        model.rows.add(quality * pooled + 2 * unit * direct <= limit * unit * (pooled + direct))
        model.rows.add(pooled + direct <= most)
    sales = 9 * (pool_x + direct_x) + 15 * (pool_y + direct_y)
    model.loss = pyo.Objective(expr=6 * sour + 16 * sweet + 10 * (direct_x + direct_y) - sales)
    assert_solves(model, -400, iteration_limit=3000)


def test_a_tiny_demand_on_open_variables_counts():
    assert_solves(open_plane(lambda x, y: 1e11 * (x + 2 * y), lambda x, y: x + y >= 2e-11), 2)


def test_a_demand_that_rounding_left_of_zero_does_not():
    rows = lambda x, y: x - y == 1234.1 - 1000 - 234.1, lambda x, y: y <= 0
    assert_solves(open_plane(lambda x, y: x + y + 1, *rows), 1)


def test_a_point_on_the_edge_of_a_domain_counts_if_pyomo_can_evaluate_it():
    def objective(x, y):
        return 1e3 * ((1e6 * x - 7) / 1e9) ** 2.5 + (1e6 * x - 7) / 1e9

    results = assert_solves(plane(objective, x=(7e-6, 1)), 0)
    assert results.incumbent_objective == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("unit", [1e3, 1e6, 1e7])
def test_a_small_coefficient_on_a_variable_in_tiny_units_is_not_rounding(unit):
    """`(a + 31) * (b + c) - a`, expanded; it is linear in each, and so least at a corner."""
    model = pyo.ConcreteModel()
    model.a = pyo.Var(bounds=(-29 * unit, -26 * unit))
    model.b, model.c = (pyo.Var(bounds=(1 / unit, 2 / unit)) for _ in range(2))
    a, b, c = model.a, model.b, model.c
    model.cost = pyo.Objective(expr=a * b + a * c + 31 * unit * (b + c) - a / unit)
    assert_solves(model, 2 * 2 + 29)
