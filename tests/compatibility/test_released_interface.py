"""Every public name, option and result field of the first release. Only add to these tests."""

import matplotlib
import pyomo.environ as pyo
import pytest
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.util import IncompatibleModelError

import pyomo_revconvex

METHODS = ("annex", "outer", "polar", "conical", "lexmin", "boxes")
OPTIONS = {
    "time_limit": 20,
    "rel_gap": 1e-5,
    "abs_gap": 1e-7,
    "feasibility_tol": 1e-7,
    "iteration_limit": 10_000,
    "max_rank": 5,
    "max_vertices": 10_000,
    "threads": 1,
    "tee": False,
    "warmstart": False,
    "callback": lambda record: record.upper_bound < 0,
    "highs_options": {"presolve": "off"},
    "load_solutions": True,
    "raise_exception_on_nonoptimal_result": True,
}
# A product of positive factors is least at a vertex; of those, (0, 1, 4) gives 2 * 7.
OPTIMUM = 14


def product():
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var([1, 2, 3], bounds=(0, 4))
    model.demand = pyo.Constraint(expr=x[1] + 2 * x[2] + x[3] >= 6)
    model.cost = pyo.Objective(expr=(x[1] + x[2] + 1) * (x[2] + x[3] + 2))
    return model


@pytest.mark.parametrize("name", ["polyannex", *(f"polyannex.{method}" for method in METHODS)])
def test_each_solver_name_takes_each_option_and_fills_each_field(name):
    new = SolverFactory(name).solve(product(), timer=HierarchicalTimer(), **OPTIONS)
    legacy = pyo.SolverFactory(name).solve(product(), **OPTIONS)
    assert max(new.objective_bound, legacy.problem.lower_bound) <= OPTIMUM + 1e-5
    assert new.incumbent_objective == pytest.approx(OPTIMUM, rel=1e-4)
    assert legacy.problem.upper_bound == pytest.approx(OPTIMUM, rel=1e-4)
    for results in (new, legacy):
        info, timing = results.extra_info, results.timing_info
        assert info.rank == 2
        assert all((info.message, info.reason))
        assert name.endswith((info.method, "polyannex"))
        assert min(info.iterations, info.subproblems, info.cuts, info.peak_vertices) >= 0
        fields = ("iteration", "seconds", "lower_bound", "upper_bound", "subproblems", "method")
        assert info.history[-1]._fields == fields
        times = timing.wall_time, timing.detection_time, timing.search_time, timing.highs_time
        assert min(times) >= 0


@pytest.mark.parametrize("method", ["benders", "piecewise", "cuts"])
def test_so_does_each_name_that_came_later(method):
    test_each_solver_name_takes_each_option_and_fills_each_field(f"polyannex.{method}")


def test_the_legacy_spellings_of_options():
    model = product()
    results = pyo.SolverFactory("polyannex").solve(model, options={"rel_gap": 1e-6}, timelimit=20)
    pyo.assert_optimal_termination(results)
    assert pyo.value(model.cost) == pytest.approx(OPTIMUM, rel=1e-5)


def test_analyze():
    found = pyomo_revconvex.analyze(product(), max_rank=200)
    assert found.rank == len(found.forms) == len(found.cone) == 2
    assert list(found.components) == ["cost"]
    assert found.method in found.methods
    assert found.reason
    assert not found.obstacles


def test_the_transformation():
    model, transformation = product(), pyo.TransformationFactory("revconvex.standard_form")
    copy = transformation.create_using(model, max_rank=200)
    assert len(copy.standard_form.form) == len(copy.standard_form.form_definition) == 2
    pyo.SolverFactory("polyannex").solve(copy)
    transformation.propagate_solution(copy, model)
    assert pyo.value(model.cost) == pytest.approx(OPTIMUM, rel=2e-4)


def test_the_pictures():
    matplotlib.use("Agg")
    results = pyo.SolverFactory("polyannex").solve(product())
    assert pyomo_revconvex.plot.bounds(results, ax=None).lines
    assert pyomo_revconvex.plot.image(product(), ax=None, method="annex", cuts=1).has_data()


def test_a_refusal():
    with pytest.raises(pyomo_revconvex.UnsupportedModelError) as caught:
        pyo.SolverFactory("polyannex").solve(product(), max_rank=1)
    error = caught.value
    assert isinstance(error, IncompatibleModelError)
    assert all((error.component, error.expression, error.reason, error.remedy))


def test_the_version():
    assert pyomo_revconvex.__version__[0].isdigit()
