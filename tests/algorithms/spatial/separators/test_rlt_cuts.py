"""RLT and moment cuts keep every true point, and close the gaps that they are known to close."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array

from pyomo_revconvex.algorithms.spatial.root import RootNode
from pyomo_revconvex.algorithms.spatial.separators.factor_rows import with_moments
from pyomo_revconvex.algorithms.spatial.separators.moment_cuts import MomentSeparator
from pyomo_revconvex.algorithms.spatial.separators.rlt_cuts import RltSeparator
from pyomo_revconvex.core.context import Context
from pyomo_revconvex.core.solution import Solution, Verdict
from pyomo_revconvex.functions import Product, Quotient
from pyomo_revconvex.problem import Problem, Term
from pyomo_revconvex.subsolvers.lifted_lp import LiftedLp
from support import assert_solves, scip_optimum, search_of

COUNT = 6


def random_case(rng):
    """Return a problem with products of its first columns, and true points of it."""
    units = 10.0 ** rng.integers(-3, 4, COUNT)
    lower = units * rng.choice([0, -1, 2.5], COUNT)
    lower[1] = units[1]
    upper = lower + units * rng.uniform(1, 3, COUNT)
    matrix = rng.normal(size=(7, COUNT)) * (rng.random((7, COUNT)) < 0.45) / units
    x = lower + (upper - lower) * np.clip(rng.uniform(-0.5, 1.5, (4000, COUNT)), 0, 1)
    # The first row is an equation, which defines the last column.
    matrix[0, -1] = 1 / units[-1]
    x[:, -1] = -(x[:, :-1] @ matrix[0, :-1]) * units[-1]
    lower[-1], upper[-1] = x[:, -1].min(), x[:, -1].max()
    low, high = np.quantile(x @ matrix.T, [0.1, 0.85], axis=0)
    low[rng.random(7) < 0.5] = -np.inf
    x = x[((x @ matrix.T >= low) & (x @ matrix.T <= high))[:, 1:].all(axis=1)]
    low[0] = high[0] = 0
    functions = [Product(), Product(), Product(), Quotient()]
    pairs = [(0, 2), (0, 3), (2, 4), (3, 1)]
    terms = [Term(f, COUNT + n, pairs[n], 1) for n, f in enumerate(functions)]
    ranges = np.array([f.range([(lower[a], upper[a]) for a in args]) for f, _, args, _ in terms])
    lower, upper, width = np.append(lower, ranges[:, 0]), np.append(upper, ranges[:, 1]), COUNT + 4
    rows = csr_array(np.pad(matrix, ((0, 0), (0, 4)))), low, high
    columns = lower, upper, np.zeros(width, bool), COUNT, np.arange(width)
    problem = with_moments(Problem(np.zeros(width), 0.0, *rows, *columns, nonconvex=tuple(terms)))
    for function, _, args, _ in (*terms, *problem.moments):
        x = np.column_stack([x, function.value(*x.T[list(args)])])
    return problem, x


def checked_cuts(seed):
    """Separate wrong points in random boxes; return the number of cuts of each kind."""
    rng = np.random.default_rng(seed)
    problem, points = random_case(rng)
    lp, counts = LiftedLp(problem, Context(), problem.lower, problem.upper, None), [0, 0]
    lp.program.infeasibility_tol = 0.0
    for point in points[:6]:
        is_split = (rng.random(len(point)) < 0.4) & (np.arange(len(point)) < COUNT)
        lower = np.where(is_split, (problem.lower + point) / 2, problem.lower)
        lp.set_box(lower, np.where(is_split, (problem.upper + point) / 2, problem.upper))
        solution = Solution(Verdict.OPTIMAL)
        solution.x = np.append(point[:COUNT], rng.uniform(problem.lower, problem.upper)[COUNT:])
        for kind, make in enumerate((RltSeparator, MomentSeparator)):
            lp.add = (cuts := []).extend
            make(problem).separate(solution, lp)
            counts[kind] += len(cuts)
            for columns, values, limit, scope, _ in cuts:
                inside = points
                for column, low, high in scope:
                    inside = inside[(low <= inside[:, column]) & (inside[:, column] <= high)]
                assert (inside[:, list(columns)] @ values <= limit).all()
    return counts


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


@settings(max_examples=60)
@given(st.integers(0, 2**32))
def test_no_cut_removes_a_true_point_of_its_scope(seed):
    checked_cuts(seed)


def test_the_random_cases_reach_both_kinds_of_cut():
    assert np.sum([checked_cuts(seed) for seed in range(5)], axis=0).min() > 10


def root_bound(model):
    search = search_of(model)
    root = RootNode(search, with_moments(search.structure.lifted), prefers_cuts=True)
    list(root.steps())
    return root.bound


def rival_prices(shops):
    """Two prices, each of which limits its sales in every shop, and raises the other's."""
    model = pyo.ConcreteModel()
    model.price, model.sold = pyo.Var([0, 1], bounds=(0, 8)), pyo.Var([0, 1], bounds=(0, 14))
    model.sell, model.rows = pyo.Var([0, 1], range(shops), bounds=(0, None)), pyo.ConstraintList()
    for k in (0, 1):
        model.rows.add(model.sold[k] == sum(model.sell[k, :]))
        for sell in model.sell[k, :]:
            model.rows.add(shops * sell <= 10 - 1.5 * model.price[k] + 0.5 * model.price[1 - k])
    model.cost = pyo.Objective(expr=-sum(model.price[k] * model.sold[k] for k in (0, 1)))
    return model


@pytest.mark.parametrize("shops", [1, 4])
def test_a_revenue_that_is_concave_in_the_prices_needs_no_branching(shops):
    # At equal prices p the revenue is 2 p (10 - p). McCormick's rows alone allow over 90.
    assert -50.5 < root_bound(rival_prices(shops)) <= -50
    assert_solves(rival_prices(shops), -50, "polyannex.boxes")


def test_a_pool_in_shares_gets_the_bound_of_the_pq_formulation():
    """Haverly's first problem, whose pq bound is -500 (Tawarmalani and Sahinidis, 2002)."""
    model = pyo.ConcreteModel()
    model.q, model.y = pyo.Var([0, 1], bounds=(0, 1)), pyo.Var([0, 1], bounds=(0, 300))
    model.z, model.rows = pyo.Var([0, 1], bounds=(0, 300)), pyo.ConstraintList()
    q, y, z, cost = model.q, model.y, model.z, 0
    model.rows.add(q[0] + q[1] == 1)
    for j, (most, limit, price) in enumerate([(100, 2.5, 9), (200, 1.5, 15)]):
        model.rows.add(y[j] + z[j] <= most)
        model.rows.add(3 * (q[0] * y[j]) + q[1] * y[j] + 2 * z[j] <= limit * (y[j] + z[j]))
        cost += 6 * (q[0] * y[j]) + 16 * (q[1] * y[j]) + 10 * z[j] - price * (y[j] + z[j])
    model.cost = pyo.Objective(expr=cost)
    assert -500.01 < root_bound(model) <= -400
    assert_solves(model, scip_optimum(model), "polyannex.boxes")


def test_a_pool_whose_quality_has_no_upper_bound():
    """Haverly's first problem in its own form, whose optimum is -400."""
    model = pyo.ConcreteModel()
    model.x, model.rows = pyo.Var(range(7), bounds=(0, None)), pyo.ConstraintList()
    sour, sweet, first, second, by_first, by_second, quality = model.x.values()
    model.rows.add(sour + sweet == first + second)
    model.rows.add(quality * (first + second) == 3 * sour + sweet)
    for flow, bypass, most, limit in (first, by_first, 100, 2.5), (second, by_second, 200, 1.5):
        model.rows.add(flow + bypass <= most)
        model.rows.add(quality * flow + 2 * bypass <= limit * (flow + bypass))
    cost = 6 * sour + 16 * sweet + by_first - 5 * by_second - 9 * first - 15 * second
    model.cost = pyo.Objective(expr=cost)
    assert_solves(model, -400)
