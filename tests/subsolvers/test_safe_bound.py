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
from scipy.sparse import csr_array

from pyomo_revconvex.core.context import Context
from pyomo_revconvex.core.solution import Verdict
from pyomo_revconvex.subsolvers import LinearProgram, safe_bound
from pyomo_revconvex.subsolvers import highs as highs_module
from pyomo_revconvex.subsolvers.lp_data import LpData
from pyomo_revconvex.tighten.rows import RowPropagator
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


def feasibility_cut(margin, rates, lower, upper):
    """Return `rates . y + offset <= 0` as one row, from a proof that a box is empty."""
    offset = safe_bound.cut_from_duals(margin, rates, np.where(rates > 0, lower, upper))
    return np.append(rates, offset)


def corners(cuts, lower, upper):
    """Return the part of a box that the cuts leave, if there is any."""
    cuts = np.array(cuts)
    rows = RowPropagator(csr_array(cuts[:, :-1]), np.full(len(cuts), -np.inf), -cuts[:, -1])
    box = np.array(rows.implied(np.array(lower, float), np.array(upper, float), 0.0))
    return None if (box[0] > box[1]).any() else box


@given(SEEDS)
def test_no_multipliers_make_a_feasibility_cut_remove_a_feasible_point(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-2, 3, (4, 6)).astype(float)
    activities = matrix @ rng.uniform(0, 1, 6)
    limits = activities + rng.choice([0, 0, 1, np.inf], (2, 4)) * [[-1], [1]]
    ends = np.zeros(6), np.concatenate([np.ones(3), rng.choice([1, 1, np.inf], 3)])
    forms = np.arange(3)
    data, cuts = LpData(linear_problem(np.zeros(6), matrix, *limits, *ends)), []
    for multipliers in rng.integers(-2, 3, (3, 4)):
        box = data.lower[forms], data.upper[forms] = np.sort(rng.random((2, 3)), axis=0)
        proof = safe_bound.prove(data, np.zeros(6), multipliers / 3, data.lower)
        margin = safe_bound.margin_of(data, proof, Context().numerics.infeasibility_tol)
        cuts.append(feasibility_cut(margin, proof.reduced_costs[forms], *box))
    for _ in range(5):
        cost = np.concatenate([rng.normal(size=3), np.zeros(3)])
        rows, bounds = LinearConstraint(matrix, *limits), Bounds(*ends)
        y = milp(cost, constraints=rows, bounds=bounds).x[forms]
        below, above = rng.choice([0, 0.1, 2], (2, 3))
        lower, upper = corners(cuts, y - below, y + above)
        assert ((lower <= y) & (y <= upper)).all()


def test_an_empty_box_teaches_that_supply_meets_demand():
    """Two plants, with outputs in columns 0 and 1, ship to two customers who want 3 and 4."""
    matrix = [[-1, 0, 1, 1, 0, 0], [0, -1, 0, 0, 1, 1], [0, 0, 1, 0, 1, 0], [0, 0, 0, 1, 0, 1]]
    sides = [0, 0, 3, 4]
    problem = linear_problem([0] * 6, matrix, sides, sides, [0] * 6, [9] * 6)
    forms, program, cuts = np.arange(2), LinearProgram(problem, Context()), []
    # One box holds too little and the other too much, and each gives one side of the equation.
    for box in np.array([[[0.0, 0], [1, 1]], [[8, 8], [9, 9]]]):
        program.set_bounds(forms, *box)
        solution = program.solve()
        assert solution.verdict is Verdict.INFEASIBLE
        cuts.append(feasibility_cut(solution.margin, solution.reduced_costs[forms], *box))
    assert corners(cuts, [0, 0], [4, 2]) is None
    assert corners(cuts, [0, 0], [9, 2]).ravel() == pytest.approx([5, 0, 7, 2], abs=1e-4)


def test_rows_of_our_own_that_just_miss_leave_a_finite_margin():
    problem = linear_problem([0, 0], [1, -1], [0], [0], [0, 1 + 1e-7], [1, 2], exact_rows=1)
    solution = LinearProgram(problem, Context()).solve()
    assert solution.verdict.name == "INFEASIBLE"
    assert solution.margin / abs(solution.duals[0]) == pytest.approx(1e-7, rel=1e-6)
