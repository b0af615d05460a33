"""No step of the search over concave costs may lose a point that could be the optimum."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyomo_revconvex.algorithms.spatial.pool_bounds import PoolBounds
from pyomo_revconvex.algorithms.spatial.splitting import Relaxed, split
from pyomo_revconvex.core.cuts import Cut, CutPool
from pyomo_revconvex.run import BoundOrigin

SEEDS = st.integers(0, 100_000)


@pytest.fixture(autouse=True, scope="module")
def _infinities_are_routine():
    with np.errstate(all="ignore"):
        yield


def inside(points, box):
    return ((box.lower[:, None] <= points) & (points <= box.upper[:, None])).all(axis=0)


@given(SEEDS)
def test_the_parts_of_a_box_hold_every_point_under_the_cutoff(seed):
    rng = np.random.default_rng(seed)
    weights, kinks = rng.uniform(0, 3, (3, 1)), rng.uniform(0, 4, (3, 1))

    def costs(points):
        return weights * (np.minimum(points, kinks) if seed % 2 else np.sqrt(points))

    lower, upper = np.sort(rng.uniform(0, 4, (2, 3)), axis=0)
    points = rng.uniform(lower, upper, (3000, 3)).T
    heights, slopes = rng.normal(size=3) / 10, -rng.uniform(0, 1, (3, 3)) * weights.T
    values = (heights[:, None] + slopes @ points).max(axis=0) + costs(points).sum(axis=0)
    cutoff = np.quantile(values, rng.choice([0.002, 0.05, 0.5]))
    bounds = PoolBounds(CutPool(4), np.arange(3), 3, 0.0, costs)
    for cut in zip(heights, slopes, strict=True):
        bounds.add(*cut)
    bounds.read_new_cuts(upper)
    narrowed = bounds.narrow(lower, upper, cutoff)
    assert narrowed.bound <= values.min()

    y = points[:, values.argmin() if seed % 3 else 0]
    starts, there, ends = costs(np.column_stack([lower, y, upper])).T
    errors = there - starts - (ends - starts) * (y - lower) / (upper - lower)
    parts = split(narrowed, Relaxed(y, there, errors), errors.sum() * rng.choice([0, 0.5, 2]))
    holders = sum(inside(points, part).astype(int) for part in parts)
    assert (holders[values < cutoff] == 1).all()
    assert all(np.prod(part.upper - part.lower) < np.prod(upper - lower) for part in parts)


def test_the_cut_of_another_algorithm_bounds_and_shrinks_a_box():
    """The cut says that the cost is at least 16 - y. With 1 + sqrt(y), that is 11 at y = 9."""
    pool = CutPool(2)
    bounds = PoolBounds(pool, np.array([1]), 0, 1.0, np.sqrt)
    pool.add(Cut(np.array([2.0, 2.0]), 32.0, BoundOrigin.CHECKED))
    box = np.zeros(1), np.full(1, 16.0)
    bounds.read_new_cuts(box[1])
    narrowed = bounds.narrow(*box, 11.01)
    assert narrowed.bound == pytest.approx(5)
    assert 8.5 <= narrowed.ends()[0] < 9
    assert bounds.narrow(*box, 4.99) is None
