"""Prices of a run that is stopped early, against closed forms at a local optimum."""

import pickle
from dataclasses import replace

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.util import NoDualsError

from campaign.prices import kkt_faults
from pyomo_revconvex.plugin import pipeline, prices
from pyomo_revconvex.run import Status, Stop
from support import plane, solve

AT_ONCE = {"warmstart": True, "iteration_limit": 0}
# At (4, 9), a unit of demand costs the slope of 2 sqrt(x).
LOCAL_DUAL = 1 / 2


def with_suffixes(model):
    model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return model


def plants(sense=pyo.minimize):
    """Return a model that starts at its local optimum 10 at (4, 9); the global one is 8.9."""
    model = plane(
        lambda x, y: sense * (2 * pyo.sqrt(x) + 2 * pyo.sqrt(y)),
        lambda x, y: x + y >= 13,
        x=(0, 12),
        y=(0, 9),
        sense=sense,
    )
    model.x.value, model.y.value = 4, 9
    return model


@pytest.fixture
def ending(monkeypatch):
    """Return a function that makes each search end with a given status."""
    search = pipeline.solve
    return lambda status: monkeypatch.setattr(
        pipeline, "solve", lambda *args: replace(search(*args), status=status)
    )


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_suffixes_get_local_prices_that_are_marked(factory, sense):
    model = with_suffixes(plants(sense))
    results = factory("polyannex").solve(
        model, raise_exception_on_nonoptimal_result=False, **AT_ONCE
    )
    assert (model.x.value, model.y.value) == (4, 9)
    assert model.dual[model.rows[1]] == pytest.approx(sense * LOCAL_DUAL)
    assert model.rc[model.y] == pytest.approx(sense * (1 / 3 - LOCAL_DUAL))
    assert results.extra_info.prices_are_local
    assert results.extra_info.message.count("The prices are local") == 1


def test_the_loader_finds_them_on_request():
    model = plants()
    results = solve(model, **AT_ONCE)
    assert results.extra_info.prices_are_local
    assert "prices" not in results.extra_info.message
    assert results.solution_loader.get_duals()[model.rows[1]] == pytest.approx(LOCAL_DUAL)
    assert results.solution_loader.get_reduced_costs()[model.x] == 0
    assert results.extra_info.message.count("The prices are local") == 1
    assert results.termination_condition.name == "iterationLimit"
    assert pickle.loads(pickle.dumps(results.extra_info)).prices_are_local


def test_legacy_results_carry_them_for_later():
    model = with_suffixes(plants())
    results = pyo.SolverFactory("polyannex").solve(model, load_solutions=False, **AT_ONCE)
    assert "The prices are local" in results.solver.termination_message
    model.solutions.load_from(results)
    assert model.dual[model.rows[1]] == pytest.approx(LOCAL_DUAL)


def test_the_prices_of_an_optimum_are_not_marked():
    results = solve(with_suffixes(plants()))
    assert not results.extra_info.prices_are_local
    assert "prices" not in results.extra_info.message


def test_a_point_that_is_not_stationary_is_improved_until_it_is():
    model = with_suffixes(plants())
    model.x.value, model.y.value = 5, 8.5
    results = pyo.SolverFactory("polyannex").solve(model, **AT_ONCE)
    assert (model.x.value, model.y.value) == pytest.approx((4, 9))
    assert results.problem.upper_bound == pytest.approx(10)
    assert results.problem.lower_bound <= 2 * 12**0.5 + 2
    assert [*kkt_faults(model)] == []


def test_a_callback_that_stops_the_run_gets_prices():
    model = plane(lambda x, y: pyo.sin(3 * x) * pyo.cos(2 * y) + x * y / 9, lambda x, y: x + y >= 3)
    model.x.value = model.y.value = 2
    results = pyo.SolverFactory("polyannex").solve(
        with_suffixes(model), warmstart=True, callback=lambda _: True
    )
    assert results.solver.termination_condition == "resourceInterrupt"
    assert results.extra_info.prices_are_local
    assert len(model.dual) == 1
    assert [*kkt_faults(model)] == []


def test_after_ctrl_c_only_a_direct_request_computes_them(ending, caplog):
    ending(Status.INTERRUPTED)
    model = with_suffixes(plants())
    options = {"raise_exception_on_nonoptimal_result": False, **AT_ONCE}
    loader = SolverFactory("polyannex").solve(model, **options).solution_loader
    assert len(model.dual) == 0
    assert "The suffix 'dual' stays empty. The solve was interrupted." in caplog.text
    assert loader.get_duals()[model.rows[1]] == pytest.approx(LOCAL_DUAL)
    loader.load_import_suffixes()
    assert model.dual[model.rows[1]] == pytest.approx(LOCAL_DUAL)


def test_loading_does_not_go_on_where_the_time_limit_has_ended_them(monkeypatch, caplog):
    clocks, find = [], prices.find_prices

    def too_slow_at_first(*args):
        clocks.append(args[-1])
        if len(clocks) == 1:
            raise Stop(Status.TIME_LIMIT, "The time limit was reached.")
        return find(*args)

    monkeypatch.setattr(prices, "find_prices", too_slow_at_first)
    model = with_suffixes(plants())
    options = {"raise_exception_on_nonoptimal_result": False, "time_limit": 1000, **AT_ONCE}
    results = SolverFactory("polyannex").solve(model, **options)
    assert len(clocks) == 1
    assert clocks[0].remaining < 1000.5
    assert "The suffix 'dual' stays empty. The time limit was reached." in caplog.text
    assert "prices" not in results.extra_info.message
    assert results.solution_loader.get_duals()[model.rows[1]] == pytest.approx(LOCAL_DUAL)


def test_only_a_suffix_takes_time_from_the_search(monkeypatch):
    limits, clock = [], pipeline.Clock
    monkeypatch.setattr(pipeline, "Clock", lambda limit: limits.append(limit) or clock())
    for limit, left in ((2, 1.5), (10, 9), (1000, 950)):
        limits.clear()
        solve(plants(), time_limit=limit)
        solve(with_suffixes(plants()), time_limit=limit)
        assert limits[:2] == pytest.approx([limit, left])


def test_there_are_none_after_numerical_trouble(ending):
    ending(Status.NUMERICAL_TROUBLE)
    results = solve(plants(), **AT_ONCE)
    assert not results.extra_info.prices_are_local
    with pytest.raises(NoDualsError, match="No optimum was proved"):
        results.solution_loader.get_duals()
