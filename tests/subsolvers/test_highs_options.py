"""No option for HiGHS, and no faulty release of it, can void a proof."""

import math
import random
from functools import cache

import highspy
import pyomo.environ as pyo
import pytest
from pyomo.common.errors import ApplicationError

from pyomo_revconvex import parameters
from pyomo_revconvex.subsolvers import highs as highs_module
from pyomo_revconvex.subsolvers.highs_options import scope_of
from pyomo_revconvex.subsolvers.milp import mip
from support import assert_solves, scip_optimum, solve


def covering():
    rng, model = random.Random(1), pyo.ConcreteModel()
    x = model.x = pyo.Var(range(40), within=pyo.Binary)
    model.rows = pyo.Constraint(
        range(3), rule=lambda *_: sum(rng.randint(10, 60) * x[j] for j in x) >= 500
    )
    model.cost = pyo.Objective(expr=sum(rng.uniform(20, 70) * x[j] for j in x) - 5000)
    return model


@cache
def optimum():
    return scip_optimum(covering())


@pytest.fixture
def milp_options(monkeypatch):
    """The options that HiGHS holds at the start of each MILP."""
    seen, start = [], mip.MipRun

    def recording(highs, *rest):
        seen.append(highs.getOptions())
        return start(highs, *rest)

    monkeypatch.setattr(mip, "MipRun", recording)
    return seen


@pytest.mark.parametrize(
    ("name", "value"),
    [("solve_relaxation", True), ("objective_bound", -6000.0), ("objective_target", 0.0)],
)
def test_an_option_that_changes_the_question_is_refused_by_name(name, value):
    with pytest.raises(ValueError, match=f"{name}=.* is not allowed"):
        solve(covering(), highs_options={name: value})


def test_such_an_option_may_be_given_its_default():
    options = {"solve_relaxation": False, "objective_bound": math.inf}
    assert_solves(covering(), optimum(), highs_options=options)


def test_an_option_of_a_future_release_is_not_allowed():
    assert scope_of("mip_skip_the_proof") is None


@pytest.mark.parametrize(
    ("name", "value", "has_effect"),
    [
        ("solver", "ipm", True),
        ("primal_feasibility_tolerance", 0.1, True),
        ("dual_feasibility_tolerance", 0.1, True),
        ("simplex_iteration_limit", 1000, True),
        ("mip_rel_gap", 0.5, False),
        ("mip_abs_gap", 1e9, False),
        ("mip_feasibility_tolerance", 0.4, False),
        ("infinite_bound", 1e15, False),
        ("small_matrix_value", 0.5, False),
        ("user_bound_scale", 3, False),
    ],
)
def test_an_option_is_kept_from_the_milp(milp_options, caplog, name, value, has_effect):
    assert_solves(covering(), optimum(), highs_options={name: value})
    assert milp_options
    assert all(getattr(options, name) != value for options in milp_options)
    assert (name not in caplog.text) == has_effect


@pytest.mark.parametrize(
    ("name", "value"), [("random_seed", 7), ("presolve", "off"), ("threads", 2)]
)
def test_a_harmless_option_reaches_the_milp(milp_options, name, value):
    assert_solves(covering(), optimum(), highs_options={name: value})
    assert {getattr(options, name) for options in milp_options} == {value}


@pytest.mark.parametrize(("name", "value"), [("mip_max_nodes", 0), ("mip_max_improving_sols", 1)])
def test_a_milp_that_reaches_a_limit_proves_nothing_false(name, value):
    results = solve(covering(), highs_options={name: value})
    assert results.termination_condition.name != "provenInfeasible"
    assert results.objective_bound <= optimum()
    if results.termination_condition.name == "convergenceCriteriaSatisfied":
        assert results.incumbent_objective == pytest.approx(optimum(), rel=1e-4)


def test_a_check_on_presolve_runs_without_it_whatever_the_user_asks(monkeypatch, milp_options):
    monkeypatch.setattr(parameters, "MANY_INTEGERS", 0)
    model = pyo.ConcreteModel()
    n = model.n = pyo.Var(range(3), domain=pyo.Binary)
    model.pairs = pyo.Constraint(range(3), rule=lambda _, j: n[j] + n[(j + 1) % 3] == 1)
    model.cost = pyo.Objective(expr=sum(model.n.values()))
    assert_solves(model, "infeasible", highs_options={"presolve": "on"})
    assert {options.presolve for options in milp_options} == {"on", "off"}


def staffing():
    """With its presolve, highspy 1.14.0 calls 10048 optimal."""
    model = pyo.ConcreteModel()
    model.n = pyo.Var(range(32), domain=pyo.Integers, bounds=(0, 200))
    model.x = pyo.Var(range(32), bounds=(0, 150))
    model.rows = pyo.Constraint(
        range(32), rule=lambda m, day: m.n[day] + m.x[day] >= 31.2 + 3.01 * day
    )
    model.cost = pyo.Objective(expr=sum(4 * model.n[day] + 5 * model.x[day] for day in range(32)))
    return model


def test_the_installed_release_solves_a_milp_that_a_faulty_presolve_gets_wrong():
    assert_solves(staffing(), 9976.8)


def test_the_faulty_release_is_refused(monkeypatch):
    faulty = type("Faulty", (highspy.Highs,), {"version": lambda _: "1.14.0"})
    monkeypatch.setattr(highs_module, "Highs", faulty)
    legacy = pyo.SolverFactory("polyannex")
    assert not legacy.available(exception_flag=False)
    for run in (solve, legacy.solve):
        with pytest.raises(ApplicationError, match=r"highspy 1\.14\.0 .* pip install"):
            run(staffing())
