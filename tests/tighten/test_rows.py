import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.sparse import csr_array

from pyomo_revconvex.tighten.rows import RowPropagator


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_one_row_gives_exactly_the_ranges_of_an_lp(seed):
    rng = np.random.default_rng(seed)
    row, limit = rng.integers(-3, 4, (1, 3)).astype(float), np.array([rng.uniform(0, 4)])
    lower = np.where(rng.random(3) < 0.25, -np.inf, -rng.integers(0, 3, 3))
    upper = np.where(rng.random(3) < 0.25, np.inf, rng.integers(0, 5, 3))
    propagator = RowPropagator(csr_array(row), np.array([-np.inf]), limit)
    for sign, ends in zip((1, -1), propagator.implied(lower, upper, 0.0), strict=True):
        for axis, end in zip(np.eye(3), ends, strict=True):
            found = linprog(sign * axis, row, limit, bounds=np.column_stack([lower, upper]))
            assert np.isclose(sign * end, found.fun if found.success else -np.inf)
