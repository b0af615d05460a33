"""The blocks of an LP add up to it, and their rates give cuts under its value."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.optimize import linprog
from scipy.sparse import csr_array

from pyomo_revconvex import parameters
from pyomo_revconvex.core.context import Context
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.subsolvers import split_into_blocks

LINKING = np.array([0, 1])


def hours(rng, count):
    """Return covering LPs that share two columns, a row of those alone, and a loose column."""
    parts = [rng.uniform(0.1, 1, (2, rng.integers(1, 4))) for _ in range(count)]
    own = np.pad(block_diag(*parts), ((0, 1), (0, 1)))
    matrix = np.hstack([rng.uniform(0.1, 1, (len(own), 2)), own])
    rows, size = matrix.shape
    limits = rng.uniform(0.2, 1.2, rows), np.full(rows, np.inf), np.zeros(size), np.ones(size)
    cost = rng.normal(1, 1, size)
    return Problem(
        cost, 0.0, csr_array(matrix), *limits, np.zeros(size, bool), size, np.arange(size)
    )


def value(problem, y):
    bounds = np.column_stack([problem.lower, problem.upper])
    bounds[LINKING] = y[:, None]
    found = linprog(problem.cost, -problem.matrix.toarray(), -problem.row_lower, bounds=bounds)
    return found.fun if found.success else np.inf


@given(st.integers(0, 100_000), st.sampled_from([1, 12, 10_000]))
@settings(max_examples=30)
def test_blocks_give_the_value_and_a_cut_under_it(seed, fewest):
    rng = np.random.default_rng(seed)
    problem, (y, *others) = hours(rng, 4), rng.random((6, 2))
    with pytest.MonkeyPatch.context() as patch, np.errstate(all="ignore"):
        patch.setattr(parameters, "FEWEST_BLOCK_ENTRIES", fewest)
        parts = split_into_blocks(problem, LINKING, LINKING, Context())
        solutions = [part.solve(y, y) for part in parts]
    assert len(parts) in {1: [5, 6], 12: [2, 3, 4], 10_000: [1]}[fewest]
    assert sum(each.bound for each in solutions) == pytest.approx(value(problem, y))
    rates = [part.rates(each) for part, each in zip(parts, solutions, strict=True)]
    for other in others:
        least = value(problem, other)
        if value(problem, y) < np.inf:
            assert value(problem, y) + sum(rates) @ (other - y) <= least + 1e-9
        for each, rate in zip(solutions, rates, strict=True):
            if not each.is_optimal:
                assert each.margin > 0
                assert each.margin + rate @ (other - y) <= 0 or least == np.inf
