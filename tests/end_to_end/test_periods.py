"""Whole solves by `periods`, against SCIP and against fresh solves."""

import threading

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

from pathways import network, pathway
from pyomo_revconvex import UnsupportedModelError, analyze, parameters
from pyomo_revconvex.algorithms.periods.master import BendersMaster
from pyomo_revconvex.heuristics import background
from support import assert_solves, plane, scip_optimum, solve

PERIODS = "polyannex.periods"


def with_projects(model):
    """Each building site costs a fixed sum."""
    model.opens = pyo.Var(model.k, model.p, within=pyo.Binary)
    for key, opens in model.opens.items():
        model.rows.add(model.new[key] <= 20 * opens)
    model.cost.expr += 0.8 * sum(model.opens.values())
    return model


def with_budget(model):
    model.rows.add(sum(each**0.6 for each in model.experience[:, 1]) <= 3.5)
    return model


def with_sums_in_terms(model):
    """The terms are on sums of their own: of what is built, and of a period's output."""
    model.cost.expr += sum((1 + sum(model.new[k, :])) ** 0.7 for k in model.k)
    model.cost.expr += sum((1 + sum(model.made[0, p, :])) ** 0.5 for p in model.p)
    return model


MODELS = {
    "sums in terms": lambda seed: with_sums_in_terms(pathway(seed, 2, steps=8, has_slack=False)),
    "learning": lambda seed: pathway(seed),
    "short lives": lambda seed: pathway(seed, life=2),
    "no slack": lambda seed: pathway(seed, has_slack=False),
    "no limits": lambda seed: pathway(seed, most=None, has_slack=False),
    "too little": lambda seed: pathway(seed, most=0.5, has_slack=False),
    "delayed": lambda seed: pathway(seed, bill="delayed"),
    "projects": lambda seed: with_projects(pathway(seed)),
    "budget": lambda seed: with_budget(pathway(seed)),
    "network": network,
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", MODELS)
def test_it_agrees_with_scip(name, seed):
    results = assert_solves(MODELS[name](seed), scip_optimum(MODELS[name](seed)), PERIODS)
    assert results.extra_info.method == "periods"


@pytest.mark.parametrize("gain", [0, 100])
def test_a_tree_without_hulls_may_go_first_and_may_hand_over(gain, monkeypatch):
    monkeypatch.setattr(parameters, "MOST_HULL_RANK", 0)
    monkeypatch.setattr(parameters, "LEAST_DOUBLING_GAIN", gain)
    model = with_budget(pathway(3, periods=4))
    assert_solves(model, scip_optimum(model), PERIODS)


@pytest.mark.parametrize("rank", [0, 1])
def test_terms_may_be_left_out_of_the_hulls(rank, monkeypatch):
    monkeypatch.setattr(parameters, "CHEAP_HULL_RANK", rank)
    monkeypatch.setattr(parameters, "MOST_HULL_RANK", rank)
    assert_solves(pathway(4, kinds=3), scip_optimum(pathway(4, kinds=3)), PERIODS)


def test_a_first_build_that_costs_nothing_leaves_the_bills_bounded():
    """Rewritten, the first experience earns without limit until the next period pays for it."""
    model = pathway(1, most=None, bill="delayed")
    model.cost.expr -= 0.6 * model.price[0] * model.new[0, 0]
    model.cost.expr += 1e-3 * model.new[0, 0]
    model.new[:, 2].setub(20)
    assert_solves(model, scip_optimum(model), PERIODS)


def test_it_solves_a_model_that_does_not_fall_apart():
    model = plane(lambda x, y: x**0.5 + y**0.5, lambda x, y: x + y >= 3)
    assert_solves(model, 3**0.5, PERIODS)


def test_it_leaves_a_model_that_may_be_unbounded_to_others():
    model = pathway(0, most=None)
    model.cost.expr -= 0.5 * model.new[0, 0]
    with pytest.raises(UnsupportedModelError):
        solve(model, PERIODS)
    large = pathway(0, steps=300, most=None)
    large.cost.expr -= 0.5 * large.new[0, 0]
    assert analyze(large).method == "periods"
    assert_solves(large, "unbounded")


def test_it_goes_first_on_a_large_pathway_but_not_on_a_small_one():
    assert analyze(pathway(0, periods=4, steps=200)).method == "periods"
    assert analyze(pathway(0, periods=4)).method != "periods"


def test_the_number_of_threads_does_not_change_the_answer():
    found = [solve(pathway(0, steps=200), PERIODS, threads=count) for count in (1, 3)]
    first, second = (
        (each.incumbent_objective, each.objective_bound, each.extra_info.subproblems)
        for each in found
    )
    assert first == second


def test_slope_scaling_beside_the_tree_gives_the_same_on_any_number_of_threads(monkeypatch):
    jobs, attempts = [], background._LargeSlopeScaling.attempts

    def counting(self, job):
        jobs.append(threading.current_thread() is threading.main_thread())
        return attempts(self, job)

    monkeypatch.setattr(parameters, "BACKGROUND_JOB_LPS", 0.5)
    monkeypatch.setattr(background._LargeSlopeScaling, "attempts", counting)
    found = [solve(network(1), PERIODS, threads=count) for count in (1, 2)]
    assert len({(each.incumbent_objective, each.objective_bound) for each in found}) == 1
    assert set(jobs) == {True, False}


def test_a_resolve_keeps_only_the_cuts_that_still_hold(monkeypatch):
    model, solver, pooled, start = pathway(2), SolverFactory(PERIODS), [], BendersMaster.__init__

    def counting(self, search, blocks):
        pooled.append(sum(map(len, blocks.pools)))
        start(self, search, blocks)

    monkeypatch.setattr(BendersMaster, "__init__", counting)
    solver.set_instance(model)
    for price, growth in ((10, 0.6), (6, 0.6), (6, 0.1), (13, 1.5)):
        model.price[0], model.growth = price, growth
        found = solver.solve(model).incumbent_objective
        assert found == pytest.approx(scip_optimum(model), rel=1.1e-4)
    assert pooled[0] == 0
    assert min(pooled[1:]) > 10
