"""Small models in everyday units, with optima in closed form. Each goes to every solver."""

import math

import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

from pyomo_revconvex import UnsupportedModelError
from pyomo_revconvex.methods import METHODS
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
def test_no_method_overlooks_an_optimum_next_to_a_pole(name):
    """The likelihood of a mean waiting time, whose image is 1e12 times as wide as the optimum."""
    model = plane(lambda x, y: 317e5 * pyo.log(0.01 * x) + 1436.01e5 / (0.01 * x), x=(1e-4, None))
    optimum = 317e5 * (math.log(1436.01 / 317) + 1)
    assert solve(model, name, iteration_limit=200).objective_bound <= optimum * (1 + 1e-9)


def test_a_point_on_the_edge_of_a_domain_counts_if_pyomo_can_evaluate_it():
    def objective(x, y):
        return 1e3 * ((1e6 * x - 7) / 1e9) ** 2.5 + (1e6 * x - 7) / 1e9

    results = assert_solves(plane(objective, x=(7e-6, 1)), 0)
    assert results.incumbent_objective == pytest.approx(0, abs=1e-12)
