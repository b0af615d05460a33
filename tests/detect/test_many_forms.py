"""What is said of a quasiconcave function with more forms than problem (P) may have."""

import pyomo.environ as pyo
import pytest

from pyomo_revconvex import analyze
from pyomo_revconvex.errors import UnsupportedModelError
from support import solve


@pytest.mark.parametrize(
    ("cost", "kind"),
    [
        (lambda x: sum(pyo.sqrt(each) for each in x), "concave"),
        (lambda x: pyo.prod(each**0.5 for each in x), "quasiconcave"),
    ],
)
def test_too_many_forms_is_given_as_the_reason(cost, kind):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(45), bounds=(1, 2))
    model.demand = pyo.Constraint(expr=sum(model.x.values()) >= 50)
    model.cost = pyo.Objective(expr=cost(model.x.values()))
    assert analyze(model).components == {"cost": f"{kind} objective, minimised"}
    with pytest.raises(UnsupportedModelError, match="it is quasiconcave, but has 45 forms"):
        solve(model, "polyannex.outer")
