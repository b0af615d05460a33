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
from pyomo_revconvex.subsolvers import Block, own_threads, split_into_blocks
from support import linear_problem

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


@pytest.mark.parametrize("unit", [1, 1e6])
def test_a_feasibility_cut_keeps_the_edge_where_rows_were_relaxed_on_the_way(unit):
    """A size covers `1.5 a + 1.8 b + 1.9 c - 35.7`, by a row and its double, and is `y + 0.7`."""
    cover = np.array([-1.5, -1.8, -1.9, 1, 0])
    matrix = [cover, [0, 0, 0, 1e10, 0], [0, 0, 0, 1e7, 0], unit * cover, [0, 0, 0, 1, -1]]
    limits = [-35.7, 7e9, 7e6, -35.7 * unit, 0.7], [np.inf, 5.9e10, 5.9e7, np.inf, 0.7]
    problem = linear_problem([0] * 5, matrix, *limits, [7, 7, 7, 0.7, 0], [8, 8, 8, 5.9, 5.2])
    edge, cuts = np.array([7, 7, 7, 0.0]), 0
    with own_threads(), np.errstate(all="ignore"):
        for step in np.geomspace(1e-6, 1e-3, 60):
            block = Block(problem, np.arange(5), np.array([0, 1, 2, 4]), Context())
            solution = block.solve(z := edge + np.array([0, step, 0, 0]), z)
            if not solution.is_optimal:
                cuts += 1
                assert solution.margin + block.rates(solution) @ (edge - z) <= 0
    assert cuts > 10
