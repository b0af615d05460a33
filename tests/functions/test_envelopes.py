"""No envelope crosses its function, and no range misses it: on wide, tiny and far intervals."""

from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from pyomo_revconvex import functions as table
from pyomo_revconvex.detect import detect
from pyomo_revconvex.run import Clock, Settings
from support import FREE, POSITIVE, plane

# Each is written once for Pyomo and NumPy alike, with the range of its argument.
CURVES = {
    "logistic": (lambda u, m: 1 / (1 + m.exp(-u)), FREE),
    "logistic of exponentials": (lambda u, m: m.exp(u) / (2 + m.exp(u)), FREE),
    "softplus": (lambda u, m: m.log(1 + m.exp(u)), FREE),
    "Hill": (lambda u, m: u**2.5 / (9 + u**2.5), POSITIVE),
    "entropy": (lambda u, m: u * m.log(u), POSITIVE),
    "decay": (lambda u, m: u * m.exp(-u), FREE),
    "bell": (lambda u, m: m.exp(-(u**2)), FREE),
    "bell in large units": (lambda u, m: m.exp(-((u / 1e7) ** 2)), (-4e7, 4e7)),
    "Gompertz": (lambda u, m: m.exp(-3 * m.exp(-u)), (-6, None)),
    "Haldane": (lambda u, m: u / (2 + u + 0.1 * u**2), POSITIVE),
    "half circle": (lambda u, m: m.sqrt(4 - u**2), (-2, 2)),
    "beat": (lambda u, m: m.sin(u) * m.cos(3 * u), (-30, 30)),
    "damped": (lambda u, m: m.exp(-0.1 * u) * m.sin(u), (0, 60)),
    "far wave": (lambda u, m: u * m.sin(u), (1000, 1040)),
}
SHARES = np.concatenate(
    [np.linspace(0, 1, 201), np.geomspace(1e-9, 1, 40), 1 - np.geomspace(1e-9, 1, 40)]
)
INTERVALS = st.tuples(st.floats(-1, 1), st.integers(-6, 7), st.floats(0.1, 1), st.integers(-9, 7))
quick = settings(derandomize=True, deadline=None, max_examples=60)


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


def only_function(model):
    terms = detect(model, Settings(), Clock()).structure.lifted.nonconvex
    (function,) = {term.function for term in terms}
    return function


def both_ways(body, **bounds):
    """Return a model in which an expression is limited on both sides, by a third variable."""
    model = plane(lambda x, y: 0 * x, **bounds)
    model.z = pyo.Var()
    model.rows.add(pyo.inequality(0, body(model.x, model.y) - model.z, 1))
    return model


@cache
def curve(name):
    formula, bounds = CURVES[name]
    return only_function(both_ways(lambda x, _: formula(x, pyo), x=bounds))


def interval(drawn, domain):
    place, far, share, wide = drawn
    if domain[1] - domain[0] < np.inf:
        low = np.interp(place, (-1, 1), domain)
    else:
        low = max(place * 10.0**far, domain[0])
    return float(low), float(min(low + share * 10.0**wide, domain[1]))


def assert_under(lines, points, values):
    for weights, limit in lines:
        if np.isfinite([*weights, limit]).all():
            terms = np.array(weights)[:, None] * np.vstack([*points, values])
            # As written, `1 - exp(-u)` errs in the last digit of 1.
            rounding = 1e-11 * (abs(terms).sum(axis=0) + abs(limit)) + 4e-16 * (1 + abs(points[-1]))
            assert (terms.sum(axis=0) - limit <= rounding).all()


def assert_facts(function, box, points, values, share):
    known = np.isfinite(values)
    points, values = points[:, known], values[known]
    assume(len(values))
    low, high = function.range(box)
    rounding = 1e-11 * abs(values) + 4e-16 * abs(points[1:]).sum(axis=0) + 1e-17
    assert (low <= values + rounding).all()
    assert (values - rounding <= high).all()
    point = points[:, int(share * (len(values) - 1))].tolist()
    for sign in (1, -1):
        assert_under(function.estimators(box, (low, high), sign), points, values)
        assert_under(function.estimators_at(box, point, sign), points, values)
    allowed = np.quantile(values, [share / 2, (1 + share) / 2], method="nearest")
    kept = points[:, (allowed[0] < values - rounding) & (values + rounding < allowed[1])]
    for row, (least, most) in zip(kept, function.narrow(box, tuple(allowed)), strict=True):
        assert ((least <= row + 1e-12 * abs(row)) & (row - 1e-12 * abs(row) <= most)).all()


@pytest.mark.parametrize("name", CURVES)
@quick
@given(INTERVALS, st.floats(0, 1))
def test_a_curve(name, drawn, share):
    function = curve(name)
    assert isinstance(function, table.Curve)
    low, high = interval(drawn, function.domain)
    points = np.clip(low + (high - low) * SHARES, low, high)
    assert_facts(function, [(low, high)], points[None], function.value(points), share)


@pytest.mark.parametrize("name", CURVES)
def test_a_curve_is_its_formula_and_bends_as_that_does(name):
    formula, (low, high) = CURVES[name]
    points = np.linspace(-8 if low is None else low, 8 if high is None else high, 4001)[1:-1]
    function, values = curve(name), formula(points, np)
    # Its argument is one of the multiples of the variable that the formula holds.
    side = next(
        a for a in (1, -1, 3, -0.1) if np.allclose(function.value(a * points), values, 0, 1e-12)
    )
    bends = np.diff(values, 2)
    clear = abs(bends) > 1e-3 * abs(bends).max()
    assert np.sign(bends[clear]).tolist() == [function.bend(side * y) for y in points[1:-1][clear]]


@pytest.mark.parametrize("name", table.ELEMENTARY)
@quick
@given(INTERVALS, st.floats(0, 1))
def test_a_function_of_the_table(name, drawn, share):
    function = table.ELEMENTARY[name]
    low, high = interval(drawn, (1.58, 4.7) if name == "tan" else function.domain)
    points = np.clip(low + (high - low) * SHARES, low, high)
    values = getattr(np, f"arc{name[1:]}" if name[0] == "a" else name)(points)
    assert_facts(function, [(low, high)], points[None], values, share)


PERSPECTIVES = {
    "log mean": lambda a, b, m: (a - b) / m.log(a / b),
    "relative entropy": lambda a, b, m: a * m.log(a / b),
    "part load": lambda a, b, m: a * (0.4 + 0.9 * a / b - 0.7 * (a / b) ** 2),
    "saturation": lambda a, b, m: b * (1 - m.exp(-a / b)),
}


@cache
def perspective(name):
    return only_function(
        both_ways(lambda x, y: PERSPECTIVES[name](x, y, pyo), x=POSITIVE, y=POSITIVE)
    )


@pytest.mark.parametrize("name", PERSPECTIVES)
@quick
@given(INTERVALS, INTERVALS, st.floats(0, 1))
def test_a_perspective(name, first, second, share):
    function = perspective(name)
    assert isinstance(function, table.Perspective)
    box = [interval(drawn, (0.0, np.inf)) for drawn in (first, second)]
    axes = [np.clip(low + (high - low) * SHARES[::9], low, high) for low, high in box]
    points = np.array(np.meshgrid(*axes)).reshape(2, -1)
    points = points[:, points[1] > 1e-100]
    assert_facts(function, box, points, function.value(*points), share)


@pytest.mark.parametrize("name", ["logistic", "Hill", "decay", "beat"])
def test_the_envelope_meets_the_function_as_the_interval_shrinks(name):
    function = curve(name)
    for centre in function.inflections[:2]:
        box = [(centre - 1e-3, centre + 1e-3)]
        for sign in (1, -1):
            ((slope, weight), limit), *_ = function.estimators_at(box, [centre], sign)
            assert slope * centre + weight * function.value(centre) - limit > -1e-7
