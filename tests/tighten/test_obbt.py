"""OBBT and reduced-cost tightening, against ranges that are worked out by hand."""

import math

import numpy as np
import pytest

from pyomo_revconvex.core.context import Context
from pyomo_revconvex.subsolvers import LinearProgram
from pyomo_revconvex.tighten.obbt import ObbtRule, both_sides, obbt, tighten_by_reduced_costs
from support import linear_problem


@pytest.fixture(autouse=True)
def _infinities_are_routine():
    with np.errstate(all="ignore"):
        yield


def after_obbt(**options):
    """x + y is within [3, 6] and x - y within [-1, 1]. The third column has no upper bound."""
    rows = [[1, 1, 0], [1, -1, 0]], [3, -1], [6, 1]
    problem = linear_problem([0] * 3, *rows, [-9, -9, 0], [9, 9, math.inf])
    box = problem.lower.copy(), problem.upper.copy()
    list(obbt(LinearProgram(problem, Context()).extreme, both_sides(range(3)), box, **options))
    return np.array(box)


def test_obbt_finds_the_range_of_each_column_and_leaves_an_open_one():
    assert after_obbt() == pytest.approx(np.array([[1, 1, 0], [3.5, 3.5, math.inf]]))


def test_obbt_pads_outward_and_rounds_integers_inward():
    box = after_obbt(padding=0.1, integer=np.array([True, False, False]))
    assert box == pytest.approx(np.array([[1, 0.9, 0], [3, 3.85, math.inf]]))


@pytest.mark.parametrize(
    ("rule", "count"),
    [(ObbtRule(), 6), (ObbtRule(misses=2, shrinkage=0.5), 2), (ObbtRule(skips_attained=True), 2)],
)
def test_a_rule_spares_the_lps_that_would_move_no_bound(rule, count):
    """The rows make the three columns equal, and leave each its whole range."""
    problem = linear_problem([0] * 3, [[1, -1, 0], [0, 1, -1]], [0, 0], [0, 0], [0] * 3, [1] * 3)
    box, extreme = (problem.lower, problem.upper), LinearProgram(problem, Context()).extreme
    assert len([*obbt(extreme, both_sides(range(3)), box, rule=rule)]) == count


@pytest.mark.parametrize(
    ("cutoff", "integer", "expected"),
    [
        (-7.0, False, [[0, 2.5, 0], [1, 3, 9]]),
        (-5.0, False, [[0, 11 / 6, 0], [7 / 3, 3, 9]]),
        (-5.0, True, [[0, 2, 0], [2, 3, 9]]),
        (math.inf, False, [[0, 0, 0], [9, 3, 9]]),
    ],
)
def test_reduced_costs_cut_off_what_passes_the_cutoff(cutoff, integer, expected):
    """With z = 0.5 in the basis, the least of 1.5 x - 3 y + z is -8.5."""
    problem = linear_problem([1.5, -3, 1], [0, 0, 2], [1], [99], [0] * 3, [9, 3, 9])
    program, box = LinearProgram(problem, Context()), (problem.lower.copy(), problem.upper.copy())
    program.set_cost(problem.cost)
    tighten_by_reduced_costs(program.solve(), cutoff, np.arange(3), box, np.full(3, integer))
    assert np.array(box) == pytest.approx(np.array(expected), abs=1e-5)
