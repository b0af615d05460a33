"""Splitting a network's flow by source or sink loses no flow and allows no new one."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

from pyomo_revconvex.algorithms.flows.commodities import with_split_flows
from support import search_of


def network(rng, is_two_way, has_slack, has_losses):
    """Return a ring with chords, whose balances are those of a random flow."""
    nodes, model = int(rng.integers(4, 7)), pyo.ConcreteModel()
    arcs = [(n, (n + 1) % nodes) for n in range(nodes)]
    arcs += [tuple(rng.choice(nodes, 2, replace=False)) for _ in range(3)]
    matrix = np.array([[(n == i) * 1.0 - (n == j) for i, j in arcs] for n in range(nodes)])
    matrix[arcs[-1][1], -1] *= 0.75 if has_losses else 1
    most = rng.integers(3, 30, len(arcs))
    least = -most * (is_two_way & (rng.random(len(arcs)) < 0.7))
    supplies, each = matrix @ rng.integers(least, most + 1), range(len(arcs))
    model.flow = pyo.Var(each, bounds=lambda _, a: (int(least[a]), int(most[a])))
    model.size = pyo.Var(each, bounds=(0, 30))
    model.rows = pyo.ConstraintList()
    for row, supply in zip(matrix.tolist(), supplies.tolist(), strict=True):
        factor, (under, over) = (
            rng.choice([1, -1, 0.25, 8]).item(),
            rng.choice([0, 4], 2) * has_slack,
        )
        low, high = sorted([factor * (supply - under.item()), factor * (supply + over.item())])
        model.rows.add((low, sum(factor * row[a] * model.flow[a] for a in each if row[a]), high))
    for a in np.flatnonzero(least).tolist():
        model.rows.add(model.flow[a] <= model.size[a])
        model.rows.add(-model.flow[a] <= model.size[a])
    sizes = (model.size[a] if least[a] else model.flow[a] for a in each)
    model.cost = pyo.Objective(expr=sum(size**0.5 for size in sizes))
    return search_of(model).structure.lifted


def least_point(problem, cost):
    rows = LinearConstraint(problem.matrix, problem.row_lower, problem.row_upper)
    cost = np.pad(cost, (0, len(problem.cost) - len(cost)))
    result = milp(cost, constraints=rows, bounds=Bounds(problem.lower, problem.upper))
    assert result.success
    return result


def test_the_split_flows_project_onto_the_flows():
    is_split = []

    @settings(max_examples=30)
    @given(st.integers(0, 2**32), st.booleans(), st.booleans(), st.booleans())
    @np.errstate(all="ignore")
    def check(seed, is_two_way, has_slack, has_losses):
        rng = np.random.default_rng(seed)
        problem = network(rng, is_two_way, has_slack, has_losses)
        split, count = with_split_flows(problem), len(problem.cost)
        is_split.append(len(split.cost) > count)
        for cost in rng.normal(size=(4, count)):
            assert least_point(split, cost).fun == pytest.approx(
                least_point(problem, cost).fun, abs=1e-5
            )

    check()
    assert sum(is_split) >= 18
