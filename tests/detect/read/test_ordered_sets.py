"""`SOSConstraint`, the suffixes `sosno` and `ref`, and `Piecewise` in each representation."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support import assert_solves, solve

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


def suffixed(numbers, weights=(), direction=pyo.Suffix.EXPORT):
    """Return a model in which the variables gain 5, 1, 4 and 2, and so 12 without a set."""
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(4), bounds=(0, 1))
    model.gain = pyo.Objective(expr=5 * x[0] + x[1] + 4 * x[2] + 2 * x[3], sense=pyo.maximize)
    model.room = pyo.Constraint(expr=sum(x.values()) <= 4)
    model.sosno, model.ref = (pyo.Suffix(direction=direction) for _ in range(2))
    model.sosno.update(zip(x.values(), numbers, strict=False))
    model.ref.update(zip(x.values(), weights, strict=False))
    return model


@pytest.mark.parametrize(
    ("numbers", "weights", "expected"),
    [
        ([1, 1, 1, 1], [1, 2, 3, 4], 5),
        ([7, 7, 7, 7], [], 5),
        ([-1, -1, -1, -1], [1, 2, 3, 4], 6),
        ([-1, -1, -1, -1], [-2.5, 3, -1, 4], 9),
        ([1, 2, 1, 2], [1, 1, 2, 2], 7),
        ([1, -1, 1, -1], [], 8),
        ([0, 3, 0, 3], [], 11),
    ],
)
def test_suffixes_state_sets(numbers, weights, expected):
    model = suffixed(numbers, weights)
    before = [component.name for component in model.component_objects()]
    loader = assert_solves(model, expected).solution_loader
    assert len(loader.get_vars()) == 4
    assert [*loader.get_duals()] == [model.room]
    assert [component.name for component in model.component_objects()] == before


def test_only_an_active_export_suffix_states_sets():
    assert_solves(suffixed([1] * 4, direction=pyo.Suffix.LOCAL), 12)
    model = suffixed([1] * 4)
    model.sosno.deactivate()
    assert_solves(model, 12)


def test_an_entry_overrules_its_container_and_an_outer_suffix_an_inner_one():
    model = suffixed([])
    model.inner = pyo.Block()
    model.inner.sosno = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    model.inner.sosno.set_value(model.x, 1, expand=False)
    model.inner.sosno[model.x[1]] = 0
    model.sosno[model.x[3]] = 0
    assert_solves(model, 5 + 1 + 2)


def test_a_persistent_solver_sees_edits_of_the_suffix():
    model, solver = suffixed([]), pyo.SolverFactory("polyannex")
    solver.set_instance(model)
    for number, expected in ((0, 12), (1, 5), (0, 12)):
        model.sosno[model.x] = number
        solver.solve(model)
        assert pyo.value(model.gain) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("numbers", "weights", "fault"),
    [
        ([-1, -1, -1], [1, 2, 2], "same 'ref' as 'x.1.'"),
        ([-1, -1, -1], [], "has no order"),
        ([1.5, 1.5], [], "not a whole number"),
        (["one", "one"], [], "'sosno' is 'one'"),
        ([-1, -1, -1], [1, 2, float("nan")], "'ref' is nan"),
    ],
)
def test_suffixes_that_state_no_set_are_bad_data(numbers, weights, fault):
    with pytest.raises(ValueError, match=fault):
        solve(suffixed(numbers, weights))
