"""What leaves an LP is true of it, in any units and whatever HiGHS says."""

import itertools
import math
from fractions import Fraction

import highspy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

from pyomo_revconvex.core.context import Context
from pyomo_revconvex.core.solution import Verdict
from pyomo_revconvex.subsolvers import LinearProgram, safe_bound
from pyomo_revconvex.subsolvers import highs as highs_module
from pyomo_revconvex.subsolvers.lp_data import LpData
from support import linear_problem

SEEDS = st.integers(0, 10**6)


@pytest.fixture(autouse=True, scope="module")
def _infinities_are_routine():
    with np.errstate(all="ignore"):
        yield


def solved(problem):
    program = LinearProgram(problem, Context())
    program.set_cost(problem.cost)
    return program.solve()


def whole_lp(rng, rows=4, columns=5):
    """Return an LP of small whole numbers, and its optimum or an infinite one."""
    matrix = rng.integers(-3, 4, (rows, columns)) * (rng.random((rows, columns)) < 0.7)
    inside = rng.integers(0, 4, columns)
    middle = matrix @ inside + rng.choice([0] * 9 + [7], rows)
    limits = middle + rng.choice([0, 2, np.inf], (2, rows)) * [[-1], [1]]
    bounds = inside + rng.choice([0, 1, 3, 3, np.inf], (2, columns)) * [[-1], [1]]
    cost = rng.integers(-3, 4, columns)
    parts = {"constraints": LinearConstraint(matrix, *limits), "bounds": Bounds(*bounds)}
    if not milp(0 * cost, **parts).success:
        optimum = math.inf
    else:
        known = milp(cost, **parts)
        optimum = known.fun if known.success else -math.inf
    return (cost, matrix, *limits, *bounds), optimum


@given(SEEDS, st.booleans())
def test_no_multipliers_prove_more_than_the_optimum(seed, hard):
    rng = np.random.default_rng(seed)
    parts, optimum = whole_lp(rng)
    problem = linear_problem(*parts)
    near = np.clip(0.0, problem.lower, problem.upper)
    for duals in rng.integers(-4, 5, (30, 4)) / 3:
        wanted = rng.choice([-1e3, math.inf])
        proof = safe_bound.prove(
            LpData(problem), problem.cost, duals, near, wanted=wanted, hard=hard
        )
        assert proof.bound <= optimum + 1e-9


@settings(max_examples=300)
@given(SEEDS)
def test_an_lp_has_the_same_answer_in_any_units(seed):
    rng = np.random.default_rng(seed)
    (cost, matrix, row_lower, row_upper, lower, upper), optimum = whole_lp(rng)
    units, factors = 10.0 ** rng.integers(-3, 12, 5), 10.0 ** rng.integers(-2, 11, 4)
    money = 10.0 ** rng.integers(0, 11)
    rows = factors[:, None] * matrix / units, factors * row_lower, factors * row_upper
    solution = solved(linear_problem(money * cost / units, *rows, lower * units, upper * units))
    assert solution.bound / money == pytest.approx(optimum, rel=1e-7, abs=1e-7)


def least_of_corners(cost, matrix, limits):
    """Return the exact optimum of a bounded LP in two variables, with rows `matrix x <= limits`."""
    rows = [[*map(Fraction, row), Fraction(b)] for row, b in zip(matrix, limits, strict=True)]
    corners = [
        ((p * d - b * q) / (a * d - b * c), (a * q - p * c) / (a * d - b * c))
        for (a, b, p), (c, d, q) in itertools.combinations(rows, 2)
        if a * d != b * c
    ]
    inside = [(x, y) for x, y in corners if all(a * x + b * y <= p for a, b, p in rows)]
    return float(min(Fraction(cost[0]) * x + Fraction(cost[1]) * y for x, y in inside))


@pytest.mark.parametrize("tilt", [2.0**-power for power in (10, 20, 27, 30, 33, 40)])
def test_nearly_parallel_rows_close_an_lp_far_out(tilt):
    matrix, limits = [[2, -1], [-2 + tilt, 1], [-1, 0], [0, -1]], [3.2, 1.5, 0, 0]
    free = [-np.inf] * 2, [np.inf] * 2
    solution = solved(linear_problem([-1, 0], matrix, [-np.inf] * 4, limits, *free))
    optimum = least_of_corners([-1, 0], matrix, limits)
    assert solution.bound <= optimum * (1 - 1e-12)
    # HiGHS cannot pivot on a finer tilt, and then nothing is proved.
    assert solution.bound >= optimum * (1 + 1e-4) or tilt < 2.0**-30


@pytest.mark.parametrize("small", [1e-9, 1e-12, 1e-15, 1e-20])
def test_a_small_cost_on_an_open_column_is_not_rounding(small):
    problem = linear_problem([1e3, -small], [[1, 1]], [1], [np.inf], [0, 0], [1, np.inf])
    assert solved(problem).verdict is Verdict.UNBOUNDED


@pytest.mark.parametrize("size", [1e-3, 1, 1e10])
@pytest.mark.parametrize(("miss", "is_empty"), [(1e-15, False), (1e-7, False), (1e-5, True)])
def test_emptiness_outlasts_the_tolerance_of_each_row(size, miss, is_empty):
    needs = [0.3 * size, 0.7 * size * (1 + miss), -np.inf]
    matrix = [[1, 0], [0, 1], [1, 1]]
    solution = solved(
        linear_problem([1, 2], matrix, needs, [np.inf, np.inf, size], [0, 0], [size] * 2)
    )
    assert solution.bound == (math.inf if is_empty else pytest.approx(1.7 * size, rel=1e-5))


@pytest.mark.parametrize("lie", ["duals", "point"])
def test_a_false_optimum_of_highs_gives_no_false_bound(monkeypatch, lie):
    class Liar(highspy.Highs):
        def getSolution(self):  # noqa: N802
            solution = super().getSolution()
            if lie == "duals":
                solution.row_dual = [1.5 * dual for dual in solution.row_dual]
            else:
                solution.col_value = [9.0, 9.0]
            return solution

    monkeypatch.setattr(highs_module, "Highs", Liar)
    assert (
        -math.inf < solved(linear_problem([1, 2], [[1, 1]], [13], [20], [0, 0], [9, 9])).bound <= 17
    )
