"""Prices against closed forms, and against the KKT conditions on Pyomo's own expressions."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError
from pyomo.core.expr.numeric_expr import MaxExpression

from campaign.prices import kkt_faults, priced_models
from pyomo_revconvex import DeclaredFunction
from pyomo_revconvex.plugin import prices
from support import FREE, plane, solve


def with_suffixes(model):
    model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return model


def priced(model, **options):
    results = pyo.SolverFactory("polyannex").solve(with_suffixes(model), **options)
    pyo.assert_optimal_termination(results)
    return model


def listed(model):
    """Return the dual of each row and the reduced costs of x and y, with None for a missing one."""
    return [*map(model.dual.get, model.rows.values()), model.rc.get(model.x), model.rc.get(model.y)]


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_suffixes_and_the_loader_have_pyomos_signs(factory, build_model, sense):
    model = with_suffixes(build_model(sense))
    factory("polyannex").solve(model)
    found = model.dual[model.demand], model.rc[model.x], model.rc[model.y]
    assert found == pytest.approx((int(sense) * 3 / 4, int(sense) * -5 / 12, 0))
    loader = solve(model := build_model(sense)).solution_loader
    assert loader.get_duals([model.demand]) == pytest.approx({model.demand: found[0]})
    assert loader.get_reduced_costs([model.x])[model.x] == pytest.approx(found[1])


CASES = {
    "outside a circle": (
        plane(lambda x, y: x + 2 * y, lambda x, y: x**2 + y**2 >= 4),
        [1 / 4, 0, 2],
    ),
    "inside a circle": (
        plane(lambda x, y: -3 * x - 4 * y, lambda x, y: x**2 + y**2 <= 4),
        [-5 / 4, 0, 0],
    ),
    "an optimum along an edge": (
        plane(lambda x, y: -x * y, lambda x, y: x + 2 * y <= 4),
        [-1, 0, 0],
    ),
    "a defining row": (
        plane(lambda x, y: 3 * y, lambda x, y: 2 * y - pyo.sqrt(x) == 1, x=(1, 4), y=FREE),
        [3 / 2, 3 / 4, 0],
    ),
    "a scaled row": (
        plane(lambda x, y: x * y + x + 2 * y, lambda x, y: 1e9 * (x + y) >= 1e9),
        [1e-9, 0, 2],
    ),
    "a range with a variable limit": (
        plane(lambda x, y: 2 * y - x / 2, lambda x, y: pyo.inequality(x + 1, y, 3)),
        [2, 3 / 2, 0],
    ),
    "a kink that is no corner": (
        plane(lambda x, y: MaxExpression((x, 3 * y)), lambda x, y: x + y >= 2),
        [3 / 4, 0, 0],
    ),
    "a root at zero": (
        plane(lambda x, y: 5 * pyo.sqrt(x / 3) + y, lambda x, y: x + y >= 2),
        [1, None, 0],
    ),
    "a root that a row holds at zero": (
        plane(
            *(lambda x, y: 5 * pyo.sqrt(x) + y, lambda x, y: x >= 0, lambda x, y: y >= 2),
            x=(-1, 4),
        ),
        [None, 1, None, 0],
    ),
    "a root that would rise": (
        plane(lambda x, y: y - pyo.sqrt(x), lambda x, y: 2 * x <= 0, lambda x, y: y >= 2),
        [None, 1, None, 0],
    ),
    "the edge of a domain": (
        plane(lambda x, y: x + x**1.5 + y, lambda x, y: y >= 2, x=(-1, 4)),
        [1, None, 0],
    ),
    "a row that leaves one point": (
        plane(lambda x, y: x + y, lambda x, y: (x - 1) ** 2 <= 0, lambda x, y: y >= 2),
        [None, 1, None, 0],
    ),
    "circles that touch": (
        plane(
            lambda x, y: y,
            lambda x, y: x**2 + (y - 2) ** 2 <= 1,
            lambda x, y: (x - 2) ** 2 + (y - 2) ** 2 <= 1,
        ),
        [None] * 4,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_price_is_right_or_said_to_be_missing(name, caplog):
    model, expected = CASES[name]
    close = [each if each is None else pytest.approx(each, 1e-6, 1e-14) for each in expected]
    assert listed(priced(model)) == close
    assert ("There is no" in caplog.text) == (None in expected)


def test_a_dual_at_a_kink_is_a_subgradient():
    model = priced(plane(lambda x, y: abs(x) + 3 * x + y, lambda x, y: x >= 0, x=(-1, 4)))
    assert 2 - 1e-9 <= model.dual[model.rows[1]] <= 4 + 1e-9


def test_integers_are_fixed():
    model = plane(lambda x, y: 5 * x + pyo.sqrt(y), lambda x, y: y <= 1e6 * x, lambda x, y: y >= 1)
    model.x.domain = pyo.Binary
    assert listed(priced(model)) == pytest.approx([0, 1 / 2, 5, 0])


def test_an_ordered_set_has_no_prices_of_its_own():
    model = plane(lambda x, y: y, lambda x, y: x >= 2, y=FREE)
    model.curve = pyo.Piecewise(
        model.y, model.x, pw_pts=[0, 1, 3, 4], f_rule=[0, 4, 7, 8], pw_constr_type="EQ"
    )
    assert priced(model).dual[model.rows[1]] == pytest.approx(3 / 2)
    assert {row.ctype for row in model.dual} == {pyo.Constraint}
    assert all(variable.model() is model for variable in model.rc)


@pytest.mark.parametrize(("least", "expected"), [(4, 1 / 2), (1, None)])
def test_a_declared_function_has_prices_away_from_its_kinks(least, expected):
    model = plane(lambda x, y: y, lambda x, y: x >= least, x=(0, 9))
    model.bill = DeclaredFunction(
        lambda x: min(2 * x, 2 * math.sqrt(x)), "concave", domain=(0, None)
    )
    model.objective.expr += model.bill(model.x)
    assert priced(model).dual.get(model.rows[1]) == pytest.approx(expected)


def test_a_missing_price_that_is_asked_for_by_name_is_an_error():
    model = plane(lambda x, y: pyo.sqrt(x) + y, lambda x, y: x >= 0, x=(-1, 4))
    model.spare = pyo.Var()
    loader = solve(model).solution_loader
    with pytest.raises(NoDualsError, match=r"'rows\[1\]' has no dual: a slope is infinite"):
        loader.get_duals([model.rows[1]])
    with pytest.raises(NoReducedCostsError, match=r"'spare'.*unused"):
        loader.get_reduced_costs([model.spare])


def test_prices_are_found_once_and_only_on_request(model, monkeypatch):
    calls, find = [], prices.find_prices
    monkeypatch.setattr(prices, "find_prices", lambda *args: calls.append(1) or find(*args))
    loader = SolverFactory("polyannex").solve(model).solution_loader
    assert not calls
    loader.get_duals(), loader.get_reduced_costs()
    assert len(calls) == 1


def test_the_loader_prices_the_model_as_it_was_solved(model):
    loader = solve(model).solution_loader
    model.cost.expr *= 2
    model, loader = pickle.loads(pickle.dumps((model, loader)))
    assert loader.get_duals()[model.demand] == pytest.approx(3 / 4)


def test_legacy_results_carry_prices_for_later(model):
    results = pyo.SolverFactory("polyannex").solve(with_suffixes(model), load_solutions=False)
    assert len(model.dual) == 0
    model.solutions.load_from(results)
    assert (model.dual[model.demand], model.rc[model.x]) == pytest.approx((3 / 4, -5 / 12))


def test_a_rough_optimum_is_moved_to_where_its_prices_hold():
    model = plane(lambda x, y: -x * y, lambda x, y: x + 2 * y <= 4)
    model.x.value, model.y.value = 2.2, 0.9
    priced(model, warmstart=True, rel_gap=0.5)
    assert (model.x.value, model.y.value) == pytest.approx((2, 1))
    assert [*kkt_faults(model)] == []


def rough_optimum(sense=pyo.minimize):
    """Return a QP with a root, solved so loosely that its start passes for the optimum."""
    model = plane(
        lambda x, y: sense * ((x - 3) ** 2 + (y - 2) ** 2 + x * y / 2 + pyo.sqrt(x)),
        lambda x, y: x + y <= 3,
        sense=sense,
    )
    model.x.value, model.y.value = 1.9, 1.1
    return model, {"warmstart": True, "rel_gap": 0.5}


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("first", ["get_duals", "get_reduced_costs"])
def test_the_loaders_prices_hold_at_the_loaded_point(sense, first):
    model, options = rough_optimum(sense)
    suffixed = priced(model.clone(), **options)
    results = solve(model, **options)
    assert abs(model.x.value - suffixed.x.value) > 1e-3
    loader = results.solution_loader
    getattr(loader, first)()
    assert [model.x.value, model.y.value] == [suffixed.x.value, suffixed.y.value]
    assert loader.get_vars()[model.x] == model.x.value
    assert not model.x.stale
    assert results.incumbent_objective == pytest.approx(pyo.value(model.objective), rel=1e-12)
    with_suffixes(model).dual.update(loader.get_duals())
    model.rc.update(loader.get_reduced_costs())
    assert listed(model) == listed(suffixed)
    assert [*kkt_faults(model)] == []


def test_a_suffix_that_is_declared_after_the_solve_moves_the_point_too():
    model, options = rough_optimum()
    loader = solve(model, **options).solution_loader
    with_suffixes(model)
    loader.load_import_suffixes()
    assert None not in listed(model)
    assert [*kkt_faults(model)] == []


@pytest.mark.parametrize("edit", [lambda x: x.set_value(0.25), lambda x: x.fix()])
def test_prices_leave_values_alone_once_the_user_has_taken_them_over(edit):
    model, options = rough_optimum()
    loader = solve(model, **options).solution_loader
    edit(model.x)
    before = model.x.value, model.y.value
    loader.get_duals()
    assert (model.x.value, model.y.value) == before
    assert abs(loader.get_vars()[model.y] - model.y.value) > 1e-3


def test_prices_load_no_values_that_were_not_loaded():
    model, options = rough_optimum()
    results = SolverFactory("polyannex").solve(model, load_solutions=False, **options)
    assert results.solution_loader.get_duals()
    assert (model.x.value, model.y.value) == (1.9, 1.1)


def test_there_are_no_prices_at_a_point_that_fails_the_checks(monkeypatch):
    find = prices.find_prices
    monkeypatch.setattr(prices, "find_prices", lambda *a: replace(find(*a), point=np.full(2, 3.0)))
    model, options = rough_optimum()
    loader = solve(model, **options).solution_loader
    with pytest.raises(NoDualsError, match="No stationary point"):
        loader.get_duals()
    assert model.rows[1].slack() >= -1e-6


def test_a_point_that_the_edited_model_rejects_is_not_loaded(caplog):
    model, options = rough_optimum()
    model.weight = pyo.Param(initialize=1, mutable=True)
    model.rows.add(model.weight * model.x**2 <= 15)
    loader = solve(model, **options).solution_loader
    before, model.weight = model.x.value, 100
    assert loader.get_duals()[model.rows[1]] < 0
    assert model.x.value == before
    assert "does not confirm it" in caplog.text


def test_generated_models_meet_the_kkt_conditions():
    records = [*priced_models(seed=1, how_many=45)]
    assert [(each.number, each.faults) for each in records if each.faults] == []
    assert sum(each.has_all_duals for each in records) >= 38


@pytest.mark.parametrize("factor", [-1, 0, 1.001])
def test_that_check_finds_a_false_price(model, factor):
    assert [*kkt_faults(priced(model))] == []
    model.dual[model.demand] *= factor
    assert [*kkt_faults(model)]


@pytest.mark.parametrize(
    ("objective", "rows"),
    [
        (lambda x, y: (x - y) / pyo.log(x / y), [lambda x, y: x >= 2, lambda x, y: y >= 2]),
        (lambda x, y: 9 * pyo.log(x / y) / (x - y), [lambda x, y: x <= 2, lambda x, y: y <= 2]),
        (lambda x, y: x * pyo.log(x) + y, [lambda x, y: x <= 0]),
    ],
    ids=["log mean", "its reciprocal", "entropy"],
)
def test_no_price_is_made_from_a_point_beside_a_singularity(objective, rows):
    assert listed(priced(plane(objective, *rows)))[0] is None


@pytest.mark.parametrize("budget", [1, 1e6, 1e9])
@pytest.mark.parametrize("seed", range(3))
def test_prices_exist_in_any_unit_of_money(budget, seed):
    """Gain is proportional to the budget and the limit together, so their prices add up to it."""
    rng = np.random.default_rng(seed)
    gains, factors = rng.uniform(0.02, 0.12, 20), rng.normal(0, 0.1, (3, 20))
    risks = np.vstack([factors, np.diag(rng.uniform(0.05, 0.3, 20))])
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(20), bounds=(0, None))
    model.budget = pyo.Constraint(expr=sum(x.values()) == budget)
    variance = sum(sum(row[i] * x[i] for i in x if row[i]) ** 2 for row in risks)
    model.risk = pyo.Constraint(expr=variance <= (0.09 * budget) ** 2)
    model.gain = pyo.Objective(expr=sum(gains[i] * x[i] for i in x), sense=pyo.maximize)
    duals = solve(model).solution_loader.get_duals()
    total = duals[model.budget] * budget + 2 * duals[model.risk] * (0.09 * budget) ** 2
    assert total == pytest.approx(pyo.value(model.gain), rel=2e-4)
