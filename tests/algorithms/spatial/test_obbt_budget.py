"""OBBT in the tree gets work by what it gains, and keeps the optimum."""

import math

import pyomo.environ as pyo
import pytest

from pyomo_revconvex import parameters
from pyomo_revconvex.algorithms.spatial.obbt_budget import ObbtBudget
from support import assert_solves


def share_of_obbt(cost, gain):
    """Return the work of OBBT for each unit of the nodes', where a round costs so many nodes."""
    budget, rounds, nodes = ObbtBudget(10), 0, 5000
    for _ in range(nodes):
        budget.record_node(100.0)
        if budget.allows_round:
            budget.record_round(100.0 * cost, gain)
            rounds += 1
    return rounds * cost / nodes


@pytest.mark.parametrize(
    ("cost", "gain", "least", "most"), [(5, 0.8, 2, 3), (40, 0.8, 0.03, 0.15), (5, 0.0, 0.001, 0.1)]
)
def test_the_share_follows_the_gain_for_the_work(cost, gain, least, most):
    assert least <= share_of_obbt(cost, gain) <= most


def test_without_arguments_there_is_no_round():
    budget = ObbtBudget(0)
    budget.record_node(100.0)
    assert not budget.allows_round


def test_three_points_in_a_square_are_spread_as_far_with_obbt_at_every_node(monkeypatch):
    """The greatest least distance of three points in the unit square is sqrt(6) - sqrt(2)."""
    gains, record = [], ObbtBudget.record_round
    monkeypatch.setattr(parameters, "FAIR_OBBT_GAIN", 0.001)
    monkeypatch.setattr(parameters, "GREATEST_OBBT_SHARE", 1000)
    monkeypatch.setattr(
        ObbtBudget, "record_round", lambda *args: gains.append(args[2]) or record(*args)
    )
    model = pyo.ConcreteModel()
    model.x, model.least = pyo.Var(range(3), range(2), bounds=(0, 1)), pyo.Var(bounds=(0, 2))
    model.apart = pyo.Constraint(
        range(3),
        rule=lambda m, i: sum((m.x[i, k] - m.x[(i + 1) % 3, k]) ** 2 for k in (0, 1)) >= m.least,
    )
    model.cost = pyo.Objective(expr=-model.least)
    assert_solves(model, -((math.sqrt(6) - math.sqrt(2)) ** 2), "polyannex.boxes")
    assert max(gains) > 0.5
