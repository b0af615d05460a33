"""Deep, wide and dense expressions."""

import math

import pyomo.environ as pyo
import pytest

from pyomo_revconvex import UnsupportedModelError
from pyomo_revconvex.detect.read import density, expressions
from pyomo_revconvex.run import Clock
from support import solve

DEPTH = 10_000


def with_variables(count):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(count), bounds=(1, 2))
    return model, list(model.x.values())


@pytest.mark.parametrize("is_named", [False, True])
def test_a_deep_affine_expression(is_named):
    model, (x,) = with_variables(1)
    model.stage = pyo.Expression(pyo.Any)
    total = x
    for stage in range(DEPTH):
        total = 1.0001 * (total + x)
        if is_named:
            model.stage[stage] = total
            total = model.stage[stage]
    model.cost = pyo.Objective(expr=pyo.sqrt(total))
    growth = 1.0001**DEPTH
    expected = math.sqrt(growth + 1.0001 * (growth - 1) / 0.0001)
    assert solve(model).incumbent_objective == pytest.approx(expected)


def test_a_deep_nonlinear_expression():
    model, (x,) = with_variables(1)
    total = x
    for _ in range(DEPTH // 2):
        total = pyo.sqrt(total + 1)
    model.cost = pyo.Objective(expr=total)
    results = solve(model, warmstart=True, iteration_limit=0)
    # The nested roots tend to the golden ratio from any start.
    assert results.incumbent_objective == pytest.approx((1 + math.sqrt(5)) / 2)
    assert results.extra_info.rank == 1


def test_a_refusal_can_quote_a_deep_expression():
    model, (total,) = with_variables(1)
    for _ in range(DEPTH // 2):
        total = 2 - total / 3
    model.cost = pyo.Objective(expr=pyo.sin(total))
    with pytest.raises(UnsupportedModelError, match=r"at sin\(.* \.\.\.: 'sin'"):
        solve(model)


def test_a_wide_sum():
    model, x = with_variables(100_000)
    model.cost = pyo.Objective(expr=pyo.sqrt(sum(4 * (variable + 9) for variable in x)))
    assert solve(model).incumbent_objective == pytest.approx(2000)


@pytest.fixture
def small_limits(monkeypatch):
    """Scale the limits down: a block of over 10 variables, with over 2 hubs, is too dense."""
    monkeypatch.setattr(density, "LARGEST_BLOCK", 10)
    monkeypatch.setattr(density, "_MOST_HUBS", 2)


def products(rows, columns, weight=1.5):
    return sum(weight * first * second for first in rows for second in columns)


@pytest.mark.usefixtures("small_limits")
@pytest.mark.parametrize(
    "spell",
    [
        lambda x: products(x, x),
        lambda x: x[0] - 0.5 * products(x, x),
        lambda x: sum(products([first], x[at:]) for at, first in enumerate(x)) / 2,
        lambda x: sum(first * second * 3 for first in x for second in x),
    ],
    ids=["full", "scaled", "triangle", "weight last"],
)
def test_a_dense_quadratic_is_refused_unread(spell, monkeypatch):
    monkeypatch.delattr(expressions.ExpressionReader, "read")
    model, x = with_variables(11)
    model.risk = pyo.Expression(expr=spell(x))
    model.limit = pyo.Constraint(expr=model.risk <= 1)
    with pytest.raises(UnsupportedModelError, match=r"'limit'.*dense quadratic.*sum of squares"):
        solve(model)


@pytest.mark.usefixtures("small_limits")
@pytest.mark.parametrize(
    "spell",
    [
        lambda x: products(x[:10], x[:10]),
        lambda x: products(x[:2], x[2:]),
        lambda x: sum(products([x[hub]], x[hub + 1 : hub + 12]) for hub in (0, 12, 24)),
        lambda x: products(x, x, weight=0.0) + products(x[:2], x[:2]),
    ],
    ids=["at the limit", "few hubs", "separate blocks", "zeros"],
)
def test_what_is_not_too_dense(spell):
    _model, x = with_variables(36)
    assert not density.is_dense_quadratic(spell(x), set(), Clock())


@pytest.mark.usefixtures("small_limits")
def test_fixed_variables_make_no_quadratic():
    _model, x = with_variables(22)
    total = products(x[:11], x[11:])
    assert density.is_dense_quadratic(total, set(), Clock())
    for variable in x[:11]:
        variable.fix(1)
    assert not density.is_dense_quadratic(total, set(), Clock())
