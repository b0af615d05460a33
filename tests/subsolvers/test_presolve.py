import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array

from pyomo_revconvex.core.context import Context
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.subsolvers import SupportProgram


@given(st.integers(0, 10_000))
def test_the_reduced_lp_has_the_optimum_of_the_whole(seed):
    """Columns 4 and 5 name forms, whose bounds may bind, and 6 names the negative of 5."""
    rng = np.random.default_rng(seed)
    matrix = np.zeros((5, 7))
    matrix[:4, :4] = rng.integers(-3, 4, (4, 4))
    matrix[[2, 3, 4, 4], [4, 5, 5, 6]] = -2, 1, 1, 1
    matrix[0, 4] = rng.choice([0, 0, 1])
    reach = np.concatenate([np.ones(4), rng.choice([0.5, 20, np.inf], 3)])
    limits = np.array([-np.inf, -1, 0.5, 0, 0]), np.array([1, 1, 0.5, 0, 0])
    cost, weights, forms = rng.normal(size=7), rng.normal(size=2), np.array([4, 6])
    problem = Problem(
        cost, 1.0, csr_array(matrix), *limits, -reach, reach, np.zeros(7, bool), 4, np.arange(7)
    )
    objective = np.zeros(7)
    objective[forms] = weights
    rows = [LinearConstraint(matrix, *limits), LinearConstraint(cost, ub=0.5)]
    known = milp(objective, constraints=rows, bounds=Bounds(-reach, reach))
    with np.errstate(invalid="ignore"):
        solution = SupportProgram(problem, forms, Context()).lowest(weights, 1.5, 0.0)
    assert solution.is_optimal == known.success
    if known.success:
        assert solution.bound == pytest.approx(known.fun, abs=1e-6)
        assert objective @ solution.x == pytest.approx(known.fun, abs=1e-6)
        assert np.clip(matrix @ solution.x, *limits) == pytest.approx(matrix @ solution.x, abs=1e-7)
