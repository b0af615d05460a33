"""Solves that run at the same time do not disturb each other."""

import gc
import io
import multiprocessing
import pickle
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pyomo.environ as pyo
import pytest

from pyomo_revconvex import UnsupportedModelError
from support import plane, solve


def plants(need):
    """From a need of 9 to 18, the optimum is `6 + 3 * sqrt(need - 9)`."""
    return plane(
        lambda x, y: 2 * pyo.sqrt(x) + 3 * pyo.sqrt(y),
        lambda x, y: x + y >= need,
        x=(0, 9),
        y=(0, 9),
    )


def test_overlapping_solves_keep_their_own_options_and_logs(factory):
    solver = factory("polyannex")
    both_searching = threading.Barrier(2, timeout=60)

    def meet(record):
        if record.iteration == 1:
            both_searching.wait()

    def run(need, gap):
        model, log = plants(need), io.StringIO()
        solver.solve(model, rel_gap=gap, tee=log, callback=meet)
        return pyo.value(model.objective), log.getvalue()

    with ThreadPoolExecutor(2) as pool:
        (first, first_log), (second, second_log) = pool.map(run, [10, 13], [1e-3, 1e-6])
    assert (first, second) == pytest.approx((9, 12))
    assert first_log.count("Optimal after") == second_log.count("Optimal after") == 1
    assert "objective 9" in first_log
    assert "objective 12" in second_log
    assert gc.isenabled()


def test_many_solves_in_threads_leave_the_garbage_collector_on():
    needs = [9 + (step / 10) ** 2 for step in range(1, 25)]
    with ThreadPoolExecutor(4) as pool:
        found = [results.incumbent_objective for results in pool.map(solve, map(plants, needs))]
    assert found == pytest.approx([6 + 0.3 * step for step in range(1, 25)])
    assert gc.isenabled()


def test_a_process_pool_returns_results_and_refusals(monkeypatch, request):
    # The workers unpickle `support.solve`, which registers the solvers there.
    monkeypatch.syspath_prepend(request.config.rootpath / "tests")
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        refused = pool.submit(solve, plane(lambda x, y: pyo.tan(x)))
        first, second = pool.map(solve, [plants(10), plants(13)])
        with pytest.raises(UnsupportedModelError, match="tan"):
            refused.result()
    assert (first.incumbent_objective, second.incumbent_objective) == pytest.approx((9, 12))
    assert second.extra_info.iterations == solve(plants(13)).extra_info.iterations


def test_the_statistics_are_pickled_without_the_model_or_the_options(factory, model):
    results = factory("polyannex").solve(model, callback=lambda record: None)
    for statistics in (results.extra_info, results.timing_info):
        pickled = pickle.dumps(statistics)
        assert b"demand" not in pickled
        assert set(pickle.loads(pickled)) == set(statistics)
