"""Bad input gets an error that names the component, and the model stays as it was."""

import io
import math

import pyomo.environ as pyo
import pytest
from pyomo.core.expr import MaxExpression

from pyomo_revconvex import UnsupportedModelError
from support import assert_solves, plane, solve

ROWS = {
    "coefficient": lambda x, y, p: p * x + y <= 99,
    "constant": lambda x, y, p: x + y + p <= 99,
    "lower limit": lambda x, y, p: x + y >= p,
    "equality": lambda x, y, p: x + y == p,
    "range": lambda x, y, p: pyo.inequality(p, x + y, 99),
    "weight": lambda x, y, p: p * x**2 <= 99,
    "product": lambda x, y, p: p * x * y + x <= 99,
    "argument": lambda x, y, p: pyo.exp(p * x) <= 99,
    "exponent": lambda x, y, p: x**p <= 99,
    "base": lambda x, y, p: p**x <= 99,
    "maximum": lambda x, y, p: MaxExpression((x, p)) <= 99,
}
every_bad_number = pytest.mark.parametrize("number", [math.nan, math.inf, None])


def state_of(model):
    listing = io.StringIO()
    for component in model.component_objects((pyo.Var, pyo.Suffix, pyo.BooleanVar)):
        component.pprint(listing)
    return listing.getvalue(), [(part.name, part.active) for part in model.component_objects()]


def assert_rejects(model, kind, pattern, factory=pyo.SolverFactory):
    model.x.value = 1
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.dual[model.demand] = 2
    before = state_of(model)
    with pytest.raises(kind, match=pattern):
        factory("polyannex").solve(model)
    assert state_of(model) == before


def add_datum(model, kind):
    model.datum = pyo.Param(mutable=True) if kind == "Param" else pyo.Var()
    model.datum.set_value(2)
    if kind == "Var":
        model.datum.fix()
    return model.datum


def spoil(datum, number):
    datum.set_value(pyo.Param.NoValue if number is None and datum.ctype is pyo.Param else number)


@every_bad_number
@pytest.mark.parametrize("kind", ["Param", "Var"])
@pytest.mark.parametrize("place", ROWS)
def test_bad_data_in_a_row(model, place, kind, number):
    model.faulty = pyo.Constraint(expr=ROWS[place](model.x, model.y, add_datum(model, kind)))
    spoil(model.datum, number)
    assert_rejects(model, ValueError, "'faulty'.*datum" if number is None else "'faulty'")


@every_bad_number
@pytest.mark.parametrize("kind", ["Param", "Var"])
def test_bad_data_in_the_objective(factory, model, kind, number):
    model.cost.expr += add_datum(model, kind) * model.x
    spoil(model.datum, number)
    assert_rejects(model, ValueError, "'cost'", factory)


@every_bad_number
def test_bad_data_in_a_bound(model, number):
    model.y.setlb(add_datum(model, "Param"))
    spoil(model.datum, number)
    with pytest.raises(ValueError, match="Bad data in 'y'"):
        solve(model)
    assert model.x.value is None


def test_an_infinite_limit_on_its_own_side_is_no_limit(model):
    model.loose = pyo.Constraint(expr=model.x <= add_datum(model, "Param"))
    model.datum = math.inf
    assert solve(model).incumbent_objective == pytest.approx(12)


def test_bad_data_that_nothing_active_uses_is_passed_over(model):
    model.missing = pyo.Param(mutable=True, initialize=1)
    model.unused = pyo.Var(bounds=(0, model.missing))
    model.idle = pyo.Var(bounds=(0, 1))
    model.idle.fix(7, skip_validation=True)
    model.off = pyo.Constraint(expr=model.missing * model.x <= model.idle)
    model.off.deactivate()
    spoil(model.missing, None)
    assert_solves(model, 12)


@pytest.mark.parametrize("use", [lambda y: y, lambda y: pyo.sqrt(y + 1), lambda y: 2 * y + 1])
@pytest.mark.parametrize("in_limit", [False, True])
def test_a_fixed_variable_that_lives_outside_the_solved_block(model, use, in_limit):
    model.part = part = pyo.Block()
    part.x = pyo.Var(bounds=(0, 100))
    model.y.fix(10, skip_validation=True)
    part.row = pyo.Constraint(
        expr=(use(model.y), part.x, 99) if in_limit else use(model.y) * part.x >= 1
    )
    with pytest.raises(ValueError, match=r"'y'.*fixed at 10, outside its bounds \(0, 9\)"):
        solve(part)


def test_an_integer_fixed_at_a_fraction(model):
    model.y.domain = pyo.Integers
    model.y.fix(4.5, skip_validation=True)
    assert_rejects(model, ValueError, r"'y'.*integer, but is fixed at 4\.5")


def test_an_unused_integer_without_a_value_makes_the_model_infeasible(model):
    model.idle = pyo.Var(domain=pyo.Integers, bounds=(0.2, 0.8))
    assert_solves(model, "infeasible")


def test_a_variable_fixed_outside_its_bounds(model):
    model.y.fix(10, skip_validation=True)
    assert_rejects(model, ValueError, r"'y'.*fixed at 10, outside its bounds \(0, 9\)")
    model.y.fix(9 + 1e-8, skip_validation=True)
    assert_solves(model, 13)


def test_several_objectives(factory, model):
    model.part = pyo.Block()
    model.part.other = pyo.Objective(expr=model.x)
    assert_rejects(model, UnsupportedModelError, r"'cost', 'part\.other'", factory)


def test_a_logical_constraint(factory, model):
    model.flag = pyo.BooleanVar([1, 2])
    model.either = pyo.LogicalConstraint(expr=model.flag[1] | (model.x >= 1))
    assert_rejects(model, UnsupportedModelError, r"'either'.*Disjunction", factory)
    model.either.deactivate()
    assert_solves(model, 12)


@pytest.mark.parametrize(
    "row",
    [
        lambda x, z: x <= 99,
        lambda x, z: x + z <= 99,
        lambda x, z: x * z <= 99,
        lambda x, z: z == x**2,
    ],
    ids=["unused", "linear", "nonlinear", "defined"],
)
def test_crossed_bounds_are_infeasible(model, row):
    model.z = pyo.Var(bounds=(3, 1))
    model.row = pyo.Constraint(expr=row(model.x, model.z))
    assert_solves(model, "infeasible")


def test_bounds_that_hold_no_integer_are_infeasible():
    assert_solves(plane(lambda x, y: x * y, x=(0.2, 0.8), domain=pyo.Integers), "infeasible")


@pytest.mark.parametrize("power", [1, 2])
def test_crossed_limits_of_a_row_are_infeasible(model, power):
    model.row = pyo.Constraint(expr=pyo.inequality(add_datum(model, "Param"), model.x**power, 8))
    model.datum = 8.5
    assert_solves(model, "infeasible")


@pytest.mark.parametrize(("least", "is_feasible"), [(31, True), (33, False)])
def test_no_objective_is_a_feasibility_problem(least, is_feasible):
    model = plane(lambda x, y: x, lambda x, y: x**2 + y**2 >= least)
    model.objective.deactivate()
    status = pyo.SolverFactory("polyannex").solve(model).solver.termination_condition
    assert status == ("optimal" if is_feasible else "infeasible")
    assert not is_feasible or model.x.value**2 + model.y.value**2 >= least - 1e-4
