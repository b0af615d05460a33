"""The algorithm `cuts`, on models whose optima come from dynamic programming or enumeration."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_revconvex import analyze, parameters
from pyomo_revconvex.algorithms.flows.algorithm import Cuts
from pyomo_revconvex.core.tree import Tree
from pyomo_revconvex.run import InapplicableError
from support import assert_solves


def lots(seed, periods=16):
    """Return uncapacitated lot sizing, and its optimum by the recursion of Wagner and Whitin."""
    rng, model, each = np.random.default_rng(seed), pyo.ConcreteModel(), range(periods)
    needs, prices = rng.integers(5, 40, periods).tolist(), rng.uniform(15, 30, periods).tolist()
    made = model.made = pyo.Var(each, domain=pyo.NonNegativeReals)
    stock = model.stock = pyo.Var(each, domain=pyo.NonNegativeReals)
    stock[periods - 1].setub(0)
    model.balance = pyo.Constraint(
        each, rule=lambda _, t: (stock[t - 1] if t else 0) + made[t] - stock[t] == needs[t]
    )
    model.cost = pyo.Objective(expr=sum(prices[t] * made[t] ** 0.5 + stock[t] for t in each))
    best = [0.0]
    for end in range(1, periods + 1):
        holding = [sum(n * need for n, need in enumerate(needs[t:end])) for t in range(end)]
        making = [prices[t] * sum(needs[t:end]) ** 0.5 for t in range(end)]
        best.append(min(np.add(best, holding) + making))
    return model, best[-1]


def plants(count=10):
    """Return plants whose loads are sums, but whose gap is that of one knapsack row.

    Each has a main line and a tiny one, which never pays. At a vertex all main lines but one are
    idle or full.
    """
    rng, model = np.random.default_rng(1), pyo.ConcreteModel()
    sizes = rng.uniform(10, 20, count)
    prices, need = sizes**0.5 * rng.uniform(1, 1.02, count), 0.43 * sizes.sum()
    x = model.x = pyo.Var(range(count), bounds=lambda _, n: (0, sizes[n]))
    tiny = model.tiny = pyo.Var(range(count), bounds=(0, 0.001))
    model.row = pyo.Constraint(expr=sum(x.values()) == need)
    model.cost = pyo.Objective(expr=sum(prices[n] * (x[n] + tiny[n]) ** 0.5 for n in x))
    full = np.array(list(product([0, 1], repeat=count))) * sizes
    plans = (full[:, None] + (need - full.sum(axis=1))[:, None, None] * np.eye(count)).reshape(
        -1, count
    )
    plans = plans[((plans >= 0) & (plans <= sizes)).all(axis=1)]
    return model, (np.sqrt(plans) @ prices).min()


def sites(seed):
    """Return sites whose customers may not all go to one, and the best of all assignments."""
    rng, model = np.random.default_rng(seed), pyo.ConcreteModel()
    needs, haulage = rng.integers(3, 12, 7), rng.uniform(0, 6, (7, 3))
    limit = 0.4 * needs.sum()
    x = model.x = pyo.Var(range(7), range(3), domain=pyo.Binary)
    loads = [sum(int(needs[c]) * x[c, s] for c in range(7)) for s in range(3)]
    model.served = pyo.Constraint(range(7), rule=lambda _, c: sum(x[c, :]) == 1)
    model.room = pyo.Constraint(range(3), rule=lambda _, s: loads[s] <= limit)
    model.cost = pyo.Objective(
        expr=sum(9 * load**0.5 for load in loads) + sum(haulage[key] * x[key] for key in x)
    )
    plans = np.eye(3)[list(product(range(3), repeat=7))]
    plans = plans[(needs @ plans <= limit).all(axis=1)]
    return model, (9 * np.sqrt(needs @ plans).sum(axis=1) + (plans * haulage).sum((1, 2))).min()


@pytest.fixture
def nodes(monkeypatch):
    """For each step of a tree, whether it was going depth first."""
    steps, step = [], Tree.step
    monkeypatch.setattr(Tree, "step", lambda tree: steps.append(bool(tree._stack)) or step(tree))
    return steps


@pytest.fixture
def verdicts(monkeypatch):
    """For each root of `cuts` that leaves a gap, whether it went on to a tree."""
    found, check = [], Cuts.check_root

    def noted(self, root):
        try:
            check(self, root)
        except InapplicableError:
            found.append(False)
            raise
        found.append(True)

    monkeypatch.setattr(Cuts, "check_root", noted)
    return found


@pytest.mark.parametrize("seed", range(3))
def test_the_root_closes_the_gap_of_lot_sizing(seed, nodes):
    assert assert_solves(*lots(seed)).extra_info.method == "cuts"
    assert nodes == []


@pytest.mark.parametrize("memory", [0, parameters.MOST_TREE_BYTES])
def test_the_optimum_is_the_same_depth_first(memory, nodes, monkeypatch):
    monkeypatch.setattr(parameters, "MOST_TREE_BYTES", memory)
    assert_solves(*sites(0), "polyannex.cuts")
    assert len(nodes) > 5
    assert any(nodes) == (memory == 0)


@pytest.mark.parametrize(("name", "goes_on"), [("polyannex", False), ("polyannex.cuts", True)])
def test_cuts_that_gain_little_leave_the_tree_to_boxes_if_that_runs(name, goes_on, verdicts):
    model, optimum = plants()
    assert analyze(model).method == "cuts"
    assert_solves(model, optimum, name)
    assert verdicts == [goes_on]
