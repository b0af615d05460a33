"""FBBT through rows, terms and the cutoff, against ranges that are worked out by hand."""

import math

import numpy as np
import pytest

from pyomo_revconvex.core.context import Context
from pyomo_revconvex.functions import SQUARE, Product
from pyomo_revconvex.problem import Term
from pyomo_revconvex.tighten.fbbt import Fbbt
from support import linear_problem


def tightened(problem, cutoff=math.inf):
    lower, upper = problem.lower.copy(), problem.upper.copy()
    with np.errstate(all="ignore"):
        has_points = Fbbt(problem, Context()).tighten(lower, upper, cutoff, None, 10)
    return np.array([lower, upper]) if has_points else None


def assert_encloses_closely(box, exact):
    assert box == pytest.approx(np.array(exact), abs=1e-4)
    assert (box[0] <= exact[0]).all()
    assert (box[1] >= exact[1]).all()


def square(least=-math.inf, **options):
    """Minimise y = x ** 2, with y between `least` and 10."""
    terms = (Term(SQUARE, 1, (0,), -1),)
    box = [1, -99], [9, 99]
    return linear_problem([0, 1], [0, 1], [least], [10], *box, nonconvex=terms, **options)


def test_a_range_passes_from_an_argument_to_its_result_and_back():
    assert_encloses_closely(tightened(square()), [[1, 1], [math.sqrt(10), 10]])


def test_the_cutoff_counts_as_a_row():
    assert_encloses_closely(tightened(square(), 4.0), [[1, 1], [2, 4]])
    assert tightened(square(), 0.9) is None


def test_the_bounds_of_an_integer_are_rounded_inward():
    assert_encloses_closely(tightened(square(2, integer=[0])), [[2, 4], [3, 9]])
    assert tightened(square(9.5, integer=[0])) is None


@pytest.mark.parametrize(("miss", "is_empty"), [(0, False), (1e-7, False), (1e-3, True)])
def test_a_box_is_empty_only_beyond_the_tolerance(miss, is_empty):
    terms, box = (Term(Product(), 2, (0, 1), -1),), ([1, 1, 0], [2, 3, 99])
    problem = linear_problem([0] * 3, [0, 0, 1], [6 * (1 + miss)], [99], *box, nonconvex=terms)
    assert (tightened(problem) is None) == is_empty
