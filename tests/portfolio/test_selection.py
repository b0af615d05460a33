"""The automatic choice, on models whose optima have closed forms."""

import pyomo.environ as pyo
import pytest

from pyomo_revconvex import analyze
from support import assert_solves


def box_model(size):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(size), bounds=(-2, 3))
    return model, list(model.x.values())


@pytest.mark.parametrize("size", [3, 4])
def test_with_convex_parts_boxes_go_first_and_the_pool_gets_its_trial(size):
    """The point nearest to one that is half way from a ball's centre to its surface."""
    model, x = box_model(size)
    model.outside = pyo.Constraint(expr=sum(each**2 for each in x) >= size)
    model.distance = pyo.Objective(expr=sum((each - 0.5) ** 2 for each in x))
    assert analyze(model).method == "boxes"
    log = assert_solves(model, size / 4).solver_log
    assert "Method: outer (a trial of pricing" in log


def test_a_sum_of_products_keeps_its_mccormick_rows():
    model, x = box_model(6)
    model.cost = pyo.Objective(expr=x[0] * x[1] + x[2] * x[3] + x[4] * x[5])
    assert assert_solves(model, -18).extra_info.method == "boxes"
