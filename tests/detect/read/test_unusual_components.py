"""Deleted variables, empty domains, and infinite limits beside variables."""

import gc
import math

import pyomo.environ as pyo
import pytest

import pyomo_revconvex
from support import assert_solves, plane, solve

DELETIONS = {
    "a scalar": lambda model: model.del_component(model.y),
    "a container": lambda model: model.del_component(model.part.z),
    "a member": lambda model: model.part.z.__delitem__(1),
    "a block": lambda model: model.del_component(model.part),
}
EMPTY_DOMAINS = {
    "a range": lambda: pyo.RangeSet(5, 4),
    "a set": lambda: pyo.Set(initialize=[]),
    "an intersection": lambda: pyo.NegativeReals & pyo.PositiveReals,
}


def without(deletion):
    """Return a model whose optimum of 2 has x at 1, and its other two variables at 1."""
    model = plane(lambda x, y: 2 * pyo.sqrt(x), y=(0, 1))
    model.part = pyo.Block()
    model.part.z = pyo.Var([1, 2], bounds=(0, 1))
    model.rows.add(model.x + model.y + model.part.z[1] >= 3)
    DELETIONS[deletion](model)
    gc.collect()
    return model


@pytest.mark.parametrize("deletion", DELETIONS)
def test_a_deleted_variable_counts_while_a_row_uses_it(deletion):
    model = without(deletion)
    loader = assert_solves(model, 2).solution_loader
    assert loader.get_duals()[model.rows[1]] == pytest.approx(1)
    assert sorted(loader.get_reduced_costs().values()) == pytest.approx([-1, -1, 0])
    assert pyomo_revconvex.analyze(model).rank == 1


@pytest.mark.parametrize("deletion", DELETIONS)
def test_the_legacy_interface_takes_a_deleted_variable(deletion):
    model, solver = without(deletion), pyo.SolverFactory("polyannex")
    model.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solver.set_instance(model)
    for _ in range(2):
        pyo.assert_optimal_termination(solver.solve(model))
        assert pyo.value(model.objective) == pytest.approx(2)


@pytest.mark.parametrize("kind", EMPTY_DOMAINS)
@pytest.mark.parametrize("use", ["used", "fixed", "unused"])
def test_an_empty_domain_is_named(kind, use):
    model = plane(lambda x, y: x + y)
    model.sizes = EMPTY_DOMAINS[kind]()
    model.size = pyo.Var(domain=model.sizes)
    if use != "unused":
        model.rows.add(model.x >= model.size)
    if use == "fixed":
        model.size.fix(1, skip_validation=True)
    with pytest.raises(ValueError, match="'size': its domain 'sizes' is empty"):
        solve(model)
    assert model.x.value is None


def test_an_unused_variable_may_have_a_domain_of_names():
    model = plane(lambda x, y: x + y)
    model.names = pyo.Set(initialize=["north"])
    model.site = pyo.Var(domain=model.names)
    assert solve(model).incumbent_objective == 0


def capped(row, cap=math.inf):
    """Return a model whose optimum is -4 without a row, and 0 under y <= x."""
    model = plane(lambda x, y: x - y)
    model.cap = pyo.Param(initialize=cap, mutable=True)
    model.rows.add(row(model.x, model.y, model.cap))
    return model


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        (lambda x, y, cap: pyo.inequality(-cap, y, x), 0),
        (lambda x, y, cap: pyo.inequality(y, x, cap), 0),
        (lambda x, y, cap: pyo.inequality(-math.inf, y, x), 0),
        (lambda x, y, cap: pyo.inequality(x - cap, y, x), 0),
        (lambda x, y, cap: pyo.inequality(-cap, y**2, x), -0.25),
        (lambda x, y, cap: y <= x + cap, -4),
        (lambda x, y, cap: x - y >= -cap + x * y, -4),
        (lambda x, y, cap: pyo.sqrt(x - 1) <= y + cap, -3),
    ],
)
def test_an_infinite_limit_beside_a_variable_is_no_limit(row, expected):
    results = solve(capped(row))
    assert results.termination_condition.name == "convergenceCriteriaSatisfied"
    assert results.incumbent_objective == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    "row",
    [
        lambda x, y, cap: pyo.inequality(cap, y, x),
        lambda x, y, cap: y <= x - cap,
        lambda x, y, cap: y == x + cap,
        lambda x, y, cap: y <= cap * x + cap,
    ],
)
def test_an_infinity_that_no_point_can_meet_is_bad_data(row):
    with pytest.raises(ValueError, match=r"Bad data in 'rows\[1\]'"):
        solve(capped(row))


def test_a_sweep_may_pass_through_an_infinite_limit():
    model, solver = capped(lambda x, y, cap: y <= x + cap), pyo.SolverFactory("polyannex")
    solver.set_instance(model)
    for model.cap.value, expected in ((1, -1), (math.inf, -4), (math.inf, -4), (2, -2)):
        solver.solve(model)
        assert pyo.value(model.objective) == pytest.approx(expected)
