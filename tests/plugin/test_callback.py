import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_revconvex import run
from pyomo_revconvex.portfolio import METHODS
from support import assert_feasible, solve

NAMES = ["polyannex", *(f"polyannex.{method}" for method in METHODS)]
# Columns with nearly the same product, so that many vertices are nearly optimal.
FORMS = np.random.default_rng(1).uniform(1, 3, (3, 12))
FORMS[2] = np.linspace(10, 10.5, 12) / (FORMS[0] * FORMS[1])


@pytest.fixture(autouse=True)
def only_iterations_are_reported(monkeypatch):
    """The reports within a long iteration have their tests in `test_progress.py`."""
    monkeypatch.setattr(run, "LONGEST_SILENCE", np.inf)


@pytest.fixture
def slow_model():
    """A product of three forms over a simplex, which takes each method several iterations."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(FORMS.shape[1]), bounds=(0, 1))
    model.simplex = pyo.Constraint(expr=sum(model.x.values()) == 1)
    model.cost = pyo.Objective(
        expr=pyo.prod(sum(a * model.x[j] for j, a in enumerate(form)) for form in FORMS.tolist())
    )
    return model


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_each_iteration_arrives_in_the_users_sense(factory, build_model, sense):
    records = []
    results = factory("polyannex").solve(build_model(sense), callback=records.append)
    statistics = results.extra_info
    assert pyo.check_optimal_termination(results)
    assert [record.iteration for record in records] == [*range(1, statistics.iterations + 1)]
    assert set(statistics.history[:-1]) <= set(records)
    assert type(records[0]) is type(statistics.history[0])
    for record in records:
        assert record.lower_bound - 1e-6 <= 12 * sense <= record.upper_bound + 1e-6


def test_a_stored_callback_serves_every_solve_and_a_given_one_only_its_own(factory, model):
    stored, given = [], []
    solver = factory("polyannex")
    solver.options["callback"] = stored.append
    count = solver.solve(model).extra_info.iterations
    solver.solve(model, callback=given.append)
    solver.solve(model)
    assert (len(stored), len(given)) == (2 * count, count)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("answer", [True, np.True_])
def test_true_interrupts(slow_model, name, answer):
    results = solve(slow_model, name, callback=lambda record: answer)
    assert results.termination_condition.name == "interrupted"
    assert results.extra_info.iterations == 1
    assert results.objective_bound <= 10
    if results.incumbent_objective is not None:
        assert_feasible(slow_model)


def test_a_count_is_not_a_request_to_stop(slow_model):
    results = solve(slow_model, callback=lambda record: 1)
    assert results.termination_condition.name == "convergenceCriteriaSatisfied"


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("kind", [ValueError, ZeroDivisionError])
def test_an_exception_propagates_and_leaves_the_model(factory, slow_model, name, kind):
    def fail(record):
        raise kind("from the callback")

    first, second = slow_model.x[0], slow_model.x[1]
    first.value = 1
    with pytest.raises(kind, match="from the callback"):
        factory(name).solve(slow_model, callback=fail)
    assert (first.value, first.stale, second.value) == (1, False, None)


def test_the_callback_keeps_the_users_numpy_errors(model):
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        solve(model, callback=lambda record: np.log(0.0))


def test_the_log_goes_on(model):
    assert "Lower Bound" in solve(model, callback=lambda record: None).solver_log
