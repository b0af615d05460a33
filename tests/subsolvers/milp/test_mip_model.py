"""The units in which a MILP is handed to HiGHS."""

import math

import numpy as np
import pytest

from pyomo_revconvex.functions import SQUARE
from pyomo_revconvex.problem import Term
from pyomo_revconvex.subsolvers.lp_data import LpData
from pyomo_revconvex.subsolvers.milp.mip_model import visible_units
from support import linear_problem


@pytest.mark.parametrize("noise", [0.0, 1e-12, 1e-9, 1e-3])
def test_noise_in_the_start_does_not_inflate_a_big_m(noise):
    """HiGHS crashes where its presolve leaves an entry over 1e15, which tiny units can cause."""
    problem = linear_problem(
        [1, 1, 1],
        [[10, -3.3e8, 0], [1e8, 0, 0]],
        *([-math.inf, 0], [0, math.inf]),
        *([0, 0, 0], [3.3e7, 1, 3.3e7**2]),
        integer=[1],
        convex=(Term(SQUARE, 2, (0,), 1),),
    )
    units = visible_units(LpData(problem), np.array([noise, 0.0, 0.0]), 2)
    assert 3.3e8 * units[1] / (10 * units[0]) <= 1e9
