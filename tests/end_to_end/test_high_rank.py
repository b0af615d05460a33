"""No model is refused for its rank unless the user sets a limit, and the log gives a warning."""

import pyomo.environ as pyo
import pytest

from pyomo_revconvex import UnsupportedModelError, analyze
from support import assert_solves, solve

HINT = "a proof is unlikely"


def roots(count):
    """The cheapest of many plants, the first, makes the one unit that is needed."""
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(count), bounds=(0, 1))
    model.need = pyo.Constraint(expr=sum(x.values()) >= 1)
    model.cost = pyo.Objective(expr=sum((2 + n / 100) * x[n] ** 0.5 for n in x))
    return model


@pytest.mark.parametrize(("rank", "has_hint"), [(20, False), (400, True)])
def test_a_model_is_solved_and_only_a_high_rank_gets_the_hint(rank, has_hint):
    results = assert_solves(roots(rank), 2)
    assert results.extra_info.rank == rank
    assert (HINT in results.solver_log) == has_hint


def test_a_limit_that_the_user_sets_still_refuses():
    with pytest.raises(UnsupportedModelError, match="rank is 400, and max_rank is 399"):
        solve(roots(400), max_rank=399)


def test_an_objective_of_very_many_products_is_left_to_boxes():
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(1500), range(2), bounds=(-1, 2))
    model.cost = pyo.Objective(expr=sum(x[n, 0] * x[n, 1] for n in range(1500)))
    assert analyze(model).method == "boxes"
