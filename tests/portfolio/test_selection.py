"""The automatic choice: each of its rules, and solves of models with optima in closed form."""

import pyomo.environ as pyo
import pytest

from pyomo_revconvex import DeclaredFunction, analyze
from pyomo_revconvex.algorithms.flows.algorithm import Cuts
from pyomo_revconvex.portfolio.selection import choose
from support import assert_solves, search_of


def squares(values):
    return sum(each**2 for each in values)


def roots(values):
    return sum((1 + n / 10) * each**0.5 for n, each in enumerate(values))


def declared(model, values):
    model.f = DeclaredFunction(
        lambda *y: roots(y), "concave", domain=(0, None), monotonicity="increasing"
    )
    return model.f(*values)


def plants(cost, count=2, hours=2, *, has_sizes=False, has_ramps=False, domain=pyo.Reals):
    """Plants meet hourly demands. `cost(model, y, x)` takes their sizes or totals, and outputs."""
    model, each = pyo.ConcreteModel(), range(count)
    x = model.x = pyo.Var(each, range(hours), bounds=(0, 9), domain=domain)
    model.rows = pyo.ConstraintList()
    for hour in range(hours):
        model.rows.add(sum(x[:, hour]) == 3 + hour % 4)
        if has_ramps and hour:
            model.rows.add(x[0, hour] - x[0, hour - 1] <= 2)
    y = [sum(x[plant, :]) for plant in each]
    if has_sizes:
        y = model.size = pyo.Var(each, bounds=(0, 9))
        for plant, hour in x:
            model.rows.add(x[plant, hour] <= y[plant])
        y = list(y.values())
    model.cost = pyo.Objective(expr=cost(model, y, list(x.values())))
    return model


def running(x):
    return sum((1 + n % 7) * each for n, each in enumerate(x))


def concave(_, y, x):
    return roots(y) + running(x)


def only_values(model, y, x):
    return declared(model, y) + running(x)


def convex_and_concave(_, y, x):
    return roots(y) + squares(x)


def hill(_, y, x):
    return -squares(y)


# For each rule: a model, the algorithms in their order, and words of the reason.
RULES = {
    "integers": (concave, {"domain": pyo.Integers}, "boxes outer piecewise", "integer"),
    "integers and only values": (
        only_values,
        {"domain": pyo.Integers},
        "outer annex",
        "only values",
    ),
    "not problem (P)": (
        lambda _, y, x: x[0] ** 3 - 4 * x[0] ** 2 + x[1],
        {},
        "boxes",
        "not one quasiconcave",
    ),
    "many forms in one function": (
        lambda _, y, x: -pyo.sqrt(squares(y)),
        {"count": 11},
        "boxes",
        "too many vertices",
    ),
    "only values": (only_values, {}, "outer", "only values"),
    "only values of capacities": (only_values, {"has_sizes": True}, "benders outer", "capacities"),
    "capacities in a conic program": (
        convex_and_concave,
        {"has_sizes": True, "hours": 100},
        "boxes outer benders",
        "convex but for",
    ),
    "capacities": (concave, {"has_sizes": True}, "benders outer boxes", "can be fixed"),
    "products": (lambda _, y, x: x[0] * x[1] + x[2] * x[3], {}, "boxes outer", "sum of products"),
    "a conic program": (convex_and_concave, {"hours": 100}, "outer boxes", "over a convex set"),
    "convex parts": (lambda _, y, x: roots(y) + pyo.exp(x[0]), {}, "boxes outer", "convex parts"),
    "roots of bounded forms": (concave, {}, "boxes outer", "bounded forms"),
    "many forms and a cost": (
        lambda _, y, x: running(x) - squares(y),
        {"count": 10, "hours": 200, "has_ramps": True},
        "benders boxes",
        "too many vertices",
    ),
    "many forms and no cost": (
        hill,
        {"count": 10, "hours": 200, "has_ramps": True},
        "boxes benders",
        "too many vertices",
    ),
    "few forms": (hill, {}, "outer boxes", "over a polyhedron"),
}


@pytest.mark.parametrize("rule", RULES)
def test_each_rule_of_the_selection(rule, monkeypatch):
    cost, options, names, words = RULES[rule]
    structure = search_of(plants(cost, **options)).structure
    if rule.startswith("many forms"):
        # These forms are sums, so `cuts` goes before what the rule gives, unless they are long.
        order, reason = choose(structure)
        if options.get("hours", 0) > 100:
            assert [each.name for each in order] == [*names.split(), "cuts"]
        else:
            assert "sums or flows" in reason
            assert [each.name for each in order] == ["cuts", *names.split(), "piecewise"]
        monkeypatch.setattr(Cuts, "suits", lambda _: False)
    order, reason = choose(structure)
    assert words in reason
    assert [each.name for each in order] == names.split()


@pytest.mark.parametrize(("cost", "kind"), [(running, "linear"), (squares, "convex")])
def test_a_model_without_nonconvex_terms_needs_no_choice(cost, kind):
    assert analyze(plants(lambda _, y, x: cost(x))).method == kind


def box_model(size):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(size), bounds=(-2, 3))
    return model, list(model.x.values())


@pytest.mark.parametrize("size", [3, 4])
def test_with_convex_parts_boxes_go_first_and_outer_gets_its_probe(size):
    """The point nearest to one that is half way from a ball's centre to its surface."""
    model, x = box_model(size)
    model.outside = pyo.Constraint(expr=sum(each**2 for each in x) >= size)
    model.distance = pyo.Objective(expr=sum((each - 0.5) ** 2 for each in x))
    assert analyze(model).method == "boxes"
    log = assert_solves(model, size / 4).solver_log
    assert "Method: outer (a probe of outer approximation" in log


def test_a_sum_of_products_keeps_its_mccormick_rows():
    model, x = box_model(6)
    model.cost = pyo.Objective(expr=x[0] * x[1] + x[2] * x[3] + x[4] * x[5])
    assert assert_solves(model, -18).extra_info.method == "boxes"
