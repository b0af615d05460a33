"""The open side of a jump: a bound covers all of it, and a side with no room is empty."""

from decimal import Decimal

import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.environ import Expr_if, ceil, floor, log, sqrt

from support import POSITIVE, assert_solves, plane, solve

MILLION, EPOCH = (0, 1e6), 1.7e9
CASES = {
    "a cent under a threshold": (
        lambda x, y: Expr_if(x >= 1e6, 5e3, 0),
        [lambda x, y: x >= 999_999.99],
        MILLION,
        0,
    ),
    "only that cent is feasible": (
        lambda x, y: x,
        [lambda x, y: Expr_if(x >= 1e6, 5e3, 0) <= 1],
        (999_999.99, 2e6),
        999_999.99,
    ),
    "a cent over a whole lot": (lambda x, y: -ceil(x / 1e6), [], (0, 3_000_000.01), -4),
    "a cent under a whole lot": (lambda x, y: floor(x / 1e6), [], (2_999_999.99, 4e6), 2),
    "a deadline as a time stamp": (
        lambda x, y: Expr_if(x >= EPOCH + 600, 0, EPOCH - x),
        [],
        (EPOCH, EPOCH + 3600),
        -600,
    ),
    "a root that starts at the threshold": (
        lambda x, y: Expr_if(x > 0, 1 + sqrt(x), 5),
        [],
        (0, 10),
        1,
    ),
    "an entropy that starts there": (
        lambda x, y: Expr_if(x > 0, -1e3 * x * log(x), 5),
        [],
        (0, 0.5),
        0,
    ),
    "two sides that leave each other no room": (
        lambda x, y: Expr_if(x >= 420, 100, 0) + Expr_if(x <= 420, 100, 0),
        [],
        MILLION,
        100,
    ),
    "a product that leaves none": (
        lambda x, y: x + Expr_if(x >= 420.3, 100, 0),
        [lambda x, y: x * y >= 4 * 420.3],
        (0, 1000),
        520.3,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_open_side_is_searched_to_its_end(name):
    objective, rows, bounds, expected = CASES[name]
    assert_solves(plane(objective, *rows, x=bounds), expected)


@pytest.mark.parametrize(
    ("branch", "least"), [(lambda x: 1e3 * sqrt(x), 0), (lambda x: 1 + x**0.1, 1)]
)
def test_a_least_value_that_no_point_comes_near_keeps_its_bound(branch, least):
    results = solve(plane(lambda x, y: Expr_if(x > 0, branch(x), 5)))
    assert results.objective_bound <= least + 1e-9


@pytest.mark.parametrize("threshold", [2_000_000, 20_000_000, 500_000_000])
def test_no_whole_number_is_lost_beside_a_large_threshold(threshold):
    whole = {"x": (0, 2 * threshold), "domain": pyo.Integers}
    lots = plane(lambda x, y: ceil(x / threshold), lambda x, y: x == threshold + 1, **whole)
    assert_solves(lots, 2)
    tier = plane(
        lambda x, y: Expr_if(x >= threshold, 1, 2), lambda x, y: x == threshold - 1, **whole
    )
    assert_solves(tier, 2)


@settings(derandomize=True, deadline=None, max_examples=120)
@given(
    cents=st.lists(st.integers(10**3, 10**9), min_size=2, max_size=2),
    spare=st.sampled_from([-1, 0, 0, 1, 100]),
    power=st.sampled_from([1, 0.5, 2]),
    is_bounded=st.booleans(),
)
def test_a_surcharge_is_avoided_if_and_only_if_the_decimals_leave_room(
    cents, spare, power, is_bounded
):
    """A second source can take all of the demand above the threshold, and `spare` cents more."""
    threshold, other = (Decimal(amount) / 100 for amount in cents)
    demand, limit = float(threshold + other - Decimal(spare) / 100), float(threshold)
    bounds = (0, 3 * demand) if is_bounded else POSITIVE
    model = plane(
        lambda x, y: (x / limit) ** power + Expr_if(x >= limit, 5, 0),
        lambda x, y: x + y >= demand,
        lambda x, y: y <= float(other),
        x=bounds,
        y=bounds,
    )
    assert_solves(model, (1 - spare / cents[0]) ** power + 5 * (spare <= 0))
