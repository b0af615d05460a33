"""Each example in the tables of docs/models.md does what the page says."""

import re
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.core.expr import MaxExpression, MinExpression

from pyomo_revconvex import UnsupportedModelError
from support import assert_solves, solve

PAGE = (Path(__file__).parents[1] / "docs" / "models.md").read_text(encoding="utf-8")


def examples(heading):
    section = PAGE.split(f"## {heading}\n")[1].split("\n## ")[0]
    lines = [line.split("|")[1:-1] for line in section.splitlines() if line.startswith("| ")]
    found = [pytest.param(*cells[1:], id=cells[0].strip()) for cells in lines if "`" in cells[1]]
    assert found
    return found


def build(objective, rows=""):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(0, 4))
    model.z, model.b = pyo.Var(), pyo.Var(domain=pyo.Binary)
    names = {**vars(pyo), **{name: model.component(name) for name in "xyzb"}}
    names |= {"Max": lambda *a: MaxExpression(a), "Min": lambda *a: MinExpression(a)}
    model.objective = pyo.Objective(expr=eval(objective.strip(" `"), names))
    model.rows = pyo.ConstraintList()
    for row in re.findall("`(.*?)`", rows):
        model.rows.add(eval(row, names))
    return model


@pytest.mark.parametrize(("objective", "rows", "optimum"), examples("Accepted"))
def test_accepted(objective, rows, optimum):
    assert_solves(build(objective, rows), float(optimum))


@pytest.mark.parametrize(("objective", "remedy"), examples("Refused"))
def test_refused(objective, remedy):
    with pytest.raises(UnsupportedModelError):
        solve(build(objective))
