"""The sum under a concave term is found however the rows spell it."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_revconvex.algorithms.spatial.separators.sums import find_sums
from support import search_of

NEEDS = [2.0, 3.0, 7.0]
# Each returns the rows that tie a size to a load, perhaps through another variable.
SPELLINGS = {
    "an equality": lambda size, load, _: [size == load],
    "a turned equality": lambda size, load, _: [4 * load - 4 * size == 0],
    "at least": lambda size, load, _: [size >= load],
    "a capacity": lambda size, load, _: [load / 8 - size / 8 <= 0],
    "a chain": lambda size, load, other: [other == load, size >= other],
    "inside the term": lambda *_: [],
}


def sums_of(spelling, wholes, domain=pyo.Reals):
    """Return, for each sum, its constant and the loads that its summands can add."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), bounds=lambda _, n: (0, wholes[n]), domain=domain)
    model.size, model.other = pyo.Var(bounds=(0, 12)), pyo.Var(bounds=(0, 12))
    load = sum(NEEDS[n] / wholes[n] * model.x[n] for n in range(3))
    model.rows = pyo.ConstraintList()
    for row in spelling(model.size, load, model.other):
        model.rows.add(row)
    size = model.size if len(model.rows) else load
    model.cost = pyo.Objective(expr=size**0.6 - sum(model.x.values()))
    problem = search_of(model).structure.lifted
    with np.errstate(all="ignore"):
        sums = find_sums(problem)
    spans = sums.weights.toarray() * np.tile(problem.upper - problem.lower, 2)
    # A form may have been scaled, so the loads are given for a size of 12.
    spans *= 12 / problem.upper[sums.targets][:, None]
    return [
        [first, *sorted(row[row > 0])] for first, row in zip(sums.constants, spans, strict=True)
    ]


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize(
    ("wholes", "domain"),
    [([1, 1, 1], pyo.Reals), ([1, 1, 1], pyo.Binary), (NEEDS, pyo.Reals)],
    ids=["shares", "binaries", "tonnes"],
)
def test_a_sum_is_found(spelling, wholes, domain):
    assert pytest.approx([0, *NEEDS], abs=1e-6) in sums_of(SPELLINGS[spelling], wholes, domain)


def test_a_sum_over_the_size_says_nothing_of_a_rising_cost():
    assert sums_of(lambda size, load, _: [size <= load], NEEDS) == []
