"""The filters of `warnings` belong to the whole process, so a solve in a thread must leave them."""

import re
import warnings
from pathlib import Path

import pyomo.environ as pyo

import pyomo_revconvex
from pyomo_revconvex.heuristics import local_nlp
from support import assert_feasible, solve


def test_no_module_changes_the_filters():
    changing = re.compile("catch_warnings|simplefilter|filterwarnings|resetwarnings")
    sources = Path(pyomo_revconvex.__file__).parent.rglob("*.py")
    assert not [path.name for path in sources if changing.search(path.read_text("utf-8"))]


def test_a_local_search_runs_under_the_users_filters_and_gives_no_warning(monkeypatch):
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(5), bounds=(0.5, 2))
    model.a = pyo.Constraint(expr=x[0] * x[1] * x[2] + sum(x.values()) == 6)
    model.b = pyo.Constraint(expr=x[0] ** 2 + x[1] ** 2 + x[3] == 4.25)
    model.c = pyo.Constraint(expr=x[0] * x[3] - x[2] ** 3 == 0.84)
    model.cost = pyo.Objective(expr=sum(pyo.cos(i + 1) * x[i] for i in x) + x[1] * x[2])
    seen, minimize = [], local_nlp.minimize

    def recording(**arguments):
        seen.append(warnings.filters[0][0])
        return minimize(**arguments)

    monkeypatch.setattr(local_nlp, "minimize", recording)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        solve(model)
    assert set(seen) == {"error"}
    assert_feasible(model)
