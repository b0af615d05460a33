"""Threshold cuts keep every true point, and close the gap of prices however a model spells it."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array

from pyomo_revconvex.algorithms.spatial import root
from pyomo_revconvex.algorithms.spatial.separators.factor_rows import with_moments
from pyomo_revconvex.algorithms.spatial.separators.limited_sums import find_limited_sums
from pyomo_revconvex.algorithms.spatial.separators.threshold_cuts import ThresholdSeparator
from pyomo_revconvex.core.context import Context
from pyomo_revconvex.core.solution import Solution, Verdict
from pyomo_revconvex.functions import Product
from pyomo_revconvex.problem import Problem, Term
from pyomo_revconvex.subsolvers.lifted_lp import LiftedLp
from support import assert_solves, search_of

SUMMANDS, POINTS = 5, 6000


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


def random_case(rng):
    """Return a problem with a factor times a limited sum, and true points of it.

    Its columns are two factors, the summands, their sum, another partner, and two products.
    Each has a sign, a shift and a unit of its own.
    """
    factors = np.clip(rng.uniform(-0.2, 1.2, (POINTS, 2)), 0, 1)
    affine = np.column_stack([factors, np.ones(POINTS)])
    low = rng.uniform(-1, 1, (SUMMANDS, 3)) * (rng.random((SUMMANDS, 1)) < 0.4)
    high = low + rng.uniform([-1, -0.3, 1.3], [0.3, 0.3, 2], (SUMMANDS, 3))
    levels = np.clip(rng.uniform(-2, 3, (POINTS, SUMMANDS)), 0, 1)
    summands = affine @ low.T + levels * (affine @ (high - low).T)
    weights, is_loose = rng.choice([1, 1, 1, 2.5, -0.5], SUMMANDS), rng.random() < 0.3
    total = summands @ weights - is_loose * rng.choice([0, 0, 0.5], POINTS)
    x = np.column_stack([factors, summands, total, rng.random(POINTS)])
    matrix = np.zeros((2 * SUMMANDS + 1, x.shape[1]))
    matrix[:-1, :2] = np.vstack([low[:, :2], -high[:, :2]])
    matrix[:-1, 2:-2] = np.vstack([-np.eye(SUMMANDS), np.eye(SUMMANDS)])
    matrix[-1, 2:-1] = np.append(-weights, 1)
    limits = np.concatenate([-low[:, 2], high[:, 2], [0]])
    shifts = rng.choice([0, 0, -0.5, 3], x.shape[1])
    units = rng.choice([-1, 1], x.shape[1]) * 10.0 ** rng.integers(-2, 3, x.shape[1])
    x, limits, matrix = (x + shifts) * units, limits + matrix @ shifts, matrix / units
    floors = np.append(np.full(2 * SUMMANDS, -np.inf), -np.inf if is_loose else limits[-1])
    count, sign = x.shape[1], int(rng.choice([-1, 1]))
    pairs = (0, count - 2), (1, count - 1)
    terms = tuple(Term(Product(), count + n, pair, sign) for n, pair in enumerate(pairs))
    x = np.column_stack([x, *(x[:, a] * x[:, b] for a, b in pairs)])
    rows = csr_array(np.pad(matrix, ((0, 0), (0, 2)))), floors, limits
    columns = x.min(axis=0), x.max(axis=0), np.zeros(count + 2, bool), count, np.arange(count + 2)
    problem = with_moments(Problem(np.zeros(count + 2), 0.0, *rows, *columns, nonconvex=terms))
    for _, _, (a, b), _ in problem.moments:
        x = np.column_stack([x, x[:, a] * x[:, b]])
    return problem, x


def checked_cuts(seed):
    """Separate mixtures with a wrong product in random boxes; return the number of cuts."""
    rng = np.random.default_rng(seed)
    problem, points = random_case(rng)
    lp, cuts = LiftedLp(problem, Context(), problem.lower, problem.upper, None), []
    lp.program.infeasibility_tol, lp.add = 0.0, cuts.extend
    separator, term = ThresholdSeparator(problem), problem.nonconvex[0]
    for _ in range(8):
        solution = Solution(Verdict.OPTIMAL)
        solution.x = x = points[rng.integers(0, POINTS, rng.integers(1, 3))].mean(axis=0)
        solution.duals = rng.normal(size=len(problem.row_lower))
        is_split = (rng.random(len(x)) < 0.4) & (np.arange(len(x)) < 2)
        lower = np.where(is_split, (problem.lower + x) / 2, problem.lower)
        lp.set_box(lower, np.where(is_split, (problem.upper + x) / 2, problem.upper))
        x[term.result] -= term.sign * np.ptp(points[:, term.result]) * rng.uniform(0, 0.3)
        separator.separate(solution, lp)
    for columns, values, limit, scope, _ in cuts:
        inside = points
        for column, low, high in scope:
            inside = inside[(low <= inside[:, column]) & (inside[:, column] <= high)]
        assert (inside[:, columns] @ values <= limit).all()
    return len(cuts)


@settings(max_examples=80)
@given(st.integers(0, 2**32))
def test_no_cut_removes_a_true_point_of_its_scope(seed):
    checked_cuts(seed)


def test_the_random_cases_reach_cuts():
    assert sum(checked_cuts(seed) > 0 for seed in range(20)) >= 8


SHOPS = 24
COSTS = np.linspace(1, 9, SHOPS).tolist()
SPELLINGS = ["plain", "at_most", "demands", "lost_sales", "subtotals", "margin", "discount"]


def one_price(spelling):
    """One price for shops that differ in their costs, each with the demand `12 - price`."""
    model, shops = pyo.ConcreteModel(), range(SHOPS)
    model.price, model.sold = pyo.Var(bounds=(2, 11)), pyo.Var(bounds=(0, None))
    model.sell, model.other = (pyo.Var(shops, bounds=(0, None)) for _ in range(2))
    model.rows = pyo.ConstraintList()
    price, sold, sell, other, add = model.price, model.sold, model.sell, model.other, model.rows.add
    for j in shops:
        if spelling == "demands":
            add(other[j] == 12 - price)
            add(sell[j] <= other[j])
        else:
            add(
                sell[j] + other[j] == 12 - price
                if spelling == "lost_sales"
                else sell[j] <= 12 - price
            )
    if spelling == "subtotals":
        for first in range(3):
            add(other[first] == sum(sell[j] for j in shops[first::3]))
    total = sum(other[j] for j in range(3)) if spelling == "subtotals" else sum(sell.values())
    add(sold <= total if spelling == "at_most" else sold == total)
    spending = sum(cost * sell[j] for j, cost in enumerate(COSTS))
    profit = {
        "margin": sum((price - cost) * sell[j] for j, cost in enumerate(COSTS)),
        "discount": 20 * sold - (20 - price) * sold - spending,
    }
    model.cost = pyo.Objective(expr=-profit.get(spelling, price * sold - spending))
    return model


def best_profit():
    """Serving the n cheapest shops, the best price is halfway between 12 and their mean cost."""
    return max(n * (12 - np.mean(COSTS[:n])) ** 2 / 4 for n in range(1, SHOPS + 1))


def bound_of_cuts(model):
    search = search_of(model)
    node = root.RootNode(search, with_moments(search.structure.lifted), prefers_cuts=True)
    list(node.steps())
    return -node.bound


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_cuts_leave_little_gap_in_any_spelling(spelling):
    assert best_profit() * (1 - 2e-4) <= bound_of_cuts(one_price(spelling)) < 1.02 * best_profit()
    assert_solves(one_price(spelling), -best_profit(), "polyannex.boxes")


def test_the_other_cuts_leave_much(monkeypatch):
    others = [each for each in root.SEPARATORS if each is not ThresholdSeparator]
    monkeypatch.setattr(root, "SEPARATORS", others)
    assert bound_of_cuts(one_price("plain")) > 1.1 * best_profit()


def test_a_sum_that_the_factor_does_not_limit_is_left_alone():
    model = one_price("plain")
    for j in range(SHOPS):
        model.rows[j + 1] = model.sell[j] <= 5
    assert find_limited_sums(search_of(model).structure.lifted) == []
