"""Start polyhedra: cdd lists them, at any scale, and a wrong list is not believed."""

import cdd
import numpy as np
import pytest

from pyomo_revconvex.geometry import Polyhedron
from pyomo_revconvex.run import Clock, Status, Stop
from support import plane, solve


def simplex(offsets):
    """The polar that `annex` starts from: `t >= -offsets[:-1]` and `sum(t) <= offsets[-1]`."""
    dimension = len(offsets) - 1
    normals = np.vstack((-np.eye(dimension), np.ones(dimension)))
    return Polyhedron.from_inequalities(normals, offsets, max_vertices=10**6, clock=Clock())


def assert_has_the_vertices_of_the_simplex(polyhedron, offsets):
    expected = np.tile(-offsets[:-1], (len(offsets), 1))
    for axis in range(len(offsets) - 1):
        expected[axis, axis] = np.delete(offsets, axis).sum()
    found = polyhedron.points(polyhedron.slots())
    assert len(found) == len(expected)
    # Each coordinate is judged by its own size, so a zero must be exact.
    matches = np.isclose(found[:, None], expected, rtol=1e-13, atol=0).all(axis=2)
    assert matches.any(axis=0).all()


@pytest.mark.parametrize("dimension", [1, 2, 3, 5, 8, 12, 20])
def test_offsets_of_any_size_give_accurate_vertices(dimension):
    rng = np.random.default_rng(dimension)
    for chance_of_zero in [0.0, 0.3, 1.0] * 10:
        offsets = 10 ** rng.uniform(-4, 11, dimension + 1)
        offsets[:-1][rng.random(dimension) < chance_of_zero] = 0.0
        assert_has_the_vertices_of_the_simplex(simplex(offsets), offsets)


@pytest.mark.parametrize("method", ["annex", "polar"])
def test_a_solve_has_cdd_list_its_start_simplex(monkeypatch, method):
    listed, copy_generators = [], cdd.copy_generators

    def recorded(polyhedron):
        listed.append(copy_generators(polyhedron))
        return listed[-1]

    monkeypatch.setattr(cdd, "copy_generators", recorded)
    model = plane(lambda x, y: (x + 1) * (y + 2), lambda x, y: x + y >= 3)
    assert solve(model, f"polyannex.{method}").incumbent_objective == pytest.approx(5, rel=1e-4)
    assert [1, 1, 1] in [[generator[0] for generator in found.array] for found in listed]


def lose_a_generator(monkeypatch, calls):
    """Make cdd drop its last generator in so many calls, and return the list of losses."""
    lost, copy_incidence, copy_generators = [], cdd.copy_incidence, cdd.copy_generators

    def incidence(polyhedron):
        if len(lost) < calls:
            lost.append(polyhedron)
        return copy_incidence(polyhedron)[: -1 if polyhedron in lost else None]

    def generators(polyhedron):
        array = copy_generators(polyhedron).array
        return cdd.matrix_from_array(array[: -1 if polyhedron in lost else None])

    monkeypatch.setattr(cdd, "copy_incidence", incidence)
    monkeypatch.setattr(cdd, "copy_generators", generators)
    return lost


def test_a_vertex_that_cdd_drops_is_found_from_a_cone(monkeypatch):
    lost, offsets = lose_a_generator(monkeypatch, calls=1), np.arange(1.0, 6.0)
    assert_has_the_vertices_of_the_simplex(simplex(offsets), offsets)
    assert lost


def test_a_cone_that_cdd_gets_wrong_stops_the_run(monkeypatch):
    lose_a_generator(monkeypatch, calls=2)
    with pytest.raises(Stop) as stop:
        simplex(np.arange(1.0, 6.0))
    assert stop.value.status is Status.NUMERICAL_TROUBLE


def test_an_early_row_may_be_imposed_after_hundreds_of_later_ones():
    normals = np.array([[1.0, 0.0]] * 600 + [[-1.0, 0.0], [0.0, 1.0], [0.0, -1.0]])
    offsets = np.append([2.0], np.ones(602))
    square = Polyhedron.from_inequalities(normals, offsets, max_vertices=10, clock=Clock())
    assert np.array_equal(np.abs(square.points(square.slots())), np.ones((4, 2)))
