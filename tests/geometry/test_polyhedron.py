"""On-line vertex enumeration, against cdd, linear programs and closed forms."""

import itertools

import cdd
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from pyomo_revconvex.geometry import Polyhedron, ridges
from pyomo_revconvex.run import Clock, Status, Stop

seeds = st.integers(0, 2**32 - 1)


def examples(count):
    return settings(max_examples=count, derandomize=True, deadline=None, database=None)


def box(lower, upper, max_vertices=10**6, clock=None):
    return Polyhedron.box(lower, upper, max_vertices=max_vertices, clock=clock or Clock())


def unit_cube(dimension, **limits):
    return box(np.zeros(dimension), np.ones(dimension), **limits)


def from_inequalities(normals, offsets):
    return Polyhedron.from_inequalities(normals, offsets, max_vertices=10**6, clock=Clock())


def points_of(polyhedron):
    return polyhedron.points(polyhedron.slots())


def unit_rows(rows):
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def assert_matches_cdd(polyhedron):
    """The same vertices, rays and edges, each exactly once."""
    normals, offsets = polyhedron.inequalities()
    # The row 0 <= 1 makes cdd list the apex of a cone.
    rows = np.vstack((np.column_stack((offsets, -normals)), np.eye(1, normals.shape[1] + 1)))
    oracle = cdd.polyhedron_from_matrix(
        cdd.matrix_from_array(rows.tolist(), rep_type=cdd.RepType.INEQUALITY)
    )
    expected = np.array(cdd.copy_generators(oracle).array).reshape(-1, rows.shape[1])
    expected[:, 0] = expected[:, 0].round()
    slots = polyhedron.slots()
    if not expected[:, 0].any():
        assert len(polyhedron) == len(slots) == len(polyhedron.edges()) == 0
        return
    assert len(polyhedron) == len(slots) == len(expected)
    found = np.column_stack((~polyhedron.is_ray(slots), polyhedron.points(slots)))
    distances = np.abs(unit_rows(expected)[:, None] - unit_rows(found)).max(axis=2)
    assert distances.min(axis=1).max() < 1e-9
    slot_of = slots[distances.argmin(axis=1)]
    assert sorted(map(tuple, polyhedron.edges())) == sorted(
        (slot_of[one], slot_of[other])
        for one, neighbours in enumerate(cdd.copy_adjacency(oracle))
        for other in neighbours
        if slot_of[one] < slot_of[other]
    )


def assert_supports_match_linprog(polyhedron, directions):
    """The vertices reach as far as the inequalities allow, and no further."""
    normals, offsets = polyhedron.inequalities()
    points = points_of(polyhedron)
    assert (points @ normals.T - offsets).max() < 1e-10
    options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    for direction in directions:
        best = linprog(-direction, normals, offsets, bounds=(None, None), options=options)
        assert (points @ direction).max() == pytest.approx(-best.fun, abs=1e-8)


@examples(60)
@given(seeds, st.integers(1, 5), st.booleans())
def test_generic_cuts(seed, dimension, with_rays):
    rng = np.random.default_rng(seed)
    upper = np.where(with_rays & (rng.random(dimension) < 0.6), np.inf, 1.0)
    polyhedron = box(np.zeros(dimension), upper)
    for normal in unit_rows(rng.normal(size=(8, dimension))):
        polyhedron.cut(normal, normal.sum() / 2 + rng.uniform(0.05, 0.5))
        assert_matches_cdd(polyhedron)


@examples(200)
@given(seeds, st.integers(1, 5), st.booleans())
def test_small_integer_cuts_with_repeats_and_equalities(seed, dimension, with_rays):
    rng = np.random.default_rng(seed)
    upper = rng.choice([-1.0, 1.0, 1.0, 2.0, np.inf if with_rays else 1.0], dimension)
    polyhedron = box(-np.ones(dimension), upper)
    for _ in range(7):
        normal, offset = rng.integers(-2, 3, dimension), rng.integers(0, 3)
        polyhedron.cut(normal, offset)
        repeat = rng.choice([0, 0, 0, 0, 0, 3, -1])
        polyhedron.cut(repeat * normal, repeat * offset)
        assert_matches_cdd(polyhedron)


@examples(150)
@given(seeds, st.integers(1, 4), st.integers(0, 6), st.booleans())
@example(27811729, 4, 4, True).via("cdd marks a ray with 1e-16 in place of 0")
def test_from_inequalities_then_cut(seed, dimension, extra_rows, integer):
    rng = np.random.default_rng(seed)
    shape = (dimension + extra_rows, dimension)
    normals = rng.integers(-2, 3, shape) if integer else rng.normal(size=shape)
    offsets = rng.integers(-1, 3, len(normals)) if integer else rng.uniform(-0.2, 1, len(normals))
    if np.linalg.matrix_rank(normals) < dimension:
        with pytest.raises(ValueError, match="not pointed"):
            from_inequalities(normals, offsets)
        return
    polyhedron = from_inequalities(normals, offsets)
    assert_matches_cdd(polyhedron)
    polyhedron.cut(rng.integers(-2, 3, dimension), 1.0)
    assert_matches_cdd(polyhedron)


@pytest.mark.parametrize("dimension", [2, 3, 4, 5, 6])
def test_cross_polytope(dimension):
    signs = np.array(list(itertools.product([-1.0, 1.0], repeat=dimension)))
    polyhedron = from_inequalities(signs, np.ones(len(signs)))
    assert len(polyhedron) == 2 * dimension
    assert_matches_cdd(polyhedron)


@pytest.mark.parametrize("height", [1.0, 0.5, 0.0, -0.5])
def test_pyramid_cut_at_and_below_its_apex(height):
    sides = np.column_stack((np.vstack((np.eye(4), -np.eye(4))), np.ones(8)))
    pyramid = from_inequalities(np.vstack((sides, -np.eye(5)[4])), np.append(np.ones(8), 0))
    pyramid.cut(np.eye(5)[4], height)
    assert len(pyramid) == {1.0: 17, 0.5: 32, 0.0: 16, -0.5: 0}[height]
    assert_matches_cdd(pyramid)


def test_a_start_with_a_facet_too_small_for_cdd_keeps_every_vertex():
    normals = np.vstack((-np.eye(2), np.eye(2), [1.0, 1.0]))
    assert len(from_inequalities(normals, np.array([0, 0, 1, 1, 2 - 1e-9]))) == 5


def test_rays_alone_are_empty_and_stay_so():
    strip = box(np.zeros(2), np.array([1.0, np.inf]))
    assert len(strip.cut(np.array([1.0, 0.0]), -1.0)) == 0
    assert len(strip.cut(np.array([0.0, 1.0]), 1.0)) == 0
    assert len(strip) == 0
    assert (strip.labels == np.inf).all()


@examples(30)
@given(seeds, st.integers(2, 5), st.sampled_from([1e-2, 1e-4, 1e-6, 1e-7]))
def test_tangents_that_cluster(seed, dimension, spread):
    rng = np.random.default_rng(seed)
    polyhedron = unit_cube(dimension)
    centre = rng.normal(size=dimension)
    for width in np.geomspace(1, spread, 40):
        normal = unit_rows(centre + width * rng.normal(size=(1, dimension)))[0]
        polyhedron.cut(normal, normal.sum() / 2 + 0.4)
    assert_supports_match_linprog(polyhedron, [centre, *rng.normal(size=(4, dimension))])


@examples(30)
@given(seeds, st.integers(2, 5), st.sampled_from([1e-10, 1e-11, 1e-12, 1e-13, 1e-14]))
def test_degenerate_cuts_blurred_by_noise(seed, dimension, noise):
    rng = np.random.default_rng(seed)
    polyhedron = box(-np.ones(dimension), np.ones(dimension))
    for normal in np.tile(rng.integers(-1, 2, (10, dimension)), (3, 1)):
        polyhedron.cut(normal + noise * rng.normal(size=dimension), 1 + noise * rng.normal())
    assert_supports_match_linprog(polyhedron, rng.normal(size=(5, dimension)))


@examples(30)
@given(seeds, st.integers(2, 4))
def test_short_vertices_cut_from_long_ones_are_accurate(seed, dimension):
    rng = np.random.default_rng(seed)
    corners = np.vstack((np.eye(dimension), -np.ones(dimension)))
    polar = from_inequalities(1e-8 * corners, np.ones(dimension + 1))
    normals = np.vstack((rng.normal(size=(8, dimension)), corners))
    for normal in normals:
        polar.cut(1e3 * normal, 1.0)
    found = 1e3 * points_of(polar)
    expected = points_of(from_inequalities(normals, np.ones(len(normals))))
    assert len(found) == len(expected)
    assert np.abs(expected[:, None] - found).max(axis=2).min(axis=1).max() < 1e-8


def test_a_short_coordinate_of_a_long_vertex_is_cut():
    polyhedron = box(np.zeros(2), np.array([1e8, 1e-3]))
    assert len(polyhedron.cut(np.array([0.0, 1.0]), 1e-3 - 1e-12)) == 2


@examples(20)
@given(seeds)
def test_coordinates_on_a_bound_are_exact(seed):
    rng = np.random.default_rng(seed)
    lower, upper = np.array([0.0, 0.1, -0.7, 0.0]), np.array([0.3, 0.7, 0.1, np.inf])
    polyhedron = box(lower, upper)
    for normal in unit_rows(rng.normal(size=(10, 4))):
        polyhedron.cut(normal, normal @ [0.15, 0.4, -0.3, 0.3] + 0.2)
    slots = polyhedron.slots()
    vertices = polyhedron.points(slots[~polyhedron.is_ray(slots)])
    gaps = np.minimum(vertices - lower, upper - vertices)
    assert (gaps == 0).any()
    assert ((gaps == 0) | (gaps > 1e-9)).all()


def test_slots_are_stable_and_labels_mark_new_and_dead_ones():
    rng = np.random.default_rng(0)
    polyhedron = unit_cube(3)
    assert (polyhedron.labels[polyhedron.slots()] == -np.inf).all()
    created = polyhedron.slots()
    for normal in unit_rows(rng.normal(size=(60, 3))):
        polyhedron.labels[created] = polyhedron.points(created)[:, 0]
        before = polyhedron.slots()
        created = polyhedron.cut(normal, normal.sum() / 2 + 0.4)
        kept = np.setdiff1d(polyhedron.slots(), created)
        assert not np.isin(created, before).any()
        assert (polyhedron.labels[kept] == polyhedron.points(kept)[:, 0]).all()
        assert (polyhedron.labels[created] == -np.inf).all()
        assert (np.delete(polyhedron.labels, polyhedron.slots()) == np.inf).all()


def test_a_cut_too_large_for_one_chunk_or_one_sort(monkeypatch):
    monkeypatch.setattr(ridges, "_KEYS_PER_SORT", 50_000)
    cube = unit_cube(14)
    assert len(cube.cut(np.ones(14), 6.5)) == 3003 * 8
    assert (np.bincount(cube.edges().ravel())[cube.slots()] == 14).all()
    cube.cut(np.ones(14), 0.5)
    assert np.array_equal(np.sort(points_of(cube).sum(axis=1)), [0.0] + [0.5] * 14)


def assert_stops_unchanged(polyhedron, normal, offset, status):
    points, rows = points_of(polyhedron), len(polyhedron.inequalities()[0])
    with pytest.raises(Stop) as stop:
        polyhedron.cut(normal, offset)
    assert stop.value.status is status
    assert np.array_equal(points_of(polyhedron), points)
    assert len(polyhedron.inequalities()[0]) == rows


def test_vertex_limit():
    cube = unit_cube(3, max_vertices=9)
    assert_stops_unchanged(cube, np.ones(3), 2.5, Status.VERTEX_LIMIT)
    cube.cut(np.ones(3), 2.0)
    assert_matches_cdd(cube)


def test_a_start_box_that_is_too_large():
    with pytest.raises(Stop) as stop:
        unit_cube(100)
    assert stop.value.status is Status.VERTEX_LIMIT


def test_time_limit_inside_a_long_cut():
    assert_stops_unchanged(unit_cube(14, clock=Clock(0.0)), np.ones(14), 6.5, Status.TIME_LIMIT)


def test_a_cut_that_is_not_finite():
    assert_stops_unchanged(unit_cube(2), np.array([1.0, np.nan]), 0.5, Status.NUMERICAL_TROUBLE)


def test_colliding_hashes_are_noticed(monkeypatch):
    cube = unit_cube(4)
    monkeypatch.setattr(ridges, "_random_hashes", lambda bits: np.zeros((2, 2**bits), np.int64))
    assert_stops_unchanged(cube, np.ones(4), 1.5, Status.NUMERICAL_TROUBLE)
