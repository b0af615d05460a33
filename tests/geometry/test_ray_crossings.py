"""Ray crossings against closed forms."""

import numpy as np
import pytest

from pyomo_revconvex.geometry import ray_crossings


def dome(points):
    return -(points**2).sum(axis=1)


def log_product(points):
    return np.log(np.maximum(points, 0.0)).sum(axis=1)


@pytest.mark.parametrize("points_per_call", [1, 7, 256])
@pytest.mark.parametrize("radius", [1e-9, 1.0, 1e6])
def test_a_sphere_is_bracketed(radius, points_per_call):
    directions = np.random.default_rng(0).normal(size=(5, 3))
    inner, outer = ray_crossings(
        dome, np.zeros(3), directions, -(radius**2), points_per_call=points_per_call
    )
    assert inner == pytest.approx(radius / np.linalg.norm(directions, axis=1), rel=2e-12, abs=0)
    assert (outer <= inner * (1 + 1e-12)).all()
    assert (dome(inner[:, None] * directions) >= -(radius**2)).all()
    assert (dome(outer[:, None] * directions) < -(radius**2)).all()


def test_endless_rays_beside_rays_that_leave_the_domain():
    directions = np.array([[1.0, 0.0], [-1.0, -1.0], [0.0, 0.0], [-1.0, 0.0]])
    inner, outer = ray_crossings(log_product, np.array([2.0, 2.0]), directions, 0.0)
    assert inner == pytest.approx([1e9, 1.0, 1e9, 1.5], rel=2e-12)
    assert outer == pytest.approx([np.inf, 1.0, np.inf, 1.5], rel=2e-12)


def test_a_ray_that_leaves_the_domain_at_once():
    inner, outer = ray_crossings(lambda y: np.sqrt(y[:, 0]), np.zeros(1), -np.ones((1, 1)), -1.0)
    assert inner[0] == 0
    assert 0 < outer[0] < 1e-29


@pytest.mark.parametrize(("points_per_call", "most_calls"), [(256, 7), (1, 48)])
def test_calls_are_few_and_within_their_size(points_per_call, most_calls):
    sizes = []

    def recorded(points):
        sizes.append(len(points))
        return dome(points)

    ray_crossings(recorded, np.zeros(1), np.ones((1, 1)), -3.0, points_per_call=points_per_call)
    assert len(sizes) <= most_calls
    assert max(sizes) == points_per_call


def test_no_rays():
    inner, outer = ray_crossings(dome, np.zeros(2), np.empty((0, 2)), -1.0)
    assert inner.shape == outer.shape == (0,)
