"""Every early end returns the best point and a valid bound."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_revconvex import run
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.geometry import Enclosure
from pyomo_revconvex.portfolio import METHODS
from support import assert_feasible, assert_solves, solve

NAMES = ["polyannex", *(f"polyannex.{name}" for name in METHODS)]


def zonotope(size=12, rank=3, padding=0):
    """Return a concave quadratic over a cube, and its optimum by enumeration of the corners."""
    rng = np.random.default_rng(5)
    forms, cost = rng.uniform(-1, 1, (rank, size)), rng.uniform(-1, 1, size)
    corners = np.array(list(itertools.product((-1, 1), repeat=size)))
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(size), bounds=(-1, 1))
    # Rows that never bind, to make the LPs large.
    model.slack = pyo.Constraint(range(padding), rule=lambda m, i: sum(x.values()) <= size + i)
    linear, *squared = (sum(float(a) * x[j] for j, a in enumerate(row)) for row in (cost, *forms))
    model.cost = pyo.Objective(expr=linear - sum(form**2 for form in squared))
    return model, float((corners @ cost - ((corners @ forms.T) ** 2).sum(axis=1)).min())


def assert_stopped(model, results, optimum, status):
    assert results.termination_condition.name == status
    assert -np.inf < results.objective_bound <= optimum + 1e-7
    assert_feasible(model)
    assert pyo.value(model.cost) == pytest.approx(results.incumbent_objective)


@pytest.fixture
def at_second_iteration(monkeypatch):
    def install(action):
        count = Search.count_iteration

        def counted(search):
            if search.iterations == 1:
                action()
            count(search)

        monkeypatch.setattr(Search, "count_iteration", counted)

    return install


@pytest.mark.parametrize("name", NAMES)
def test_time_limit(monkeypatch, at_second_iteration, name):
    at_second_iteration(lambda: monkeypatch.setattr(run.Clock, "elapsed", 1e3))
    model, optimum = zonotope()
    assert_stopped(model, solve(model, name, time_limit=100), optimum, "maxTimeLimit")


@pytest.mark.parametrize("name", NAMES)
def test_keyboard_interrupt(at_second_iteration, name):
    def interrupt():
        raise KeyboardInterrupt

    at_second_iteration(interrupt)
    model, optimum = zonotope()
    assert_stopped(model, solve(model, name), optimum, "interrupted")


def test_a_named_method_stops_at_the_vertex_limit():
    model, optimum = zonotope()
    results = solve(model, "polyannex.outer", max_vertices=20)
    assert_stopped(model, results, optimum, "iterationLimit")
    assert results.extra_info.peak_vertices <= 20


def test_the_automatic_choice_goes_on_past_the_vertex_limit():
    results = assert_solves(*zonotope(), max_vertices=20)
    assert [results.extra_info.history[i].method for i in (0, -1)] == ["outer", "boxes"]


def test_the_automatic_choice_goes_on_when_a_method_stalls(monkeypatch):
    monkeypatch.setattr(Enclosure, "cut", lambda *_: None)
    results = assert_solves(*zonotope(rank=1), iteration_limit=5000)
    assert [results.extra_info.history[i].method for i in (0, -1)] == ["outer", "boxes"]


@pytest.mark.parametrize("name", ["polyannex.outer", "polyannex.boxes"])
def test_two_lps_at_a_time_give_the_same_run_every_time(name):
    runs = [assert_solves(*zonotope(padding=400), name, threads=2) for _ in range(3)]
    courses = {
        tuple(
            (step.iteration, step.lower_bound, step.upper_bound)
            for step in results.extra_info.history
        )
        for results in runs
    }
    assert len(courses) == 1
    assert len({results.extra_info.subproblems for results in runs}) == 1
