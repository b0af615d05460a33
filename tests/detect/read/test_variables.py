"""Listing the variables of an expression without the walker that Pyomo shares among threads."""

from pathlib import Path

import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables

import pyomo_revconvex
from pyomo_revconvex.detect.read.pyomo_values import variables_in
from support import assert_solves, plane


def test_each_variable_is_listed_once():
    model = plane(lambda x, y: x)
    model.p, model.z = pyo.Param(initialize=2, mutable=True), pyo.Var()
    model.e = pyo.Expression(expr=model.p * model.x + pyo.Expr_if(model.y >= 1, model.x, 3))
    assert sorted(each.name for each in variables_in(model.e * model.e)) == ["x", "y"]


def test_a_solve_works_while_the_shared_walker_is_broken(monkeypatch):
    monkeypatch.setattr(identify_variables, "visitor", None)
    model = plane(lambda x, y: pyo.Expr_if(x >= 1, y * pyo.sqrt(x), 5))
    model.y.fix(2)
    assert_solves(model, 2)


def test_the_package_never_imports_that_walker():
    sources = [path.read_text() for path in Path(pyomo_revconvex.__file__).parent.rglob("*.py")]
    assert len(sources) > 100
    assert not [text for text in sources if "identify_variables(" in text]
