"""Huge big-Ms and odd units, on which the MIP solver of HiGHS errs or crashes."""

import itertools
import math

import pyomo.environ as pyo
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from pyomo_revconvex import UnsupportedModelError, analyze
from support import assert_solves, solve

DEMAND = 5
SUPPLIERS = st.tuples(
    st.integers(1, 5),
    st.integers(1, 3),
    st.sampled_from([4, math.inf]),
    st.sampled_from([1e-6, 1e-3, 1, 1e3, 1e6]),
)


def purchase(suppliers, big_m, cost=lambda amount: amount):
    """Each supplier is a fixed charge, a price, a capacity and the unit that it counts in."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(suppliers)), domain=pyo.NonNegativeReals)
    model.used = pyo.Var(range(len(suppliers)), domain=pyo.Binary)
    model.rows = pyo.ConstraintList()
    total = bought = 0
    for x, used, (charge, price, capacity, unit) in zip(
        model.x.values(), model.used.values(), suppliers, strict=True
    ):
        x.setub(capacity * unit)
        model.rows.add(x / unit <= big_m * used)
        total += charge * used + price * cost(x / unit)
        bought += x / unit
    model.rows.add(bought >= DEMAND)
    model.cost = pyo.Objective(expr=total)
    return model


def cheapest_by_enumeration(suppliers):
    totals = []
    for order in itertools.permutations(suppliers):
        left, total = DEMAND, 0
        for charge, price, capacity, _ in order:
            amount = min(left, capacity)
            left, total = left - amount, total + (charge + price * amount) * (amount > 0)
        totals.append(total)
    return min(totals)


@given(st.lists(SUPPLIERS, min_size=3, max_size=3), st.sampled_from([1e4, 1e6, 1e8, 1e10, 1e12]))
@example([(1, 3, 4, 1), (3, 1, math.inf, 1e6), (1, 3, math.inf, 1e-6)], 1e6)
@example([(2, 2, 4, 1e3), (1, 3, math.inf, 1e6), (2, 2, math.inf, 1)], 1e10)
def test_the_optimum_is_that_of_enumeration(suppliers, big_m):
    assert_solves(purchase(suppliers, big_m), cheapest_by_enumeration(suppliers))


@pytest.mark.parametrize("method", ["annex", "polar", "conical", "piecewise"])
def test_methods_that_need_milps_refuse_and_name_one_that_solves(method):
    model = purchase([(2, 1, math.inf, 1), (1, 2, math.inf, 1)], 1e12, pyo.sqrt)
    with pytest.raises(UnsupportedModelError, match=r"smaller big-M.*polyannex\.boxes"):
        solve(model, f"polyannex.{method}")
    assert list(analyze(model).methods) == ["boxes", "cuts", "periods"]
    assert_solves(model, 2 + math.sqrt(DEMAND), "polyannex.boxes")
