"""Each heuristic gets its share of the tree's work, shown on made-up ones."""

import numpy as np
import pytest

from pyomo_revconvex.heuristics.scheduler import Heuristic, HeuristicScheduler, Hint
from pyomo_revconvex.run import BoundOrigin
from support import plane, search_of


class Counting(Heuristic):
    """Each run takes 10 units of work, and offers the next of its `points`."""

    share, needs_point = 0.5, False

    def __init__(self, search, points=(), **attributes):
        super().__init__(search, search.structure.lifted)
        self.runs, self._points = 0, iter(points)
        vars(self).update(attributes)

    def is_ready(self, hint):
        return hint.x is not None or not self.needs_point

    def run(self, hint):
        self.runs += 1
        self.search.context.work.add(10)
        if (x := next(self._points, None)) is not None:
            assert self.search.offer(np.full(2, x))


@pytest.fixture
def search():
    return search_of(plane(lambda x, y: x + y))


def runs_after(work, *heuristics, steps=100):
    scheduler = HeuristicScheduler(heuristics[0].search, heuristics)
    for _ in range(steps):
        scheduler.run(Hint(np.zeros(2), np.ones(2), None, np.zeros(2)), work / steps)
    return [each.runs for each in heuristics]


def test_each_heuristic_gets_its_share_after_its_delay(search):
    kinds = [{}, {"share": 0.25}, {"delay": 600}, {"delay": 1000}, {"delay": -200}]
    assert runs_after(1000, *(Counting(search, **each) for each in kinds)) == [50, 25, 20, 0, 60]


def test_failures_lower_the_share_and_better_points_keep_it(search):
    assert runs_after(1000, Counting(search, np.linspace(4, 1, 60), failures_to_halve=4)) == [50]
    # Run n + 1 waits for 20 * (1 + n / 4) units of work, which makes about 17 runs in all.
    assert 15 <= runs_after(1000, Counting(search, failures_to_halve=4))[0] <= 18


def test_the_point_of_a_node_is_used_once(search):
    assert runs_after(1000, Counting(search, needs_point=True), steps=3) == [3]


def test_no_heuristic_runs_once_the_gap_is_closed(search):
    search.prove(0.0, BoundOrigin.CHECKED)
    assert runs_after(1000, Counting(search, [1.0, 0.0]), Counting(search), steps=1) == [2, 0]
