"""No step of the search over concave costs may lose a point that could be the optimum."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

from pyomo_revconvex.algorithms.spatial.pool_bounds import PoolBounds
from pyomo_revconvex.algorithms.spatial.splitting import Relaxed, split
from pyomo_revconvex.core.context import Context
from pyomo_revconvex.core.cuts import Cut, CutPool
from pyomo_revconvex.core.solution import Verdict
from pyomo_revconvex.run import BoundOrigin
from pyomo_revconvex.subsolvers import LinearProgram, safe_bound
from pyomo_revconvex.subsolvers.lp_data import LpData
from support import linear_problem

SEEDS = st.integers(0, 100_000)


@pytest.fixture(autouse=True, scope="module")
def _infinities_are_routine():
    with np.errstate(all="ignore"):
        yield


def inside(points, box):
    return ((box.lower[:, None] <= points) & (points <= box.upper[:, None])).all(axis=0)


def pool_bounds(count, costs=np.zeros_like):
    return PoolBounds(CutPool(count + 1), np.arange(count), count, 0.0, costs)


def add_feasibility_cut(bounds, margin, rates, lower, upper):
    """Pool the cut from a proof that a box is empty, as the secant relaxation does."""
    offset = safe_bound.cut_from_duals(margin, rates, np.where(rates > 0, lower, upper))
    bounds.add(0.0, offset, rates)
    bounds.read_new_cuts(np.maximum(-lower, upper))


def corners(bounds, lower, upper):
    narrowed = bounds.narrow(np.array(lower, float), np.array(upper, float), np.inf)
    return narrowed and np.array(narrowed.ends()[:2])


@given(SEEDS)
def test_the_parts_of_a_box_hold_every_point_under_the_cutoff(seed):
    rng = np.random.default_rng(seed)
    weights, kinks = rng.uniform(0, 3, (3, 1)), rng.uniform(0, 4, (3, 1))

    def costs(points):
        return weights * (np.minimum(points, kinks) if seed % 2 else np.sqrt(points))

    lower, upper = np.sort(rng.uniform(0, 4, (2, 3)), axis=0)
    points = rng.uniform(lower, upper, (3000, 3)).T
    heights, slopes = rng.normal(size=3) / 10, -rng.uniform(0, 1, (3, 3)) * weights.T
    values = (heights[:, None] + slopes @ points).max(axis=0) + costs(points).sum(axis=0)
    cutoff = np.quantile(values, rng.choice([0.002, 0.05, 0.5]))
    bounds = pool_bounds(3, costs)
    for cut in zip(heights, slopes, strict=True):
        bounds.add(1.0, *cut)
    bounds.read_new_cuts(upper)
    narrowed = bounds.narrow(lower, upper, cutoff)
    assert narrowed.bound <= values.min()

    y = points[:, values.argmin() if seed % 3 else 0]
    starts, there, ends = costs(np.column_stack([lower, y, upper])).T
    errors = there - starts - (ends - starts) * (y - lower) / (upper - lower)
    parts = split(narrowed, Relaxed(y, there, errors), errors.sum() * rng.choice([0, 0.5, 2]))
    holders = sum(inside(points, part).astype(int) for part in parts)
    assert (holders[values < cutoff] == 1).all()
    assert all(np.prod(part.upper - part.lower) < np.prod(upper - lower) for part in parts)


@given(SEEDS)
def test_no_multipliers_make_a_feasibility_cut_remove_a_feasible_point(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-2, 3, (4, 6)).astype(float)
    activities = matrix @ rng.uniform(0, 1, 6)
    limits = activities + rng.choice([0, 0, 1, np.inf], (2, 4)) * [[-1], [1]]
    ends = np.zeros(6), np.concatenate([np.ones(3), rng.choice([1, 1, np.inf], 3)])
    forms = np.arange(3)
    data, pooled = LpData(linear_problem(np.zeros(6), matrix, *limits, *ends)), pool_bounds(3)
    for multipliers in rng.integers(-2, 3, (3, 4)):
        box = data.lower[forms], data.upper[forms] = np.sort(rng.random((2, 3)), axis=0)
        proof = safe_bound.prove(data, np.zeros(6), multipliers / 3, data.lower)
        margin = safe_bound.margin_of(data, proof, Context().numerics.infeasibility_tol)
        add_feasibility_cut(pooled, margin, proof.reduced_costs[forms], *box)
    for _ in range(5):
        cost = np.concatenate([rng.normal(size=3), np.zeros(3)])
        rows, bounds = LinearConstraint(matrix, *limits), Bounds(*ends)
        y = milp(cost, constraints=rows, bounds=bounds).x[forms]
        below, above = rng.choice([0, 0.1, 2], (2, 3))
        lower, upper = corners(pooled, y - below, y + above)
        assert ((lower <= y) & (y <= upper)).all()


def test_an_empty_box_teaches_that_supply_meets_demand():
    """Two plants, with outputs in columns 0 and 1, ship to two customers who want 3 and 4."""
    matrix = [[-1, 0, 1, 1, 0, 0], [0, -1, 0, 0, 1, 1], [0, 0, 1, 0, 1, 0], [0, 0, 0, 1, 0, 1]]
    sides = [0, 0, 3, 4]
    problem = linear_problem([0] * 6, matrix, sides, sides, [0] * 6, [9] * 6)
    forms, program, bounds = np.arange(2), LinearProgram(problem, Context()), pool_bounds(2)
    # One box holds too little and the other too much, and each gives one side of the equation.
    for box in np.array([[[0.0, 0], [1, 1]], [[8, 8], [9, 9]]]):
        program.set_bounds(forms, *box)
        solution = program.solve()
        assert solution.verdict is Verdict.INFEASIBLE
        add_feasibility_cut(bounds, solution.margin, solution.reduced_costs[forms], *box)
    assert corners(bounds, [0, 0], [4, 2]) is None
    assert corners(bounds, [0, 0], [9, 2]).ravel() == pytest.approx([5, 0, 7, 2], abs=1e-4)


def test_the_cut_of_another_algorithm_bounds_and_shrinks_a_box():
    """The cut says that the cost is at least 16 - y. With 1 + sqrt(y), that is 11 at y = 9."""
    pool = CutPool(2)
    bounds = PoolBounds(pool, np.array([1]), 0, 1.0, np.sqrt)
    pool.add(Cut(np.array([2.0, 2.0]), 32.0, BoundOrigin.CHECKED))
    box = np.zeros(1), np.full(1, 16.0)
    bounds.read_new_cuts(box[1])
    narrowed = bounds.narrow(*box, 11.01)
    assert narrowed.bound == pytest.approx(5)
    assert 8.5 <= narrowed.ends()[0] < 9
    assert bounds.narrow(*box, 4.99) is None
