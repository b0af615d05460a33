"""Of two runs on one MILP, only what both agree on is believed."""

import math
from types import SimpleNamespace

import pytest

from pyomo_revconvex.subsolvers.milp.mip_pair import MipPair


def run(name="", **state):
    state = {"bound": 5, "work": 0, "is_over": False, "is_empty": False} | state
    return SimpleNamespace(advance=lambda: name, **state)


def test_the_bound_is_the_lesser_one():
    assert MipPair(run(bound=9), run(bound=7)).bound == 7


def test_one_run_alone_cannot_make_the_milp_infeasible_or_end_it():
    empty = run(bound=math.inf, is_over=True, is_empty=True)
    for pair in (MipPair(empty, run()), MipPair(run(), empty)):
        assert (pair.is_empty, pair.is_over, pair.bound) == (False, False, 5)
    both = MipPair(empty, empty)
    assert (both.is_empty, both.is_over, both.bound) == (True, True, -math.inf)


@pytest.mark.parametrize(("is_over", "advanced"), [(False, "behind"), (True, "ahead")])
def test_the_run_that_has_done_less_advances_unless_it_is_over(is_over, advanced):
    pair = MipPair(run("ahead", work=2), run("behind", work=1, is_over=is_over))
    assert pair.advance() == advanced


def test_both_runs_are_closed():
    closed = []
    MipPair(run(close=lambda: closed.append(1)), run(close=lambda: closed.append(2))).close()
    assert closed == [1, 2]
