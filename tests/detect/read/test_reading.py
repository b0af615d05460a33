"""Models written with Pyomo's usual components."""

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from support import assert_solves, plane, solve


def test_blocks_params_expressions_and_chains_of_definitions():
    model = pyo.ConcreteModel()
    model.markup = pyo.Param(initialize=0.0, mutable=True)

    @model.Block([2, 3])
    def plant(block, price):
        block.size = pyo.Var(bounds=(0, 9))
        block.trains = pyo.Var(initialize=1)
        block.trains.fix()
        block.equipment, block.installed = pyo.Var(bounds=(0, None)), pyo.Var()
        block.curve = pyo.Expression(expr=block.trains * (block.size / block.trains) ** 0.5)
        block.scaling = pyo.Constraint(expr=block.equipment == price * block.curve)
        block.overhead = pyo.Constraint(
            expr=block.installed == (1 + model.markup) * block.equipment
        )

    model.demand = pyo.Constraint(expr=sum(block.size for block in model.plant.values()) >= 13)
    model.ignored = pyo.Constraint(expr=pyo.sin(model.plant[2].size) >= 2)
    model.ignored.deactivate()
    model.cost = pyo.Objective(expr=sum(block.installed for block in model.plant.values()))
    model.markup = 0.5
    # `outer` takes only one nonconvex function, so it must see through both definitions.
    results = assert_solves(model, 1.5 * (2 * 3 + 3 * 2), "polyannex.outer")
    assert results.extra_info.rank == 2
    assert model.plant[3].equipment.value == pytest.approx(6)


def test_instance_of_an_abstract_model():
    model = pyo.AbstractModel()
    model.sites = pyo.Set()
    model.price = pyo.Param(model.sites)
    model.size = pyo.Var(model.sites, domain=pyo.NonNegativeReals)
    model.demand = pyo.Constraint(rule=lambda m: sum(m.size.values()) >= 16)
    model.cost = pyo.Objective(rule=lambda m: sum(m.price[s] * m.size[s] ** 0.5 for s in m.sites))
    data = {"sites": {None: ["a", "b"]}, "price": {"a": 5, "b": 3}}
    assert_solves(model.create_instance({None: data}), 12)


def test_a_bound_on_a_defined_variable_still_binds():
    assert_solves(plane(lambda x, y: y - 3 * x, lambda x, y: y == x**2, y=(0, 1)), -2)


def test_a_definition_pushed_both_ways_stays_an_equality():
    model = plane(lambda x, y: (y - 1) ** 2 + 0 * x, lambda x, y: y == x**2 + 2, y=(None, None))
    assert_solves(model, 1)


def test_a_range_with_variable_ends():
    model = plane(lambda x, y: -(y**2), lambda x, y: pyo.inequality(x, y, 3 - x))
    assert solve(model).incumbent_objective == pytest.approx(-9)


@pytest.mark.parametrize("spelling", ["factored", "expanded"])
def test_the_rank_of_a_quadratic_is_that_of_its_matrix(spelling):
    first, second = [1, 2, 0, -1, 3, 1, 1, 0, 2, -2, 1, 1], [0, 1, 1, 2, -1, 0, 3, 1, -1, 1, 0, 2]
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(12), bounds=(0, 1))
    model.one = pyo.Constraint(expr=sum(x.values()) == 1)
    if spelling == "factored":
        total = sum(sum(a * x[j] for j, a in enumerate(form)) ** 2 for form in (first, second))
    else:
        total = sum(
            (first[i] * first[j] + second[i] * second[j]) * x[i] * x[j] for i in x for j in x
        )
    model.variance = pyo.Objective(expr=total, sense=pyo.maximize)
    largest = max(a * a + b * b for a, b in zip(first, second, strict=True))
    assert assert_solves(model, largest).extra_info.rank == 2


def test_a_faint_eigenvalue_on_a_wide_range_is_kept():
    model = plane(lambda x, y: x * x + 2 * x * y + (1 - 1e-10) * y * y, x=(-1e6, 1e6), y=(0, 1e6))
    results = assert_solves(model, -100, rel_gap=1e-5)
    assert results.extra_info.rank >= 1


def test_big_m_of_a_disjunction():
    model = plane(lambda x, y: y, lambda x, y: x >= 3, x=(0, 9), y=(0, 50))
    x, y = model.x, model.y
    model.band = Disjunction(expr=[[x <= 4, y == 6 * x**0.5], [x >= 4, y == 5 + 2 * x**0.5]])
    pyo.TransformationFactory("gdp.bigm").apply_to(model, bigM=1e4)
    assert_solves(model, 9)
