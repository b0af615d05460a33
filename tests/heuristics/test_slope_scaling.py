"""Slope scaling alone finds the best sites of a small model."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_revconvex.heuristics.diving import Diving
from pyomo_revconvex.heuristics.scheduler import Hint
from pyomo_revconvex.heuristics.slope_scaling import SlopeScaling
from support import search_of

SITES, CUSTOMERS = 5, 6


def sites(seed, domain=pyo.UnitInterval):
    """Return the model, and the least cost of serving each customer from one site."""
    rng, model = np.random.default_rng(seed), pyo.ConcreteModel()
    needs, prices = rng.uniform(3, 12, CUSTOMERS), rng.uniform(8, 12, SITES)
    haulage = rng.uniform(0, 25, (CUSTOMERS, SITES))
    x = model.x = pyo.Var(range(CUSTOMERS), range(SITES), domain=domain)
    model.served = pyo.Constraint(range(CUSTOMERS), rule=lambda _, c: sum(x[c, :]) == 1)
    loads = [sum(needs[c] * x[c, s] for c in range(CUSTOMERS)) for s in range(SITES)]
    building = sum(price * load**0.5 for price, load in zip(prices, loads, strict=True))
    model.cost = pyo.Objective(expr=building + sum(haulage[key] * x[key] for key in x))
    plans = np.eye(SITES)[list(product(range(SITES), repeat=CUSTOMERS))]
    return model, (np.sqrt(needs @ plans) @ prices + (plans * haulage).sum((1, 2))).min()


def prepared(model):
    search = search_of(model)
    problem = search.structure.lifted
    return search, SlopeScaling(search, problem), Hint(problem.lower, problem.upper)


@np.errstate(all="ignore")
def test_its_moves_reach_the_optimum_where_the_first_descent_does_not():
    first_losses = []
    for seed in range(4):
        model, optimum = sites(seed)
        search, heuristic, hint = prepared(model)
        assert heuristic.is_ready(hint)
        heuristic.run(hint)
        first_losses.append(search.incumbent / optimum - 1)
        for _ in range(100):
            if search.incumbent != pytest.approx(optimum):
                heuristic.run(hint)
        assert search.incumbent == pytest.approx(optimum)
    assert max(first_losses) > 1e-3


def test_it_leaves_integers_to_others():
    _, heuristic, hint = prepared(sites(0, pyo.Binary)[0])
    assert not heuristic.is_ready(hint)


@np.errstate(all="ignore")
def test_a_dive_makes_a_whole_point_of_a_fractional_one():
    for seed in range(4):
        model, least = sites(seed, pyo.Binary)
        # The LP fills a site to its limit with a part of a customer.
        model.room = pyo.Constraint(range(SITES), rule=lambda m, s: sum(m.x[:, s]) <= 2.4)
        search = search_of(model)
        problem = search.structure.lifted
        heuristic, hint = Diving(search, problem), Hint(problem.lower, problem.upper)
        assert not heuristic.is_ready(hint)
        hint = hint._replace(fractional=problem.upper / SITES)
        assert heuristic.is_ready(hint)
        heuristic.run(hint)
        assert least <= search.incumbent < 1.5 * least
