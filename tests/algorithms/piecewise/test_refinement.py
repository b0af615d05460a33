"""Many S-curves go to the MILP of pieces, whose first round is coarse."""

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import minimize_scalar

from pyomo_revconvex import analyze
from pyomo_revconvex.algorithms.piecewise.round import PiecewiseRound
from support import assert_solves

COUNT, BUDGET = 10, 4.1


def hill(x):
    return x**3 / (1 + x**3)


def channels():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(COUNT), bounds=(0, 4))
    model.budget = pyo.Constraint(expr=sum(model.x.values()) <= BUDGET)
    model.cost = pyo.Objective(expr=-sum(0.99**n * hill(x) for n, x in model.x.items()))
    return model


def greatest_response():
    """Return the best split among the two to four best channels, by nested searches."""

    def best(first, count, budget):
        if count == 1:
            return 0.99**first * hill(budget)
        # Each channel is searched on its concave stretch, which starts at 0.5 ** (1 / 3).
        return -minimize_scalar(
            lambda x: -(0.99**first) * hill(x) - best(first + 1, count - 1, budget - x),
            bounds=(0.8, budget - 0.8 * (count - 1)),
        ).fun

    return max(best(0, count, BUDGET) for count in (2, 3, 4))


def test_the_first_milp_has_only_the_first_breakpoints(monkeypatch):
    binaries, steps = [], PiecewiseRound.steps

    def counted(self, report_limit):
        binaries.append(self._region.problem.integer.sum())
        return steps(self, report_limit)

    monkeypatch.setattr(PiecewiseRound, "steps", counted)
    assert analyze(channels()).method == "piecewise"
    assert_solves(channels(), -greatest_response())
    assert 0 < binaries[0] <= 2 * COUNT


def test_a_solution_that_only_rounding_keeps_from_its_rows_ends_the_search():
    """The first channel stays in its flat tail, where its row is tiny, and two share the budget."""

    def response(n, x, tanh):
        height, steepness, middle = [(8, 2, 5), (6, 1.5, 3), (9, 2, 3)][n]
        return 1e7 * height * (1 + tanh(steepness * (x - middle))) / 2

    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(range(3), bounds=(0, 20)), pyo.Var(range(3))
    model.budget = pyo.Constraint(expr=sum(model.x.values()) <= 7)
    model.sales = pyo.Constraint(
        range(3), rule=lambda m, n: m.y[n] <= response(n, m.x[n], pyo.tanh)
    )
    model.capacity = pyo.Constraint(expr=model.y[0] + model.y[1] <= 9e7)
    model.cost = pyo.Objective(expr=-sum(model.y.values()))
    grid = np.linspace(0, 7, 70_001)
    best = (response(1, grid, np.tanh) + response(2, 7 - grid, np.tanh)).max()
    assert_solves(model, -best, "polyannex.piecewise")
