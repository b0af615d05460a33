"""No step of the search over concave costs may lose a point that could be the optimum."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyomo_revconvex.algorithms.spatial.feasibility_cuts import FeasibilityCuts
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array

from pyomo_revconvex.algorithms.spatial.pool_bounds import OptimalityCuts
from pyomo_revconvex.algorithms.spatial.splitting import FormBox, Relaxed, split
from pyomo_revconvex.core.context import Context
from pyomo_revconvex.core.solution import Verdict
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.subsolvers import LinearProgram

SEEDS = st.integers(0, 100_000)


def inside(points, box):
    return ((box.lower[:, None] <= points) & (points <= box.upper[:, None])).all(axis=0)


def linear_problem(matrix, row_lower, row_upper, lower, upper):
    size = len(lower)
    limits = (np.array(side, float) for side in (row_lower, row_upper, lower, upper))
    return Problem(
        np.zeros(size), 0.0, csr_array(matrix), *limits, np.zeros(size, bool), size, np.arange(size)
    )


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
    minorants = OptimalityCuts(costs, 3)
    for plane in zip(heights, slopes, strict=True):
        minorants.add(*plane)
    narrowed = minorants.narrow(lower, upper, cutoff)
    assert narrowed.bound <= values.min()

    y = points[:, values.argmin() if seed % 3 else 0]
    starts, there, ends = costs(np.column_stack([lower, y, upper])).T
    errors = there - starts - (ends - starts) * (y - lower) / (upper - lower)
    parts = split(narrowed, Relaxed(y, there, errors), errors.sum() * rng.choice([0, 0.5, 2]))
    holders = sum(inside(points, part).astype(int) for part in parts)
    assert (holders[values < cutoff] == 1).all()
    assert all(np.prod(part.upper - part.lower) < np.prod(upper - lower) for part in parts)


@given(SEEDS)
def test_no_multipliers_make_a_balance_cut_off_a_feasible_point(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-2, 3, (4, 6)).astype(float)
    activities = matrix @ rng.uniform(0, 1, 6)
    limits = activities + rng.choice([0, 0, 1, np.inf], (2, 4)) * [[-1], [1]]
    ends = np.zeros(6), np.concatenate([np.ones(3), rng.choice([1, 1, np.inf], 3)])
    forms = np.arange(3)
    balances = FeasibilityCuts(linear_problem(matrix, *limits, *ends), forms, Context())
    for multipliers in rng.integers(-2, 3, (3, 4)):
        balances.learn(multipliers / 3)
    for _ in range(5):
        cost = np.concatenate([rng.normal(size=3), np.zeros(3)])
        rows, bounds = LinearConstraint(matrix, *limits), Bounds(*ends)
        y = milp(cost, constraints=rows, bounds=bounds).x[forms]
        below, above = rng.choice([0, 0.1, 2], (2, 3))
        assert inside(y[:, None], balances.tighten(FormBox(y - below, y + above))).all()


def test_an_empty_box_teaches_that_supply_meets_demand():
    """Two plants, with outputs in columns 0 and 1, ship to two customers who want 3 and 4."""
    matrix = [[-1, 0, 1, 1, 0, 0], [0, -1, 0, 0, 1, 1], [0, 0, 1, 0, 1, 0], [0, 0, 0, 1, 0, 1]]
    sides = [0, 0, 3, 4]
    problem = linear_problem(np.array(matrix, float), sides, sides, [0] * 6, [9] * 6)
    forms = np.arange(2)
    program, balances = (
        LinearProgram(problem, Context()),
        FeasibilityCuts(problem, forms, Context()),
    )
    program.set_bounds(forms, np.zeros(2), np.ones(2))
    solution = program.solve()
    assert solution.verdict is Verdict.INFEASIBLE
    balances.learn(solution.duals)
    assert balances.tighten(FormBox(np.zeros(2), np.array([4.0, 2.0]))) is None
    lower, upper = balances.tighten(FormBox(np.zeros(2), np.array([9.0, 2.0])))
    assert [*lower, *upper] == pytest.approx([5, 0, 7, 2], abs=1e-4)
