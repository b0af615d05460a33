"""The automatic choice, on models whose optima have closed forms."""

import pyomo.environ as pyo
import pytest

from support import assert_solves


def box_model(size):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(size), bounds=(-2, 3))
    return model, list(model.x.values())


@pytest.mark.parametrize(("size", "method"), [(2, "boxes"), (3, "outer"), (4, "outer")])
def test_convex_parts_go_to_outer_approximation_from_three_forms(size, method):
    """The point nearest to one that is half way from a ball's centre to its surface."""
    model, x = box_model(size)
    model.outside = pyo.Constraint(expr=sum(each**2 for each in x) >= size)
    model.distance = pyo.Objective(expr=sum((each - 0.5) ** 2 for each in x))
    assert assert_solves(model, size / 4).extra_info.method == method


def test_a_sum_of_products_keeps_its_mccormick_rows():
    model, x = box_model(6)
    model.cost = pyo.Objective(expr=x[0] * x[1] + x[2] * x[3] + x[4] * x[5])
    assert assert_solves(model, -18).extra_info.method == "boxes"
