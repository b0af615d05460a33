"""Learning curves over several periods in many spellings, against SCIP and enumeration."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_revconvex.detect import detect
from pyomo_revconvex.run import Clock, Settings
from support import assert_solves, plane, scip_optimum

CURVES = {
    "power": lambda y, start: start / 0.7 * (y / start) ** 0.7,
    "logarithm": lambda y, start: 3 * start * pyo.log(1 + y / start),
    "exponential": lambda y, start: 9 * start * (1 - pyo.exp(-y / (7 * start))),
    "hyperbola": lambda y, start: 9 * start * y / (y + 5 * start),
    "tanh": lambda y, start: 9 * start * pyo.tanh(y / (11 * start)),
    "with a floor": lambda y, start: 0.3 * y + start * (y / start) ** 0.6,
}
BOOKS = ["equalities", "invested above", "spent above", "only totals", "net rows", "inline"]


def pathway(curve, books, *, periods=3, regions=1, unit=1.0, least=0, salvage=0.1):
    """Return two technologies in each region, which meet a growing demand."""
    m, lengths = pyo.ConcreteModel(), [1 + 0.7 * p for p in range(periods)]
    m.k, m.p = pyo.RangeSet(0, 2 * regions - 1), pyo.RangeSet(0, periods - 1)
    m.new, m.y = pyo.Var(m.k, m.p, bounds=(least, 6)), pyo.Var(m.k, m.p, bounds=(0, None))
    entries = pyo.Reals if books == "only totals" else pyo.NonNegativeReals
    m.spent, m.invested, m.paid, m.salvage = (pyo.Var(m.k, m.p, within=entries) for _ in range(4))
    m.total = pyo.Var(range(regions), within=pyo.NonNegativeReals)
    m.rows = pyo.ConstraintList()
    for k, p in m.k * m.p:
        start, price = 1.3 + 2.1 * k, (1.1 - 0.3 * (k % 2)) / unit
        if books == "inline":
            y = start + sum(lengths[s] * m.new[k, s] for s in range(p + 1))
        else:
            y = m.y[k, p]
            m.rows.add(y == (m.y[k, p - 1] if p else start) + lengths[p] * m.new[k, p])
        spent = price * CURVES[curve](y, start)
        m.rows.add(m.spent[k, p] >= spent if books == "spent above" else m.spent[k, p] == spent)
        step = m.spent[k, p] - (m.spent[k, p - 1] if p else price * CURVES[curve](start, start))
        invested = m.invested[k, p]
        m.rows.add(invested >= step if books == "invested above" else invested == step)
        m.rows.add(m.paid[k, p] == 0.9**p * invested)
        m.rows.add(m.salvage[k, p] == salvage * p / periods * invested)
        if books == "net rows":
            m.rows.add(m.paid[k, p] - m.salvage[k, p] >= 0)
    for r in range(regions):
        own = 2 * r, 2 * r + 1
        m.rows.add(m.total[r] == sum(m.paid[k, p] - m.salvage[k, p] for k in own for p in m.p))
        for p in m.p:
            m.rows.add(sum(m.new[k, p] for k in own) >= (4, -1 if least else 2, 7)[p % 3])
    m.cost = pyo.Objective(expr=sum(m.total.values()) + 0.05 / unit * sum(m.new.values()))
    return m


def detected(model):
    return detect(model, Settings(), Clock())


def assert_only_concave_costs(model):
    lifted = detected(model).structure.lifted
    assert lifted.has_only_concave_costs
    assert not lifted.convex


# On sums with unequal coefficients, each period's hyperbola is read as a curve of its own.
@pytest.mark.parametrize(
    ("curve", "books"), [pair for pair in product(CURVES, BOOKS) if pair != ("hyperbola", "inline")]
)
def test_books_leave_only_concave_costs(curve, books):
    assert_only_concave_costs(pathway(curve, books, periods=4, regions=2))


@pytest.mark.parametrize("books", BOOKS)
@pytest.mark.parametrize("unit", [1e-6, 0.37, 1e9])
def test_many_periods_in_any_unit(books, unit):
    assert_only_concave_costs(pathway("power", books, periods=12, unit=unit))


@pytest.mark.parametrize("least", [0, -0.3], ids=["rising", "may fall"])
@pytest.mark.parametrize("books", BOOKS)
@pytest.mark.parametrize("curve", ["power", "logarithm"])
def test_books_against_scip(curve, books, least):
    model = pathway(curve, books, least=least)
    assert_solves(model, scip_optimum(model))


def test_curves_that_are_not_recognised_as_one_are_still_solved():
    model = pathway("hyperbola", "inline")
    assert_solves(model, scip_optimum(model))


@pytest.mark.parametrize("most", [5, 1e6, None])
def test_experience_that_starts_at_zero(most):
    """One unit is needed in the last period, and it is cheapest then."""
    m = pyo.ConcreteModel()
    m.new = pyo.Var(range(8), bounds=(0, most))
    m.y, m.invested = (pyo.Var(range(8), bounds=(0, None)) for _ in range(2))
    m.rows = pyo.ConstraintList()
    for p in range(8):
        before = m.y[p - 1] if p else 0
        m.rows.add(m.y[p] == before + 1.3 * m.new[p])
        m.rows.add(m.invested[p] >= 7 * m.y[p] ** 0.7 - 7 * before**0.7)
    m.rows.add(m.y[7] >= 1)
    m.cost = pyo.Objective(expr=sum(0.9**p * m.invested[p] for p in range(8)))
    assert_only_concave_costs(m)
    assert_solves(m, 7 * 0.9**7)


def test_a_bound_that_binds_becomes_a_linear_row():
    assert_only_concave_costs(pathway("power", "equalities", least=-0.3))


@pytest.mark.parametrize("books", ["invested above", "spent above"])
def test_slack_that_pays_is_kept(books):
    """A late salvage is worth more than it costs, so the books are inflated to their limit."""
    model = pathway("power", books, salvage=2)
    model.total.setlb(-30)
    model.total.domain = pyo.Reals
    assert_solves(model, scip_optimum(model))


@pytest.mark.parametrize("limit", [lambda m: m.paid[0, 1] >= 9, lambda m: m.total[0] >= 30])
def test_slack_that_a_row_needs_is_kept(limit):
    model = pathway("power", "invested above")
    model.rows.add(limit(model))
    assert_solves(model, scip_optimum(model))


@pytest.mark.parametrize("books", ["equalities", "invested above"])
def test_the_standard_form_has_the_same_optimum(books):
    model = pathway("power", books)
    copy = pyo.TransformationFactory("revconvex.standard_form").create_using(model)
    assert scip_optimum(copy) == pytest.approx(scip_optimum(model), rel=1e-4)


@pytest.mark.parametrize(
    ("row", "optimum"),
    [
        (lambda x, y: pyo.sqrt(x) - pyo.sqrt(y) >= 1, 3),
        (lambda x, y: pyo.sqrt(x) - 1.5 * pyo.sqrt(y) >= 0, 1.25),
        (lambda x, y: pyo.exp(-x) - pyo.exp(-y) >= 0, 0),
        (lambda x, y: pyo.cos(x) - pyo.cos(y) >= 0, 0),
    ],
)
def test_a_row_that_says_more_than_the_order_is_kept(row, optimum):
    model = plane(lambda x, y: x - y, row, lambda x, y: x >= y, x=(0, 9), y=(1, 9))
    assert_solves(model, optimum)


def test_an_order_that_is_missed_by_little_beside_large_ranges_is_not_assumed():
    model = plane(
        lambda x, y: 1e4 * (x - y) + 1e-9 * y,
        lambda x, y: x >= y - 1e-3,
        lambda x, y: pyo.sqrt(x) >= pyo.sqrt(y),
        x=(0, 1e10),
        y=(0, 1e10),
    )
    assert len(detected(model).form.rows) == 1
    assert_solves(model, 0)


def test_two_stretches_of_one_function_are_not_compared():
    """The cosine falls on both ranges, but its values on the later one are higher."""
    model = plane(lambda x, y: x, lambda x, y: pyo.cos(y) - pyo.cos(x) >= 0, x=(6.5, 9), y=(1, 3))
    assert_solves(model, 2 * np.pi + 1)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    weights=st.lists(st.integers(-2, 2), min_size=3, max_size=3),
    order=st.sets(st.sampled_from([(1, 0), (2, 1), (2, 0), (0, 1)])),
    constant=st.sampled_from([0, 0, -1, 1]),
    function=st.sampled_from([pyo.sqrt, pyo.log, lambda y: 1 / y, lambda y: (y - 2) ** 2]),
)
def test_the_rows_that_are_left_admit_the_same_points(weights, order, constant, function):
    model = pyo.ConcreteModel()
    y = model.y = pyo.Var(range(3), bounds=(1, 4))
    model.rows = pyo.ConstraintList()
    for upper, lower in sorted(order):
        model.rows.add(y[upper] >= y[lower])
    body = sum(a * function(y[n]) for n, a in enumerate(weights) if a)
    if not any(weights):
        return
    model.rows.add(body >= constant)
    model.cost = pyo.Objective(expr=sum(function(each) for each in y.values()))
    detection = detected(model)
    if any(min(row.body.terms, default=0) < 0 for row in detection.form.rows):
        return
    for point in product([1, 1.7, 2.9, 4], repeat=3):
        if all(point[upper] >= point[lower] for upper, lower in order):
            y.set_values(dict(enumerate(point)))
            values = [variable.value for variable in detection.variables]
            is_admitted = all(
                low - 1e-9 <= total.constant + sum(a * values[n] for n, a in total.terms.items())
                and total.constant + sum(a * values[n] for n, a in total.terms.items()) <= up + 1e-9
                for total, low, up, _ in detection.form.rows
            )
            assert is_admitted == (pyo.value(body) >= constant - 1e-9)
