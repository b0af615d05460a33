"""A cut whose steep weights have been lowered still lies under the region."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.sparse import csr_array

from pyomo_revconvex.core.context import Context
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.subsolvers import SupportProgram

COUNT, FORMS = 9, 3


def flattened(seed):
    """Return weights, those that the program lowers them to, its bound, and the least value."""
    rng = np.random.default_rng(seed)
    forms = rng.integers(-2, 4, (FORMS, COUNT)) * (rng.random((FORMS, COUNT)) < 0.3)
    shifts, lower = rng.integers(-2, 3, FORMS), rng.integers(-2, 2, COUNT)
    row, free = rng.uniform(1, 2, COUNT), np.full(FORMS, np.inf)
    limit = row @ lower + 4
    problem = Problem(
        cost=np.zeros(COUNT + FORMS),
        offset=0.0,
        matrix=csr_array(np.block([[row, np.zeros(FORMS)], [-forms, np.eye(FORMS)]])),
        row_lower=np.append(limit, shifts),
        row_upper=np.append(limit, shifts),
        lower=np.append(lower, -free),
        upper=np.append(lower + 3, free),
        integer=np.zeros(COUNT + FORMS, bool),
        variable_count=COUNT,
        nodes=np.arange(COUNT + FORMS),
        exact_rows=FORMS,
    )
    weights = 10 ** rng.uniform(-1, 3, FORMS)
    with np.errstate(all="ignore"):
        program = SupportProgram(problem, COUNT + np.arange(FORMS), Context())
        lowered, bound = program.flattened(weights, program.lowest(weights, np.inf, 0.0))
    bounds = np.column_stack([lower, lower + 3])
    least = linprog(lowered @ forms, A_eq=[row], b_eq=[limit], bounds=bounds).fun
    return weights, lowered, bound, least + lowered @ shifts


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(0, 10_000))
def test_a_flattened_cut_touches_the_region(seed):
    weights, lowered, bound, least = flattened(seed)
    assert ((lowered >= 0) & (lowered <= weights)).all()
    assert least - 1e-6 <= bound <= least + 1e-9


def test_some_cuts_are_flattened():
    assert any((found[1] < found[0] / 2).any() for found in map(flattened, range(10)))
