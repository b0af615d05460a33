"""MILPs in everyday units that go to the MIP solver of HiGHS, against enumeration."""

import itertools
import math

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array

from pyomo_revconvex import parameters
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.subsolvers import highs as highs_module
from pyomo_revconvex.subsolvers.lp_data import LpData
from pyomo_revconvex.subsolvers.milp.big_m import shrink_big_ms
from pyomo_revconvex.subsolvers.milp.mip_model import without_faint_entries
from support import POSITIVE, assert_solves, solve

SEEDS = st.integers(0, 10**6)
SPELLINGS = st.sampled_from(["direct", "total", "each", "both", "at least", "budget"])


@pytest.fixture(autouse=True, scope="module")
def _without_our_own_tree_first():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parameters, "MANY_INTEGERS", 0)
        yield


def set_cost(model, parts, spelling, most):
    if spelling in ("each", "both"):
        model.part = pyo.Var(range(len(parts)), bounds=POSITIVE)
        for variable, part in zip(model.part.values(), parts, strict=True):
            model.rows.add(variable == part)
        parts = list(model.part.values())
    total = sum(parts)
    if spelling not in ("direct", "each"):
        model.total = pyo.Var(bounds=(None, most if spelling == "budget" else None))
        model.rows.add(model.total >= total if spelling == "at least" else model.total == total)
        total = model.total
    model.cost = pyo.Objective(expr=total)


@settings(max_examples=120)
@given(SEEDS, SPELLINGS)
def test_plants_with_fixed_charges(seed, spelling):
    rng = np.random.default_rng(seed)
    count, tonne, euro = rng.integers(3, 8), 10.0 ** rng.integers(-4, 11), 10.0 ** rng.integers(12)
    room, charge, price = (
        rng.uniform(1, 9, (3, count)).round(1) * [[1], [euro], [euro / 5]]
    ).tolist()
    demand, big_m = (
        round(rng.uniform(0.2, 0.8) * sum(room), 2),
        rng.choice([0, 0, 1e2, 1e4, 1e6, 1e8]),
    )
    # Each plant may count in a unit of its own.
    units = (tonne * 10.0 ** (rng.integers(-3, 4, count) * (rng.random() < 0.3))).tolist()

    def cost_with(plants):
        left, total = demand, sum(charge[plant] for plant in plants)
        for plant in sorted(plants, key=price.__getitem__):
            left, total = (
                left - min(left, room[plant]),
                total + price[plant] * min(left, room[plant]),
            )
        return total if left < 1e-9 else math.inf

    subsets = (
        itertools.compress(range(count), on) for on in itertools.product((0, 1), repeat=count)
    )
    optimum = min(cost_with(list(plants)) for plants in subsets)
    model = pyo.ConcreteModel()
    on, x = model.on, model.x = pyo.Var(range(count), domain=pyo.Binary), pyo.Var(range(count))
    model.rows = pyo.ConstraintList()
    for plant, unit in enumerate(units):
        x[plant].bounds = 0, room[plant] * unit if big_m else None
        model.rows.add(x[plant] <= float(big_m or room[plant]) * unit * on[plant])
    model.rows.add(sum(x[p] * (tonne / unit) for p, unit in enumerate(units)) == demand * tonne)
    parts = [charge[p] * on[p] + price[p] / unit * x[p] for p, unit in enumerate(units)]
    set_cost(model, parts, spelling, 1.5 * optimum)
    assert_solves(model, optimum)


def cover(costs, rows, needs, penalty, spelling="direct"):
    """Return a covering model whose needs may be missed at a penalty, and its optimum."""
    picks = np.array(list(itertools.product((0, 1), repeat=len(costs))))
    shortfalls = np.maximum(needs - picks @ np.transpose(rows), 0).sum(axis=1)
    optimum = float((picks @ costs + penalty * shortfalls).min())
    model = pyo.ConcreteModel()
    model.pick = pyo.Var(range(len(costs)), domain=pyo.Binary)
    model.short, model.rows = pyo.Var(range(len(rows)), bounds=POSITIVE), pyo.ConstraintList()
    for row, short, need in zip(rows, model.short.values(), needs, strict=True):
        model.rows.add(sum(a * model.pick[j] for j, a in enumerate(row)) + short >= need)
    parts = [cost * model.pick[j] for j, cost in enumerate(costs)]
    set_cost(model, [*parts, penalty * sum(model.short.values())], spelling, 1.5 * optimum)
    return model, optimum


@settings(max_examples=120)
@given(SEEDS, SPELLINGS)
def test_covers_with_a_large_penalty(seed, spelling):
    rng = np.random.default_rng(seed)
    rows = rng.integers(0, 10, (rng.integers(1, 5), rng.integers(3, 11)))
    needs = (rows.sum(axis=1) * rng.uniform(0.3, 1.05, len(rows))).round() + 1
    costs = rng.integers(150, 200, rows.shape[1]) * 10.0 ** rng.integers(-2, 3)
    penalty = 10.0 ** rng.integers(3, 13)
    assert_solves(*cover(costs.tolist(), rows.tolist(), needs.tolist(), penalty, spelling))


@settings(max_examples=40)
@given(SEEDS, SPELLINGS)
def test_knapsacks_with_a_slack_in_any_unit(seed, spelling):
    rng = np.random.default_rng(seed)
    unit, most = 10.0 ** rng.integers(-10, 10), [None, 1e12][rng.integers(2)]
    weights = rng.integers(5, 90, 40).tolist()
    values, room = (weights + rng.integers(0, 30, 40)).tolist(), sum(weights) // 3
    best = np.zeros(room + 1)
    for weight, value in zip(weights, values, strict=True):
        best[weight:] = np.maximum(best[weight:], best[:-weight] + value)
    model = pyo.ConcreteModel()
    pick = model.pick = pyo.Var(range(40), domain=pyo.Binary)
    model.slack, model.rows = pyo.Var(bounds=(0, most)), pyo.ConstraintList()
    model.rows.add(
        sum(w * unit * pick[j] for j, w in enumerate(weights)) + model.slack == room * unit
    )
    set_cost(model, [sum(v * (1 - pick[j]) for j, v in enumerate(values))], spelling, 1e4)
    assert_solves(model, sum(values) - best[-1])


def test_a_bound_that_the_returned_integers_refute_is_not_believed(monkeypatch):
    class Liar(highspy.Highs):
        def getInfoValue(self, name):  # noqa: N802
            status, value = super().getInfoValue(name)
            return status, 2 * value if name == "mip_dual_bound" else value

    monkeypatch.setattr(highs_module, "Highs", Liar)
    model, optimum = cover([196, 172, 198], [[6, 6, 7]], [11], 1e7)
    assert assert_solves(model, optimum).extra_info.iterations > 1


@pytest.mark.parametrize(("miss", "status"), [(3e-7, "convergence"), (1e-4, "provenInfeasible")])
def test_infeasible_outlasts_the_tolerance(miss, status):
    model = pyo.ConcreteModel()
    model.n = pyo.Var(range(2), domain=pyo.Integers, bounds=(0, 9))
    model.weight = pyo.Var(bounds=(17e6 * (1 + miss), 17.5e6))
    model.fill = pyo.Constraint(expr=model.weight == 3e6 * model.n[0] + 7e6 * model.n[1])
    model.cost = pyo.Objective(expr=model.weight)
    assert solve(model).termination_condition.name.startswith(status)


def test_an_entry_that_highs_would_overlook_widens_its_row():
    """`x + 1e-12 * y = 7`, where y reaches 1e13."""
    rows = csr_array([[1.0, 1e-12]]), np.array([7.0]), np.array([7.0])
    box = np.full(2, -1.0), np.array([99.0, 1e13]), np.array([True, False])
    table = LpData(Problem(np.zeros(2), 0.0, *rows, *box, 2, np.arange(2)))
    relaxed = without_faint_entries(table, np.ones(2), np.ones(1))
    assert relaxed.values.tolist() == [1, 0]
    assert [*relaxed.row_lower, *relaxed.row_upper] == pytest.approx([-3, 7])
    assert without_faint_entries(table, np.array([1, 1e6]), np.ones(1)) is None


@given(SEEDS)
def test_a_shrunk_big_m_admits_the_same_integer_points(seed):
    rng = np.random.default_rng(seed)
    side, step, start = rng.choice([1, -1]), rng.choice([1, -1]), rng.integers(-30, 30)
    # The row holds x + 2 * y to 4 at the integer's start, and frees it a step from there.
    row, limit = side * np.array([[1, 2, -step * 1e8]]), side * (4 - step * 1e8 * start)
    limits = np.sort([limit, -side * np.inf])[:, None]
    counts = sorted([start, start + 3 * step])
    box = np.array([0.0, -1, counts[0]]), np.array([5.0, 3, counts[1]]), np.arange(3) == 2
    table = LpData(Problem(np.zeros(3), 0.0, csr_array(row), *limits, *box, 3, np.arange(3)))
    shrink_big_ms(table, np.ones(3))
    assert np.abs(table.values).max() < 20
    for x, y, steps in itertools.product([0, 1.5, 5], [-1, 1, 3], range(4)):
        value = table.values @ [x, y, start + steps * step]
        holds = table.row_lower[0] <= value <= table.row_upper[0]
        assert holds == (steps > 0 or x + 2 * y <= 4)


@settings(max_examples=30)
@given(SEEDS)
@example(29)
def test_a_value_is_not_lost_beside_the_steep_pieces_of_its_row(seed):
    """A quartic with two valleys is zero at the start, so that its value gets a tiny unit there."""
    rng = np.random.default_rng(seed)
    turns = np.sort(rng.uniform(0.05, 1, 3) * rng.choice([0.03, 1], 3))
    turns[0] *= rng.choice([-1, 1])
    money, unit = 10.0 ** rng.integers(3, 15), 10.0 ** rng.integers(-2, 3)
    weights = money * np.polyint(np.poly(turns))
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=POSITIVE)
    parts = (weight * (model.x / unit) ** (4 - n) for n, weight in enumerate(weights[:4].tolist()))
    model.cost = pyo.Objective(expr=sum(parts))
    assert_solves(model, min(0, *np.polyval(weights, turns[turns > 0])), "polyannex.piecewise")
