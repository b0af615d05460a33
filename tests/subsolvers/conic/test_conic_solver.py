"""The conic solver: accurate where Clarabel is, and never believed where it is not."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

from pyomo_revconvex.subsolvers.conic import clarabel_run, conic_solver
from pyomo_revconvex.subsolvers.conic.backend import BackendSelector
from support import FREE, assert_solves, plane, scip_optimum, solve

ON_THE_PLANE = {
    "square": (lambda: plane(lambda x, y: (x - 5) ** 2 + (x + y - 1) ** 2), 8),
    "disc": (lambda: plane(lambda x, y: -3 * x - 4 * y, lambda x, y: x**2 + y**2 <= 4), -10),
    "norm": (lambda: plane(lambda x, y: pyo.sqrt((x - 7) ** 2 + (y - 8) ** 2)), 5),
    "free": (lambda: plane(lambda x, y: (x - y) ** 2 + x - y, x=FREE, y=FREE), -0.25),
    "beside a logarithm": (lambda: plane(lambda x, y: x**2 - 2 * pyo.log(x) + y**2), 1),
    "beside a root": (lambda: plane(lambda x, y: (x + y - 3) ** 2 + 4 * x**0.5 + 2 * y), 5),
    "empty": (
        lambda: plane(lambda x, y: x, lambda x, y: x**2 + y**2 <= 1, lambda x, y: x + y >= 1.5),
        "infeasible",
    ),
}


@pytest.fixture
def proposals(monkeypatch):
    """Ask the conic solver wherever it applies, and return the programs that Clarabel is given."""
    programs = []

    def recorded(program, context, **options):
        programs.append(program)
        return clarabel_run.propose(program, context, **options)

    monkeypatch.setattr(conic_solver, "propose", recorded)
    monkeypatch.setattr(BackendSelector, "prefers_conic", lambda *_: True)
    return programs


@pytest.mark.parametrize("name", ON_THE_PLANE)
def test_each_kind_of_model_reaches_the_conic_solver(proposals, name):
    build, expected = ON_THE_PLANE[name]
    assert_solves(build(), expected)
    assert proposals


@settings(derandomize=True, deadline=None, max_examples=80)
@given(
    st.sampled_from(list(ON_THE_PLANE)),
    st.sampled_from(["nothing", "infeasible", "point", "duals", "both"]),
    st.sampled_from([1e-7, 1e-3, 1.0]),
)
def test_a_faulty_convex_solver_changes_no_answer(name, fault, size):
    rng = np.random.default_rng(0)

    def faulty(program, context, **options):
        proposal = clarabel_run.propose(program, context, **options)
        if proposal is None or fault == "nothing":
            return None
        x, duals, _ = proposal
        if x is not None and fault in ("point", "both"):
            x = x + rng.normal(0, size, len(x))
        if fault in ("duals", "both"):
            duals = duals + rng.normal(0, size, len(duals))
        return clarabel_run.Proposal(None if fault == "infeasible" else x, duals)

    build, expected = ON_THE_PLANE[name]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(conic_solver, "propose", faulty)
        patch.setattr(BackendSelector, "prefers_conic", lambda *_: True)
        assert_solves(build(), expected)


@pytest.mark.parametrize("unit", [1e-3, 1, 1e6])
def test_least_squares_on_free_variables_is_as_accurate_as_numpy(unit):
    rng = np.random.default_rng(0)
    design, data = rng.normal(size=(80, 6)), unit * rng.normal(size=80)
    model = pyo.ConcreteModel()
    model.b = pyo.Var(range(6))
    fitted = design @ np.array(list(model.b.values()))
    model.misfit = pyo.Objective(expr=sum((fitted - data) ** 2))
    best, (least,) = np.linalg.lstsq(design, data, rcond=None)[:2]
    assert_solves(model, least)
    assert [b.value for b in model.b.values()] == pytest.approx(best, abs=1e-7 * unit)


def orders(count, fees):
    """Buy one unit at prices that rise with each order, and pay each broker a root of its share."""
    rng = np.random.default_rng(3)
    prices, model = rng.uniform(1, 3, count), pyo.ConcreteModel()
    model.x = pyo.Var(range(count), bounds=(0, 1))
    x = list(model.x.values())
    model.whole = pyo.Constraint(expr=sum(x) == 1)
    cost = sum(price * each + each**2 for price, each in zip(prices.tolist(), x, strict=True))
    shares = [sum(x[broker :: len(fees)]) for broker in range(len(fees))]
    model.cost = pyo.Objective(expr=cost + sum(map(lambda a, y: a * y**0.5, fees, shares)))
    return model, prices


def test_columns_that_rest_at_a_bound_are_left_out(proposals):
    model, prices = orders(1200, [0.02, 0.025])

    def least_cost(own_prices, share):
        def amounts(margin):
            return np.maximum(margin - own_prices, 0) / 2

        x = amounts(brentq(lambda margin: amounts(margin).sum() - share, 0, 9, xtol=1e-14))
        return own_prices @ x + x @ x

    expected = min(
        least_cost(prices[::2], y)
        + least_cost(prices[1::2], 1 - y)
        + 0.02 * math.sqrt(y)
        + 0.025 * math.sqrt(1 - y)
        for y in np.linspace(0, 1, 201)
    )
    assert_solves(model, expected)
    assert np.median([len(program.cost) for program in proposals]) < 400


def test_a_share_of_zero_is_exactly_zero(proposals):
    model, _ = orders(40, [0.1, 50])
    solve(model)
    assert proposals
    assert [model.x[number].value for number in range(1, 40, 2)] == [0] * 20


@pytest.mark.parametrize("fees", [[], [0.3, 0.2]])
def test_with_integers(proposals, fees):
    model, _ = orders(16, fees)
    model.is_used = pyo.Var(range(16), domain=pyo.Binary)
    model.only_if = pyo.Constraint(range(16), rule=lambda m, i: m.x[i] <= m.is_used[i])
    model.few = pyo.Constraint(expr=sum(model.is_used.values()) <= 2)
    assert_solves(model, scip_optimum(model))
    assert proposals


@pytest.mark.parametrize("fixed", [0, 9])
@pytest.mark.parametrize("is_norm", [False, True])
def test_a_dense_fit_on_many_free_variables(is_norm, fixed):
    rng = np.random.default_rng(1)
    design, data = rng.normal(size=(125, 120)) / 1e7, rng.normal(size=125)
    model = pyo.ConcreteModel()
    model.b = pyo.Var(range(120))
    squares = sum((design @ np.array(list(model.b.values())) - data) ** 2)
    model.misfit = pyo.Objective(expr=pyo.sqrt(squares) if is_norm else squares)
    for number in range(fixed):
        model.b[number].fix(0)
    (least,) = np.linalg.lstsq(design[:, fixed:], data, rcond=None)[1]
    results = assert_solves(model, math.sqrt(least) if is_norm else least)
    assert results.extra_info.subproblems < 10


@pytest.mark.parametrize("budget", [1, 1e6])
@pytest.mark.parametrize("share", [0.9, 1.1])
def test_short_sales_are_unbounded_if_a_free_mix_gains_more_than_its_risk_costs(budget, share):
    rng = np.random.default_rng(0)
    gains, risks = rng.uniform(0.02, 0.12, 60), rng.uniform(0.05, 0.3, 60)
    # The best ratio of gain to risk among the mixes that cost nothing.
    ratio = np.linalg.norm((gains - np.average(gains, weights=risks**-2)) / risks)
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(60))
    model.budget = pyo.Constraint(expr=sum(x.values()) == budget)
    risk = pyo.sqrt(sum((risks[i] * x[i]) ** 2 for i in x))
    model.loss = pyo.Objective(expr=share * ratio * risk - sum(gains[i] * x[i] for i in x))
    status = solve(model).termination_condition.name
    assert status == ("unbounded" if share < 1 else "convergenceCriteriaSatisfied")
