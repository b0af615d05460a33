"""What the second release added to the public interface. Only add to these tests."""

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_revconvex  # noqa: F401 - registers the solvers


def two_kilns():
    """The large kiln runs at its limit of 16, and the small one makes the other 9."""
    model = pyo.ConcreteModel()
    model.order = pyo.Param(initialize=25, mutable=True)
    model.large, model.small = pyo.Var(bounds=(0, 16)), pyo.Var(bounds=(0, 12))
    model.delivery = pyo.Constraint(expr=model.large + model.small >= model.order)
    model.fuel = pyo.Objective(expr=4 * pyo.sqrt(model.large) + 6 * pyo.sqrt(model.small))
    return model


def test_the_suffixes_dual_and_rc():
    model = two_kilns()
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory("polyannex").solve(model)
    assert model.dual[model.delivery] == pytest.approx(1)
    assert model.rc[model.large] == pytest.approx(-0.5)


def test_the_prices_of_the_loader():
    model, solver = two_kilns(), SolverFactory("polyannex")
    solver.set_instance(model)
    loader = solver.solve(model).solution_loader
    assert loader.get_duals([model.delivery]) == pytest.approx({model.delivery: 1})
    assert loader.get_reduced_costs()[model.large] == pytest.approx(-0.5)


def test_tee_by_position_and_the_threads_of_highs(capsys):
    model, options = two_kilns(), {"threads": 1, "presolve": "off"}
    results = pyo.SolverFactory("polyannex").solve(model, False, highs_options=options)
    pyo.assert_optimal_termination(results)
    assert pyo.value(model.fuel) == pytest.approx(34, rel=2e-4)
    assert not capsys.readouterr().out


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
def test_a_sweep_after_set_instance(factory):
    model, solver = two_kilns(), factory("polyannex")
    solver.set_instance(model)
    for order, fuel in ((25, 34), (20, 28), (9, 12)):
        model.order = order
        solver.update_parameters()
        solver.solve(model)
        assert pyo.value(model.fuel) == pytest.approx(fuel, rel=2e-4)


def test_a_named_method_takes_integers():
    model = two_kilns()
    model.small.domain, model.order = pyo.Integers, 24.5
    results = pyo.SolverFactory("polyannex.outer").solve(model)
    assert results.extra_info.method == "outer"
    assert pyo.value(model.fuel) == pytest.approx(4 * 15.5**0.5 + 18, rel=2e-4)
