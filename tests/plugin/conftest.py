import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_revconvex  # noqa: F401 - registers the solvers
from pyomo_revconvex.plugin import pipeline


@pytest.fixture(params=[pyo.SolverFactory, SolverFactory], ids=["legacy", "new"])
def factory(request):
    return request.param


@pytest.fixture
def build_model():
    """Return a builder of a model with the local optimum 13 at (4, 9), the global 12 at (9, 4).

    To maximise, it takes the negative of the cost.
    """

    def build(sense=pyo.minimize):
        model = pyo.ConcreteModel()
        model.x = pyo.Var(bounds=(0, 9))
        model.y = pyo.Var(bounds=(0, 9))
        model.demand = pyo.Constraint(expr=model.x + model.y >= 13)
        cost = 2 * pyo.sqrt(model.x) + 3 * pyo.sqrt(model.y)
        model.cost = pyo.Objective(expr=int(sense) * cost, sense=sense)
        return model

    return build


@pytest.fixture
def model(build_model):
    return build_model()


@pytest.fixture
def searches(monkeypatch):
    """Record the settings, the clock and the start that each search is given."""
    calls = []
    solve = pipeline.solve

    def recording(structure, method, settings, clock, start, warm_start):
        calls.append({"settings": settings, "clock": clock, "start": start})
        return solve(structure, method, settings, clock, start, warm_start)

    monkeypatch.setattr(pipeline, "solve", recording)
    return calls
