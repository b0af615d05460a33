"""`SOSConstraint`, and `Piecewise` in each of its representations."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support import assert_solves

POINTS, VALUES = [0, 1, 3, 4, 8], [5, 2, 6, 1, 9]
# Pyomo has deprecated its two big-M representations, whose rows are not those of the curve.
REPRESENTATIONS = ["SOS2", "CC", "DCC", "DLOG", "LOG", "MC", "INC"]


@pytest.mark.parametrize("representation", REPRESENTATIONS)
@pytest.mark.parametrize("kind", ["EQ", "LB"])
def test_piecewise(representation, kind):
    model = pyo.ConcreteModel()
    model.x, model.cost = pyo.Var(bounds=(0, 8)), pyo.Var()
    model.curve = pyo.Piecewise(
        model.cost,
        model.x,
        pw_pts=POINTS,
        f_rule=VALUES,
        pw_constr_type=kind,
        pw_repn=representation,
    )
    model.between = pyo.Constraint(expr=(2, model.x, 3.2))
    model.objective = pyo.Objective(expr=model.cost + pyo.sqrt(model.x - 1))
    before = [component.name for component in model.component_objects()]
    results = assert_solves(model, np.interp(2, POINTS, VALUES) + 1)
    assert all(x.model() is model for x in results.solution_loader.get_vars())
    assert [component.name for component in model.component_objects()] == before


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    st.lists(st.integers(-9, 9), min_size=5, max_size=5),
    st.permutations(range(5)),
    st.integers(1, 3),
    st.sampled_from([0, -2]),
)
def test_only_neighbours_by_weight_are_other_than_zero(gains, weights, level, lower):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(5), bounds=(lower, 3))
    model.set = pyo.SOSConstraint(var=model.x, sos=level, weights=dict(enumerate(weights)))
    model.gain = pyo.Objective(expr=np.dot(gains, list(model.x.values())), sense=pyo.maximize)
    best = np.maximum(np.multiply(gains, 3), np.multiply(gains, lower))[np.argsort(weights)]
    assert_solves(model, np.convolve(best, np.ones(level)).max())


def test_members_without_bounds_or_with_a_fixed_value():
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(4))
    model.set = pyo.SOSConstraint(var=x, sos=2)
    model.miss = pyo.Objective(expr=sum((x[n] - aim) ** 2 for n, aim in enumerate([1, -2, 3, 4])))
    assert_solves(model, 1 + 4)
    x[0].fix(1)
    assert_solves(model, 9 + 16)
