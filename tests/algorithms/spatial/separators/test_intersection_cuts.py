"""The cuts of a keep-out zone leave every point that is outside it."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_revconvex.algorithms.spatial.separators.intersection_cuts import Zone
from pyomo_revconvex.functions import SQUARE, Abs, Power

ENDS = st.tuples(st.floats(-1.5, 1.5), st.integers(-6, 6))


@settings(derandomize=True, deadline=None, max_examples=150)
@given(ENDS, ENDS, st.sampled_from([SQUARE, Power(4.0), Abs()]), st.integers(-3, 6))
def test_no_cut_passes_a_point_outside(first, second, function, decade):
    unit = 10.0**decade
    zone = Zone([SQUARE, function], [unit**-2, 2 / function.value(unit)], [0, 1], [2, 3], 1.0)
    box = [(unit * low, unit * (low + 10.0**wide)) for low, wide in (first, second)]
    axes = [np.append(np.linspace(low, min(high, 2 * unit), 60), high) for low, high in box]
    x, y = np.array(np.meshgrid(*axes)).reshape(2, -1)
    is_outside = (x / unit) ** 2 + 2 * function.value(y / unit) >= 1
    with np.errstate(all="ignore"):
        cuts = zone.cuts(box, 0.0)
    for (a, b), limit in cuts:
        assert (a * x + b * y <= limit)[is_outside].all()


def test_the_cut_of_a_quadrant_is_the_chord_however_far_the_box_reaches():
    zone = Zone([SQUARE, SQUARE], [1.0, 1.0], [0, 1], [2, 3], 4.0)
    with np.errstate(all="ignore"):
        ((slopes, limit),) = zone.cuts([(0.0, 1e6), (0.0, np.inf)], 0.0)
    assert np.allclose([*slopes, limit], [-0.5, -0.5, -1])
