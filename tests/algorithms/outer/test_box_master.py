"""The batched LPs against SciPy's, and the master of boxes against enumerated vertices."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.spatial import HalfspaceIntersection

from pyomo_revconvex.algorithms.outer.batched_lps import solve_batched_lps
from pyomo_revconvex.algorithms.outer.box_master import BoxMaster
from pyomo_revconvex.run import Status, Stop

SEEDS = st.integers(0, 100_000)


def cuts(rng, count, width):
    """Return rows `a . z >= h` of unit length, which the middle of the unit box meets with room."""
    normals = rng.normal(size=(count, width)) + 0.7
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    return np.column_stack([normals, normals.sum(axis=1) / 2 - rng.uniform(0.02, 0.3, count)])


@given(SEEDS, st.integers(0, 25), st.integers(1, 6))
@settings(max_examples=40)
def test_the_combined_row_proves_the_optimum_or_passes_the_cutoff(seed, count, width):
    rng = np.random.default_rng(seed)
    rows, costs = cuts(rng, count, width), rng.normal(size=(5, width))
    lower, upper = np.sort(rng.random((2, 5, width)), axis=0)
    starts = (rng.random((5, count)) * (seed % 2)) @ rows
    cutoff = 100.0
    with np.errstate(all="ignore"):
        found = solve_batched_lps(rows, costs, lower, upper, np.full(5, cutoff), starts)
    for cost, low, high, row in zip(costs, lower, upper, found.rows, strict=True):
        reduced = cost - row[:-1]
        bound = row[-1] + np.minimum(reduced * low, reduced * high).sum()
        known = linprog(cost, -rows[:, :-1], -rows[:, -1], bounds=np.column_stack([low, high]))
        if known.success:
            assert known.fun - 1e-7 <= bound <= known.fun + 1e-9
        else:
            assert bound >= cutoff


def tree_and_least(seed, width=3, most_boxes=10**6):
    """Return a tree over a polytope in units of very different sizes, and its least score."""
    rng = np.random.default_rng(seed)
    rows, units = cuts(rng, 12, width), 10.0 ** rng.integers(-3, 7, width)
    weights, slopes = rng.uniform(0.2, 3, (width, 1)), rng.normal(size=(width, 1))

    def parts(points):
        shares = points / units[:, None]
        return weights * np.sqrt(shares) + slopes * shares

    axes = np.eye(width)
    walls = [np.column_stack([-axes, np.zeros(width)]), np.column_stack([axes, -np.ones(width)])]
    halfspaces = np.vstack([np.column_stack([-rows[:, :-1], rows[:, -1]]), *walls])
    vertices = HalfspaceIntersection(halfspaces, np.full(width, 0.5)).intersections
    vertices = np.where(vertices > 1e-12, vertices, 0.0)
    tree = BoxMaster(units, parts, most_boxes)
    for row in rows:
        tree.cut(-row[:-1] / units, -row[-1], np.inf)
    return tree, parts((vertices * units).T).sum(axis=0).min()


def searched(tree, level):
    """Return the last bound, and the first point that is handed out."""
    with np.errstate(all="ignore"):
        while True:
            bound, point = tree.lowest(level)
            if point or bound >= level:
                return bound, point


@given(SEEDS)
@settings(max_examples=25)
def test_a_level_just_under_the_least_score_is_proved(seed):
    tree, least = tree_and_least(seed)
    assert searched(tree, least - 1e-4) == (least - 1e-4, None)


@given(SEEDS)
@settings(max_examples=25)
def test_a_level_just_over_it_gives_a_point(seed):
    tree, least = tree_and_least(seed)
    bound, point = searched(tree, least + 1e-4)
    assert bound <= least
    assert least - 1e-5 <= point.score < least + 1e-4


def test_too_many_boxes_stop_the_search():
    tree, least = tree_and_least(1, width=6, most_boxes=1)
    with pytest.raises(Stop) as caught:
        searched(tree, least - 1e-6)
    assert caught.value.status is Status.VERTEX_LIMIT
