"""A run that is stopped early holds a good point, though equalities or integers hide it."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_revconvex import parameters
from support import assert_feasible, solve


def test_charges_on_a_sphere():
    """Six charges settle at the corners of an octahedron."""
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(6), range(3), bounds=(-1, 1))
    model.sphere = pyo.Constraint(
        range(6), rule=lambda _, i: sum(x[i, k] ** 2 for k in range(3)) == 1
    )
    gaps = [sum((x[i, k] - x[j, k]) ** 2 for k in range(3)) for i in range(6) for j in range(i)]
    model.energy = pyo.Objective(expr=sum((gap + 0.1) ** -0.5 for gap in gaps))
    results = solve(model, iteration_limit=5)
    assert_feasible(model)
    assert results.incumbent_objective == pytest.approx(12 / 2.1**0.5 + 3 / 4.1**0.5, rel=1e-6)


def test_a_cubic_of_binaries(monkeypatch):
    # The products must stay terms, or the model is a MILP and has no multistart.
    monkeypatch.setattr(parameters, "MOST_FACTOR_DIGITS", 0)
    rng, count = np.random.default_rng(0), 14
    triples = [rng.choice(count, 3, replace=False).tolist() for _ in range(60)]
    weights = rng.integers(-9, 10, len(triples)).tolist()

    def cost(x):
        return sum(a * x[i] * x[j] * x[k] for a, (i, j, k) in zip(weights, triples, strict=True))

    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(count), domain=pyo.Binary)
    model.cost = pyo.Objective(expr=cost(model.x))
    least = cost(np.arange(2**count) >> np.arange(count)[:, None] & 1).min()
    assert solve(model, iteration_limit=5).incumbent_objective == least
