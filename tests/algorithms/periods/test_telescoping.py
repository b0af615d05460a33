"""Rewritten bills cost what the written ones do, and no plane passes over a divergence."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_revconvex.algorithms.periods.divergence import Divergence
from pyomo_revconvex.algorithms.periods.telescoping import telescoped
from pyomo_revconvex.detect import detect
from pyomo_revconvex.functions import Power
from pyomo_revconvex.run import Clock, Settings
from pyomo_revconvex.subsolvers.presolve import Presolve
from support import search_of

PRICES = {
    "power": lambda experience: 5 * (experience / 3) ** -0.3,
    "quotient": lambda experience: 5 / experience**0.45,
    "floor": lambda experience: 2 + 5 * (experience / 3) ** -0.3,
}


def written(power, u, v):
    return u**power + power * u ** (power - 1) * (v - u) - v**power


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.sampled_from([0.05, 0.5, 0.7, 0.97]), st.integers(-6, 9))
def test_the_facts_of_a_divergence_hold_on_its_box(seed, power, decade):
    rng, function = np.random.default_rng(seed), Divergence(power)
    ends = 10.0**decade * (1 + 10.0 ** rng.uniform(-4, 3) * rng.choice([0, 0.1, 0.3, 1, 2], 4))
    ends[[0, ends.argmin()]] = ends[[ends.argmin(), 0]]
    box = [tuple(sorted(ends[:2])), tuple(sorted(ends[2:]))]
    u, v = np.reshape(np.meshgrid(*(np.geomspace(*each, 60) for each in box)), (2, -1))
    u, v = np.append(u, np.clip(v, *box[0])), np.append(v, v)
    u, v = u[u <= v], v[u <= v]
    values, noise = written(power, u, v), 1e-14 * v * u ** (power - 1)
    assert (np.abs(function.value(u, v) - values) <= noise).all()
    low, high = function.range(box)
    assert (low - noise <= values).all()
    assert (values <= high + noise).all()
    planes = function.estimators(box, (low, high), 1)
    assert 0 < len(planes) <= function.estimator_count(box, 1)
    for place in rng.integers(len(u), size=5):
        planes += function.estimators_at(box, (u[place], v[place]), 1)
    for (du, dv, dw), limit in planes:
        assert (du * u + dv * v + dw * values <= limit + noise).all()


def test_the_planes_meet_the_divergence_as_the_box_shrinks():
    function, errors = Divergence(0.7), []
    for width in (0.1, 0.01):
        box = [(2 - width, 2 + width), (5 - width, 5 + width)]
        (((du, dv, _), limit),) = function.estimators_at(box, (2, 5), 1)
        errors.append(written(0.7, 2, 5) - (2 * du + 5 * dv - limit))
    assert 0 < errors[1] < errors[0] / 50


def test_the_gradient_of_a_divergence_matches_difference_quotients():
    steps, at = 1e-6 * np.eye(2), np.array([2, 5])
    slopes = [(written(0.6, *(at + h)) - written(0.6, *(at - h))) / 2e-6 for h in steps]
    assert list(Divergence(0.6).gradient(2.0, 5.0)) == pytest.approx(slopes, abs=1e-7)


def chain(price, *, is_named=False, rate=1.0, kept=1.0):
    """Two places build in each of four periods. A period keeps a part of the experience."""
    m = pyo.ConcreteModel()
    m.x, m.rows = pyo.Var(range(4), range(2), bounds=(0, 50)), pyo.ConstraintList()
    m.experience = pyo.Var(range(4), bounds=(1, 1000))
    m.gains, m.bills, experience = [], [], 3
    for p in range(4):
        built = sum(m.x[p, :])
        m.bills.append(0.8**p * price(experience) * built)
        experience = kept * experience + rate * built
        if is_named:
            m.rows.add(m.experience[p] == experience)
            m.gains.append(experience)
            experience = m.experience[p]
    m.cost = pyo.Objective(expr=sum(m.bills))
    return m


def rewritten(model):
    problem = search_of(model).structure.lifted
    terms = (*problem.convex, *problem.nonconvex)
    kept = [column for term in terms for column in (*term.args, term.result)]
    presolved = Presolve(problem, kept=kept).problem()
    return presolved, telescoped(presolved)


def completed(problem, values):
    """Return the point with each column that a term or an equation gives, and zero in others."""
    x, rows = np.full(len(problem.cost), np.nan), problem.matrix.toarray()
    x[: len(values)] = values
    for _ in range(5):
        for row, low, high in zip(rows, problem.row_lower, problem.row_upper, strict=True):
            if low == high and (is_open := np.isnan(x) & (row != 0)).sum() == 1:
                x[is_open] = (high - row @ np.nan_to_num(x)) / row[is_open]
        for function, result, args, _ in (*problem.convex, *problem.nonconvex):
            x[result] = function.value(*x[[*args]])
    return np.nan_to_num(x)


@pytest.mark.parametrize("rate", [1.0, 0.001, 2.5])
@pytest.mark.parametrize("is_named", [False, True])
@pytest.mark.parametrize("price", PRICES)
def test_a_rewritten_chain_costs_what_the_written_one_does(price, is_named, rate):
    model = chain(PRICES[price], is_named=is_named, rate=rate)
    old, new = rewritten(model)
    assert len(new.bills) == 3
    assert {type(term.function) for term in new.problem.nonconvex} == {Divergence, Power}
    rng, variables = np.random.default_rng(0), detect(model, Settings(), Clock()).variables
    for _ in range(3):
        point = 50 * rng.random(8) ** 3
        for variable, value in zip(model.x.values(), point, strict=True):
            variable.value = value
        for p, gain in enumerate(model.gains):
            model.experience[p].value = pyo.value(gain)
        x = completed(new.problem, [each.value for each in variables])
        expected = pytest.approx(pyo.value(model.cost), rel=1e-9)
        assert new.problem.cost @ x + new.problem.offset == expected
        new.restore(x := x[: len(old.cost)])
        assert old.cost @ x + old.offset == expected


@pytest.mark.parametrize("kept", [0.9, 1 + 1e-9])
def test_experience_that_fades_or_grows_by_itself_is_no_chain(kept):
    assert not rewritten(chain(PRICES["power"], is_named=True, kept=kept))[1].bills


@pytest.mark.parametrize("price", PRICES)
def test_a_bill_with_a_limit_stays_as_it_is(price):
    model = chain(PRICES[price])
    model.rows.add(model.bills[3] <= 20)
    old, new = rewritten(model)
    assert len(new.bills) == 2
    assert sum(term in old.nonconvex for term in new.problem.nonconvex) == 1
