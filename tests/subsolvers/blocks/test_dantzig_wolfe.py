import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array

from pyomo_revconvex import parameters
from pyomo_revconvex.subsolvers.blocks import dantzig_wolfe
from pyomo_revconvex.subsolvers.blocks.knapsacks import Knapsacks
from support import assert_solves, scip_optimum


@given(st.integers(0, 10_000))
def test_knapsacks_agree_with_the_simplex_method(seed):
    rng = np.random.default_rng(seed)
    owners = rng.integers(0, 6, 14)
    # The last row is taken off, which leaves its columns in none.
    matrix = (rng.integers(-3, 4, 14) * (owners == np.arange(6)[:, None]))[:-1].astype(float)
    lower = rng.integers(-2, 2, 14).astype(float)
    upper, cost = lower + rng.integers(0, 4, 14), rng.integers(-3, 4, 14).astype(float)
    inside = matrix @ rng.uniform(lower, upper) + rng.choice([0, 0, 0, 0, 0, 5], 5)
    limits = inside - rng.choice([0, 1, np.inf], 5), inside + rng.choice([0, 1, np.inf], 5)
    known = milp(cost, constraints=LinearConstraint(matrix, *limits), bounds=Bounds(lower, upper))
    knapsacks = Knapsacks(csr_array(matrix), *limits, lower, upper)
    assert knapsacks.is_feasible == known.success
    if known.success:
        x = knapsacks.cheapest(cost)
        assert cost @ x == pytest.approx(known.fun, abs=1e-7)
        assert np.clip(x, lower, upper) == pytest.approx(x, abs=1e-12)
        assert np.clip(matrix @ x, *limits) == pytest.approx(matrix @ x, abs=1e-12)


def sourcing(seed, capacity, names_outputs):
    """Three plants with economies of scale serve 25 towns, under one limit on emissions."""
    rng = np.random.default_rng(seed)
    demand, freight = rng.uniform(1, 9, 25), rng.uniform(0, 1, (3, 25))
    model = pyo.ConcreteModel()
    ship = model.ship = pyo.Var(range(3), range(25), bounds=(0, 6))
    outputs = [sum(ship[plant, :]) for plant in range(3)]
    model.rows = pyo.ConstraintList()
    if names_outputs:
        model.output = pyo.Var(range(3), bounds=(0, 150))
        for plant, output in enumerate(outputs):
            model.rows.add(model.output[plant] == output)
        outputs = list(model.output.values())
    for town, need in enumerate(demand.tolist()):
        model.rows.add(sum(ship[:, town]) >= need if town % 2 else sum(ship[:, town]) == need)
    model.rows.add(outputs[0] <= capacity * demand.sum())
    model.rows.add(outputs[1] + 2 * outputs[2] <= 0.9 * demand.sum())
    model.cost = pyo.Objective(
        expr=sum(float(freight[key]) * amount for key, amount in ship.items())
        + sum(float(rng.uniform(1, 6)) * output**0.6 for output in outputs)
    )
    return model


@pytest.fixture
def solves(monkeypatch):
    """Have even a small model decomposed, with few points kept; return the list of its solves."""
    monkeypatch.setattr(parameters, "COLUMNS_PER_SQUARED_LINK", 1)
    monkeypatch.setattr(parameters, "MOST_MASTER_COLUMNS", 24)
    calls, minimize = [], dantzig_wolfe.Decomposition.minimize
    monkeypatch.setattr(
        dantzig_wolfe.Decomposition, "minimize", lambda *args: calls.append(1) or minimize(*args)
    )
    return calls


@pytest.mark.parametrize("capacity", [0.05, 0.3, 2.0])
@pytest.mark.parametrize("seed", range(6))
def test_a_decomposed_model_agrees_with_scip(solves, seed, capacity):
    optimum = scip_optimum(sourcing(seed, capacity, names_outputs=True))
    for names_outputs in (True, False):
        solves.clear()
        assert_solves(sourcing(seed, capacity, names_outputs), optimum)
        assert solves
