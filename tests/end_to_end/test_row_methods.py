"""What `polar`, `conical` and `lexmin` promise beyond the optimum."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest

import papers
from pyomo_revconvex import UnsupportedModelError
from pyomo_revconvex.algorithms.image.goals import RowImage
from pyomo_revconvex.algorithms.image.image import Image
from support import assert_solves, plane, solve

METHODS = ["polyannex.polar", "polyannex.conical", "polyannex.lexmin"]


@pytest.fixture
def without_descent(monkeypatch):
    """Descent finds most optima at once, which would hide a method that discards them."""
    monkeypatch.setattr(RowImage, "descend", lambda *_: None)
    monkeypatch.setattr(Image, "_descend_phi", lambda *_: None)


def cube(seed, role):
    """Return a concave quadratic model on the unit cube, and its optimum by enumeration."""
    rng = np.random.default_rng(seed)
    factor, linear, cost = rng.normal(size=(2, 5)), rng.normal(size=5), rng.normal(size=5)

    def concave(x):
        forms = (sum(a * (v - 0.5) for a, v in zip(row, x, strict=True)) for row in factor.tolist())
        slope = sum(0.2 * a * v for a, v in zip(linear.tolist(), x, strict=True))
        return slope - sum(form**2 for form in forms)

    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(5), bounds=(0, 1))
    x, corners = list(model.x.values()), np.array([*itertools.product([0.0, 1.0], repeat=5)])
    least = min(map(concave, corners))
    if role == "objective":
        model.objective = pyo.Objective(expr=concave(x))
        return model, least
    level = (least + concave(corners[(corners @ cost).argmin()])) / 2
    model.reverse = pyo.Constraint(expr=concave(x) <= level)
    model.objective = pyo.Objective(expr=sum(a * v for a, v in zip(cost.tolist(), x, strict=True)))
    # The optimum is at a corner, or where an edge meets the surface.
    points = [corner for corner in corners if concave(corner) <= level]
    for corner, axis in itertools.product(corners, np.eye(5)):
        if not corner @ axis:
            values = [concave(corner + step * axis) - level for step in (0, 0.5, 1)]
            roots = np.roots(np.polyfit([0, 0.5, 1], values, 2))
            points += [corner + r.real * axis for r in roots if not r.imag and 0 <= r.real <= 1]
    return model, min(point @ cost for point in points)


@pytest.mark.usefixtures("without_descent")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("role", ["objective", "row"])
@pytest.mark.parametrize("seed", range(4))
def test_every_bound_on_the_way_is_valid(seed, role, method):
    model, optimum = cube(seed, role)
    history = assert_solves(model, optimum, method, time_limit=30).extra_info.history
    assert all(step.lower_bound <= optimum + 1e-6 for step in history)


@pytest.mark.usefixtures("without_descent")
@pytest.mark.parametrize(
    ("method", "example"),
    [
        ("polyannex.polar", papers.thach_burkard_oettli),
        ("polyannex.conical", papers.muu),
        ("polyannex.lexmin", papers.thach_1),
        ("polyannex.lexmin", papers.thach_2),
    ],
)
def test_a_method_solves_its_own_example_unaided(method, example):
    assert_solves(example(), papers.OPTIMA[example], method, time_limit=30)


@pytest.mark.usefixtures("without_descent")
@pytest.mark.parametrize("method", METHODS)
def test_the_bound_of_a_row_rises_before_the_end(method):
    results = solve(papers.thach_1(), method, time_limit=30)
    bounds = {
        step.lower_bound for step in results.extra_info.history if math.isfinite(step.lower_bound)
    }
    assert len(bounds) > 2


@pytest.mark.usefixtures("without_descent")
@pytest.mark.parametrize("method", METHODS)
def test_the_edge_of_a_domain_is_not_taken_for_the_level(method):
    # x = 0 is on the edge of the level set, and cheap, but meets the row only where y <= 1.
    model = plane(lambda x, y: 0.1 * x - y, lambda x, y: pyo.sqrt(x) + pyo.sqrt(y) <= 1)
    assert_solves(model, -1, method, time_limit=30)


def integers_outside_a_disc():
    return plane(lambda x, y: 3 * x + 2 * y, lambda x, y: x**2 + y**2 >= 18, domain=pyo.Integers)


@pytest.mark.parametrize("method", ["polyannex.polar", "polyannex.conical"])
def test_integers_under_a_row(method):
    assert_solves(integers_outside_a_disc(), 14, method, time_limit=30)


def test_lexmin_refuses_integers_and_names_a_method_that_takes_them():
    with pytest.raises(UnsupportedModelError, match=r"integer.*polyannex\.polar"):
        solve(integers_outside_a_disc(), "polyannex.lexmin")


@pytest.mark.parametrize("method", ["polyannex.polar", "polyannex.lexmin"])
def test_the_vertex_limit_leaves_a_valid_bound(method):
    results = solve(papers.tuy_nghia_2(), method, max_vertices=6, time_limit=30)
    assert "max_vertices" in results.extra_info.message
    assert results.objective_bound <= papers.OPTIMA[papers.tuy_nghia_2]
