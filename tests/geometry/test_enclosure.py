"""The enclosure, against cdd, the full polyhedron and closed forms."""

import cdd
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_revconvex.geometry import Enclosure, Polyhedron, Vertex, frontier, mesh
from pyomo_revconvex.geometry import enclosure as enclosure_module
from pyomo_revconvex.run import Clock, Status, Stop

seeds = st.integers(0, 2**32 - 1)


def holds(enclosure, vertex):
    return (enclosure.points() == vertex.point).all(axis=1).any()


def examples(count):
    return settings(max_examples=count, derandomize=True, deadline=None, database=None)


@pytest.fixture(autouse=True, scope="module")
def _drop_pack_and_chunk_at_small_sizes():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(enclosure_module, "_WHOLE_UP_TO", 0)
        patch.setattr(mesh, "_SPARE_NODES", 0)
        patch.setattr(mesh, "_POINTS_PER_CHUNK", 50)
        patch.setattr(frontier, "_SPARE_ENTRIES", 0)
        patch.setattr(frontier, "_NUMBERS_PER_PRODUCT", 500)
        yield


def enclose(upper, score, max_vertices=10**6, clock=None):
    return Enclosure(upper, score, max_vertices=max_vertices, clock=clock or Clock())


def full_box(upper):
    return Polyhedron.box(np.zeros(len(upper)), upper, max_vertices=10**6, clock=Clock())


def vertices_of(polyhedron):
    slots = polyhedron.slots()
    return polyhedron.points(slots[~polyhedron.is_ray(slots)])


def vertices_by_cdd(normals, offsets):
    # The row 0 <= 1 makes cdd list the apex of a cone.
    rows = np.vstack((np.column_stack((offsets, -normals)), np.eye(1, normals.shape[1] + 1)))
    matrix = cdd.matrix_from_array(rows.tolist(), rep_type=cdd.RepType.INEQUALITY)
    found = np.reshape(
        cdd.copy_generators(cdd.polyhedron_from_matrix(matrix)).array, (-1, rows.shape[1])
    )
    return found[found[:, 0] > 0.5, 1:]


def coordinate_sum(points):
    return points.sum(axis=1)


def bowl(centre, is_ray):
    """A concave score that peaks at the centre of the bounded axes and rises along the others."""
    return lambda points: np.where(is_ray, np.log1p(points), -((points - centre) ** 2)).sum(axis=1)


def assert_no_failing_vertex_is_lost(enclosure, vertices, score, level):
    """A failing vertex of the true polyhedron is extreme, so something must reach as far."""
    bound, lowest = enclosure.lowest(level)
    scores, points = score(vertices), enclosure.points()
    assert bound <= scores.min(initial=np.inf) + 1e-9
    assert len(enclosure) == len(points)
    assert (lowest is None) == (bound >= level)
    assert min(bound, level) == pytest.approx(score(points).min(initial=level), abs=1e-12)
    # Where the tangent to the level surface at a vertex has all that has passed strictly on one
    # side, only a failing point can be on the other.
    for vertex in vertices[scores < level - 1e-6][:40]:
        steps = 1e-6 * np.eye(len(vertex))
        slope = (score(vertex + steps) - score(vertex - steps)) / 2e-6
        assert (points @ slope).min() <= vertex @ slope + 1e-8


@examples(150)
@given(seeds, st.integers(1, 5), st.booleans(), st.booleans())
def test_no_failing_vertex_that_cdd_finds_is_lost(seed, dimension, with_rays, integer):
    rng = np.random.default_rng(seed)
    upper = rng.choice([0.0, 2.0, 2.0, 2.0, 3.0, *[np.inf] * 3 * with_rays], dimension)
    is_ray, inner = upper == np.inf, np.minimum(upper, 1.0)
    score = bowl(inner + rng.uniform(-0.5, 0.5, dimension), is_ray)
    enclosure, level = enclose(upper, score), np.inf
    for _ in range(10):
        normal = rng.integers(-2, 3, dimension) if integer else rng.normal(size=dimension)
        normal = np.where(is_ray, -abs(normal), normal)
        offset = normal @ inner + (rng.integers(0, 2) if integer else rng.uniform(0, 1))
        # Now and then a cut comes again, or is made an equality.
        for factor in (1, rng.choice([0, 0, 0, 3, 0 if is_ray.any() else -1])):
            enclosure.cut(factor * normal, factor * offset, level)
        vertices = vertices_by_cdd(*enclosure.inequalities())
        if len(vertices):
            level = min(level, np.quantile(score(vertices), rng.uniform(0.6, 1)))
        assert_no_failing_vertex_is_lost(enclosure, vertices, score, level)


@examples(40)
@given(seeds, st.integers(2, 5), st.sampled_from([0, 1e-10, 1e-12, 1e-13, 1e-15]))
def test_degenerate_cuts_blurred_by_noise(seed, dimension, noise):
    rng = np.random.default_rng(seed)
    upper, score = np.full(dimension, 2.0), bowl(rng.uniform(0.7, 1.3, dimension), False)
    enclosure, polyhedron = enclose(upper, score), full_box(upper)
    level = -rng.uniform(0.3, 0.7) * dimension
    for normal in np.tile(rng.integers(-1, 2, (8, dimension)), (3, 1)):
        blurred = normal + noise * rng.normal(size=dimension)
        offset = normal.sum() + 1 + noise * rng.normal()
        enclosure.cut(blurred, offset, level)
        polyhedron.cut(blurred, offset)
        assert_no_failing_vertex_is_lost(enclosure, vertices_of(polyhedron), score, level)


@examples(40)
@given(seeds, st.integers(1, 5), st.booleans())
def test_while_nothing_passes_the_vertices_are_exactly_those_of_cdd(seed, dimension, with_rays):
    rng = np.random.default_rng(seed)
    is_ray = with_rays & (rng.random(dimension) < 0.6)
    enclosure = enclose(np.where(is_ray, np.inf, 1.0), coordinate_sum)
    for normal in rng.normal(size=(10, dimension)):
        normal = np.where(is_ray, -abs(normal), normal)
        enclosure.cut(normal, normal.sum() / 2 + rng.uniform(0.05, 0.5), np.inf)
    expected = vertices_by_cdd(*enclosure.inequalities())
    assert len(enclosure) == len(expected)
    assert np.abs(expected[:, None] - enclosure.points()).max(axis=2).min(axis=1).max() < 1e-8


@examples(40)
@given(seeds, st.integers(2, 5), st.booleans())
def test_outer_approximation_finds_the_one_point_that_fails(seed, dimension, has_failing_point):
    """The hull of points just inside a ball, one of which may lie just outside it instead."""
    rng = np.random.default_rng(seed)
    targets = rng.normal(size=(20, dimension))
    targets *= 0.999 / np.linalg.norm(targets, axis=1, keepdims=True)
    targets[0] *= 1.002 if has_failing_point else 1.0
    enclosure = enclose(np.full(dimension, 4.0), bowl(2.0, False))
    for _ in range(2000):
        _, vertex = enclosure.lowest(-1.0)
        if vertex is None:
            break
        normal = vertex.point - 2
        reach = (targets @ normal).max()
        if reach > np.linalg.norm(normal):
            break
        enclosure.cut(normal, reach + 2 * normal.sum(), -1.0)
        assert not holds(enclosure, vertex) or reach >= normal @ normal - 1e-9
    else:
        pytest.fail("The cuts do not end.")
    assert (vertex is not None) == has_failing_point


def cuts_until_all_pass(normals, offsets, upper, score, level):
    """Cut the lowest vertex by the inequality that it violates most; count the cuts."""
    enclosure = enclose(upper, score)
    for count in range(1000):
        _, vertex = enclosure.lowest(level)
        if vertex is None:
            return count
        worst = (normals @ vertex.point - offsets).argmax()
        enclosure.cut(normals[worst], offsets[worst], level)
    return np.inf


@examples(40)
@given(seeds, st.integers(2, 5))
def test_a_corner_that_barely_passes_takes_few_cuts(seed, dimension):
    rng = np.random.default_rng(seed)
    normals = rng.normal(size=(3 * dimension, dimension))
    offsets = normals.sum(axis=1) + 0.3 * np.linalg.norm(normals, axis=1)
    upper, score = np.full(dimension, 2.0), bowl(1.0, False)
    polyhedron = full_box(upper)
    for normal, offset in zip(normals, offsets, strict=True):
        polyhedron.cut(normal, offset)
    level = score(vertices_of(polyhedron)).min() - 1e-9
    assert cuts_until_all_pass(normals, offsets, upper, score, level) <= 2 * len(normals) + 2


def test_a_small_polyhedron_is_kept_whole_and_gives_its_least_score(monkeypatch):
    monkeypatch.setattr(enclosure_module, "_WHOLE_UP_TO", 10)
    square = enclose(np.ones(2), coordinate_sum)
    square.cut(-np.ones(2), -0.5, 0.25)
    assert square.lowest(0.25) == (0.5, None)
    assert not len(square.below(np.inf)[1])
    assert len(square) == 5


def test_the_part_that_has_passed_is_not_kept():
    """Tangents to a ball, until every vertex is within a slightly larger one."""
    upper, centre, peak = np.full(4, 2.0), np.array([1, 1.01, 1.02, 1.03]), 0
    enclosure, polyhedron = enclose(upper, bowl(centre, False)), full_box(upper)
    while vertex := enclosure.lowest(-1.2)[1]:
        normal = vertex.point - 1
        offset = normal.sum() + np.linalg.norm(normal)
        enclosure.cut(normal, offset, -1.2)
        polyhedron.cut(normal, offset)
        peak = max(peak, len(enclosure))
    assert np.linalg.norm(vertices_of(polyhedron) - centre, axis=1).max() ** 2 <= 1.2
    assert peak < len(polyhedron) / 2
    assert enclosure._mesh._extent < len(polyhedron)


def test_a_vertex_is_held_until_it_is_cut_off_or_passes():
    square = enclose(np.array([1.0, 2.0]), coordinate_sum)
    bound, origin = square.lowest(10.0)
    assert (bound, origin.score, origin.point.tolist()) == (0, 0, [0, 0])
    columns, scores = square.below(2.5)
    assert (columns.T.tolist(), scores.tolist()) == ([[0, 0], [1, 0], [0, 2]], [0, 1, 2])
    beyond = Vertex(columns[:, 2], 2.0)
    square.cut(-np.ones(2), -1e-3, 10.0)
    assert not holds(square, origin)
    assert holds(square, beyond)
    assert square.lowest(2.0)[0] == pytest.approx(1e-3)
    assert not holds(square, beyond)
    assert square.below(np.inf)[1].max() == 1
    assert square.lowest(1e-4) == (1e-4, None)


def test_a_cut_that_leaves_nothing():
    strip = enclose(np.array([1.0, np.inf]), coordinate_sum)
    strip.cut(np.array([1.0, 0.0]), -1.0, np.inf)
    assert strip.lowest(np.inf) == (np.inf, None)


@pytest.mark.parametrize("slope", [1e-9, 1e-20, 1e-320])
def test_short_vertices_cut_from_long_ones_are_accurate(slope):
    quadrant = enclose(np.full(2, np.inf), coordinate_sum)
    quadrant.cut(np.array([-1.0, -slope]), -1.0, np.inf)
    quadrant.cut(np.array([-1.0, -3.0]), -2.0, np.inf)
    bound, vertex = quadrant.lowest(np.inf)
    height = 1 / (3 - slope)
    assert vertex.point == pytest.approx([1 - slope * height, height], rel=1e-14)
    assert bound == vertex.point.sum()


def test_a_score_that_is_not_a_number_fails():
    segment = enclose(np.ones(1), lambda points: np.where(points[:, 0] > 0.5, np.nan, 1.0))
    bound, vertex = segment.lowest(0.0)
    assert (bound, vertex.point.tolist()) == (-np.inf, [1.0])


@pytest.mark.parametrize(
    ("limits", "normal", "status"),
    [
        ({"max_vertices": 300}, np.ones(8), Status.VERTEX_LIMIT),
        ({"clock": Clock(0.0)}, np.ones(8), Status.TIME_LIMIT),
        ({}, np.append(np.ones(7), np.nan), Status.NUMERICAL_TROUBLE),
    ],
)
def test_a_stop_changes_nothing(limits, normal, status):
    cube = enclose(np.ones(8), coordinate_sum, **limits)
    corners = cube.points()
    with pytest.raises(Stop) as stop:
        cube.cut(normal, 3.5, np.inf)
    assert stop.value.status is status
    assert np.array_equal(cube.points(), corners)
    assert len(cube.inequalities()[0]) == 16
    cube.cut(np.ones(8), 0.5, np.inf)
    assert sorted(coordinate_sum(cube.points())) == [0.0] + [0.5] * 8


@pytest.mark.parametrize(
    ("upper", "status"),
    [
        (np.ones(100), Status.VERTEX_LIMIT),
        ([1.0, -1.0], Status.NUMERICAL_TROUBLE),
        ([1.0, np.nan], Status.NUMERICAL_TROUBLE),
    ],
)
def test_a_box_that_cannot_be_held(upper, status):
    with pytest.raises(Stop) as stop:
        enclose(upper, coordinate_sum)
    assert stop.value.status is status


def test_a_rising_level_and_a_cut_across_a_ray_are_errors():
    strip = enclose(np.array([1.0, np.inf]), coordinate_sum)
    strip.lowest(1.0)
    with pytest.raises(ValueError, match="may only fall"):
        strip.lowest(2.0)
    with pytest.raises(ValueError, match="must keep every ray"):
        strip.cut(np.ones(2), 5.0, 1.0)
