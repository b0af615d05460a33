"""A tail holds every value of its expression from its radius on."""

import numpy as np
import pyomo.environ as pyo
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.core.expr import MaxExpression

from pyomo_revconvex.detect import detect
from pyomo_revconvex.detect.graph.evaluation import GraphEvaluator
from pyomo_revconvex.detect.growth.tails import fill_tails
from pyomo_revconvex.functions.tails import Growth, Tail
from pyomo_revconvex.run import Clock, Settings
from support import FREE, POSITIVE, plane

OPERATIONS = [
    lambda a, b: a + 2 * b,
    lambda a, b: a - 3 * b + 5,
    lambda a, b: a * b,
    lambda a, b: a / (1 + b**2),
    lambda a, b: a**2,
    lambda a, b: a**3 - 4 * a**2,
    lambda a, b: (abs(a) + 0.5) ** 1.5,
    lambda a, b: (abs(a) + 1) ** -0.5 * (abs(b) + 2) ** 2,
    lambda a, b: pyo.exp(a / 50),
    lambda a, b: pyo.log(abs(a) + 0.1),
    lambda a, b: (abs(a) + 0.1) * pyo.log(abs(a) + 0.1),
    lambda a, b: pyo.sqrt(a**2 + b**2 + 1),
    lambda a, b: MaxExpression((a, b)),
]


def random_expression(rng, x, y):
    parts = [x, y, -x, 2 - y]
    for _ in range(4):
        first, second = (parts[number] for number in rng.integers(len(parts), size=2))
        parts.append(OPERATIONS[rng.integers(len(OPERATIONS))](first, second))
    return x + y + sum(parts[4:])


@settings(max_examples=200)
@given(st.integers(0, 10**6), st.sampled_from([-40.0, -1.0, 1.0, 8.0]))
def test_tails_hold_the_values(seed, start):
    rng = np.random.default_rng(seed)
    model = plane(lambda x, y: random_expression(rng, x, y), x=FREE, y=FREE)
    graph = detect(model, Settings(), Clock()).form.graph
    far, reach = Growth(start, 1.0), Growth(abs(start), 1.0)
    tails = {0: Tail(far, far), 1: Tail(-reach, reach)}
    with np.errstate(all="ignore"):
        fill_tails(graph, graph.nodes, tails)
        for t in (1.0, 1.01, 2.0, 30.0, 1e4):
            values = GraphEvaluator(graph, {})(start * t * np.array([1, rng.uniform(-1, 1)]))
            if np.isfinite(values).all():
                for node, tail in tails.items():
                    low, high = (end.factor * np.power(t, end.order) for end in tail)
                    slack = 1e-9 * (abs(values[node]) + 1)
                    assert not low > values[node] + slack
                    assert not high < values[node] - slack


def test_growth_confines_each_group_of_terms_by_the_cutoff():
    """Under a cutoff of zero, x is at most 100 and y at least about -3."""
    model = plane(lambda x, y: x**1.5 - 10 * x + pyo.exp(y**2) + y**3, x=POSITIVE, y=FREE)
    lower, upper = np.array([0, -np.inf]), np.full(2, np.inf)
    with np.errstate(all="ignore"):
        detect(model, Settings(), Clock()).structure.confine(lower, upper, 0.0)
    assert 100 <= upper[0] < 1e4
    assert -100 < lower[1] <= -2.2


@settings(max_examples=200)
@given(st.integers(0, 10**6))
def test_growth_cuts_off_no_point_under_the_cutoff(seed):
    rng = np.random.default_rng(seed)
    (a, b), shift = rng.uniform(-90, 90, 2).tolist(), int(rng.choice([0, 3, 50]))

    def objective(x, y):
        wells = (x - a) ** 2 * (x + shift) ** 2 + abs(y - b) ** 3.5 - shift * y**3
        return 1e-3 * wells + random_expression(rng, x / 9, y / 9) * (seed % 2)

    structure = detect(plane(objective, x=FREE, y=FREE), Settings(), Clock()).structure
    lower, upper = rng.choice([100, 5e3, np.inf, np.inf], (2, 2)) * [[-1], [1]]
    points = np.clip(rng.normal(size=(60, 2)) * 10 ** rng.uniform(0, 4, (60, 2)), lower, upper)
    with np.errstate(all="ignore"):
        values = np.array([structure.judge(point).objective for point in points])
        cutoff = np.sort(values)[rng.integers(1, 40)]
        structure.confine(lower, upper, cutoff)
    kept = points[values < cutoff]
    assert ((lower <= kept) & (kept <= upper)).all()
