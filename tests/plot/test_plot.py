import sys

import cdd
import numpy as np
import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure

from pyomo_revconvex import plot
from pyomo_revconvex.plot.polygons import clipped
from support import POSITIVE, plane, solve


@pytest.fixture
def ax():
    return Figure().subplots()


def drawn(ax, label):
    (artist,) = (a for a in (*ax.patches, *ax.lines) if a.get_label() == label)
    return artist


def corners(ax, label):
    return {tuple(corner) for corner in drawn(ax, label).get_xy().round(6).tolist()}


def product(**options):
    """The optimum is 5, where the factors are (1, 5)."""
    return plane(lambda x, y: (x + 1) * (y + 2), lambda x, y: x + y >= 3, **options)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_bounds_close_in_on_the_optimum(ax, sense):
    model = plane(lambda x, y: int(sense) * (x - 1) * (y - 2), sense=sense)
    assert plot.bounds(pyo.SolverFactory("polyannex").solve(model), ax) is ax
    lower, upper = (drawn(ax, f"{side} bound").get_ydata() for side in ("lower", "upper"))
    assert (lower <= upper).all()
    assert (lower[-1], upper[-1]) == pytest.approx([-6 * int(sense)] * 2, rel=1e-4)


def test_a_run_without_history_draws_empty_lines(ax):
    plot.bounds(solve(plane(lambda x, y: x, x=(2, 1))), ax).figure.draw_without_rendering()
    assert len(drawn(ax, "lower bound").get_ydata()) == 0


def test_results_of_another_solver_are_an_error(ax):
    with pytest.raises(TypeError, match="results of polyannex"):
        plot.bounds(pyo.SolverFactory("highs").solve(plane(lambda x, y: x + y)), ax)


@pytest.mark.parametrize(
    ("method", "name"), [("outer", "outer approximation"), ("annex", "annexed polyhedron")]
)
def test_the_polyhedron_lies_between_the_image_and_the_level_curve(ax, method, name):
    model = product()
    assert plot.image(model, ax, method=method) is ax
    image = corners(ax, "image of the feasible set")
    assert image == {(1, 5), (4, 2), (5, 2), (5, 6), (1, 6)}
    assert drawn(ax, "optimum").get_xydata() == pytest.approx(np.array([[1, 5]]))
    assert min(x * y for x, y in corners(ax, name)) >= 5 * (1 - 2e-4)
    assert drawn(ax, name).get_path().contains_points([*image], radius=1e-4).all()
    (curve,) = ax.collections[0].allsegs[0]
    assert curve.prod(axis=1) == pytest.approx(5, rel=1e-3)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x + 1.0", "y + 2.0")
    assert model.x.value is None


def test_cdd_lists_the_corners_of_the_polyhedron(ax, monkeypatch):
    listed, copy_generators = [], cdd.copy_generators

    def recorded(polyhedron):
        listed.append(copy_generators(polyhedron))
        return listed[-1]

    monkeypatch.setattr(cdd, "copy_generators", recorded)
    plot.image(product(), ax, method="outer")
    (found,) = listed
    assert len(found.array) == len(corners(ax, "outer approximation"))


@pytest.mark.parametrize(
    ("offset", "expected"),
    [
        (1.5, [[0, 0], [1, 0], [1, 0.5], [0.5, 1], [0, 1]]),
        (1.0, [[0, 0], [1, 0], [0, 1]]),
        (-1.0, np.empty((0, 2))),
    ],
)
def test_a_clipped_box_has_its_corners_in_order_at_any_scale(offset, expected):
    spans = np.array([1e9, 1e-6])
    found = clipped(np.zeros(2), spans, 1 / spans[None], np.array([offset]))
    assert found / spans == pytest.approx(np.array(expected))


def test_a_run_stopped_early_claims_no_optimum(ax):
    plot.image(product(), ax, method="annex", cuts=0)
    assert drawn(ax, "best point so far")
    assert not drawn(ax, "annexed polyhedron").get_path().contains_point((1.001, 5.001))


def test_a_row_shows_the_points_that_are_cheaper(ax):
    plot.image(
        plane(lambda x, y: x + 2 * y, lambda x, y: x**2 + y**2 >= 4, x=(-1, 4), y=(-1, 4)), ax
    )
    cheaper = np.array(sorted(corners(ax, "its cheaper points")))
    expected = [[-1, -1], [-1, (3**0.5 - 1) / 2], [3**0.5, -1]]
    assert cheaper == pytest.approx(np.array(expected), abs=1e-3)


def test_an_endless_image_runs_out_of_the_picture(ax):
    plot.image(product(x=POSITIVE, y=POSITIVE), ax)
    assert max(x for x, _ in corners(ax, "image of the feasible set")) > ax.get_xlim()[1]


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (plane(lambda x, y: pyo.sqrt(x + y)), {}, "two forms, but the model has 1"),
        (plane(lambda x, y: x + y), {}, "the model is convex"),
        (product(x=(0, 1), y=(0, 1)), {}, "nothing to draw"),
        (product(), {"method": "boxes"}, "must be one of"),
        (product(), {"cuts": -1}, "at least 0"),
    ],
)
def test_what_cannot_be_drawn(ax, model, options, message):
    with pytest.raises(ValueError, match=message):
        plot.image(model, ax, **options)


def test_without_matplotlib_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"pyomo-revconvex\[plot\]"):
        plot.image(product())
