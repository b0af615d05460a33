"""The callback and the log also hear of a search during a long iteration."""

import itertools
import math
import threading
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_revconvex import run
from pyomo_revconvex.portfolio import METHODS
from pyomo_revconvex.run import Clock, Status, Stop
from pyomo_revconvex.subsolvers import highs
from support import assert_feasible, plane, solve


def product():
    """Its rows are many enough for a second thread."""
    rng, model = np.random.default_rng(3), pyo.ConcreteModel()
    x = model.x = pyo.Var(range(40), bounds=(0, 1))

    def form():
        return sum(a * x[j] for j, a in enumerate(rng.uniform(0, 1, len(x)).tolist()))

    model.rows = pyo.Constraint(range(110), rule=lambda *_: form() >= 4)
    model.cost = pyo.Objective(expr=(form() + 1) * (form() + 1))
    return model


def covering():
    rng, model = np.random.default_rng(1), pyo.ConcreteModel()
    x = model.x = pyo.Var(range(40), within=pyo.Binary)

    def form():
        return sum(a * x[j] for j, a in enumerate(rng.integers(10, 60, len(x)).tolist()))

    model.rows = pyo.Constraint(range(3), rule=lambda *_: form() >= 500)
    model.cost = pyo.Objective(expr=form() - 5000)
    return model


def linear():
    return plane(lambda x, y: x + 2 * y, lambda x, y: x + y >= 5)


def convex():
    return plane(lambda x, y: x * x + 2 * y * y, lambda x, y: x + y >= 5)


CASES = [
    *((product, f"polyannex.{method}") for method in METHODS),
    *((build, "polyannex") for build in (product, covering, linear, convex)),
]


@pytest.fixture
def slow_machine(monkeypatch):
    """A second passes at each look at the clock."""
    seconds = itertools.count()
    monkeypatch.setattr(Clock, "elapsed", property(lambda _: float(next(seconds))))


def course(results):
    """A second thread may be anywhere in its share, so subproblems are counted only at the end."""
    info = results.extra_info
    steps = [(step.iteration, step.lower_bound, step.upper_bound) for step in info.history]
    return steps, info.iterations, info.subproblems


@pytest.mark.parametrize(("build", "name"), CASES)
def test_reports_come_before_the_first_iteration_and_change_nothing(
    monkeypatch, slow_machine, build, name
):
    records, threads = [], set()

    def listen(record):
        records.append(record)
        threads.add(threading.get_ident())

    results = solve(build(), name, callback=listen)
    assert records[0].iteration == 0
    assert threads == {threading.get_ident()}
    assert any(line.split()[:1] == ["0"] for line in results.solver_log.splitlines())
    optimum = results.incumbent_objective
    for record in records:
        assert record.lower_bound <= optimum + 1e-6 * abs(optimum)
        assert record.upper_bound >= results.objective_bound - 1e-6 * abs(optimum)
    monkeypatch.setattr(run, "LONGEST_SILENCE", math.inf)
    assert course(solve(build(), name)) == course(results)


@pytest.mark.parametrize(("build", "name"), CASES)
def test_true_stops_a_first_iteration(slow_machine, build, name):
    records = []
    results = solve(build(), name, callback=lambda record: records.append(record) or True)
    assert results.termination_condition.name == "interrupted"
    assert (results.extra_info.iterations, len(records)) == (0, 1)


@pytest.mark.parametrize(("build", "name"), CASES)
def test_an_exception_propagates_and_leaves_no_thread(slow_machine, build, name):
    records, before = [], set(threading.enumerate())
    solve(build(), name, callback=records.append)
    calls = itertools.count()

    def fail_halfway(record):
        if next(calls) == len(records) // 3:
            raise RuntimeError("from the callback")

    with pytest.raises(RuntimeError, match="from the callback"):
        solve(build(), name, callback=fail_halfway)
    for thread in set(threading.enumerate()) - before:
        thread.join(60)
        assert not thread.is_alive()


def test_a_milp_shows_its_point_and_a_stop_returns_that_point(slow_machine):
    records, model = [], covering()

    def stop_at_a_point(record):
        records.append(record)
        return record.upper_bound < math.inf

    results = solve(model, callback=stop_at_a_point)
    assert results.termination_condition.name == "interrupted"
    assert_feasible(model)
    assert records[-1].iteration == 0
    assert records[-1].upper_bound == pytest.approx(model.cost())
    assert records[-1].lower_bound == pytest.approx(results.objective_bound)


def test_a_subsolver_that_is_waited_for_is_reported_on_and_cancelled(slow_machine):
    clock, is_cancelled = Clock(), threading.Event()
    clock.set_reporter(lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        highs.beside(lambda: is_cancelled.wait(60), is_cancelled.set, clock)
    assert is_cancelled.is_set()


def test_a_report_that_raises_stops_the_other_threads(slow_machine):
    clock = Clock()
    clock.set_reporter(lambda: 1 / 0)
    with ThreadPoolExecutor(1) as thread:
        thread.submit(clock.check).result()
        with pytest.raises(ZeroDivisionError):
            clock.wait_for(Future())
        with pytest.raises(Stop) as stop:
            thread.submit(clock.check).result()
    assert stop.value.status is Status.INTERRUPTED
