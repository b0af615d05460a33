"""A local cut acts only within its scope, and a cut that stays slack is deleted."""

import numpy as np
import pytest

from pyomo_revconvex import parameters
from pyomo_revconvex.core.context import Context
from pyomo_revconvex.core.cuts import LocalCut
from pyomo_revconvex.subsolvers import LinearProgram
from pyomo_revconvex.subsolvers.cut_rows import KEPT, CutRows
from support import linear_problem


class Lp:
    """Maximises x, under cuts `x <= limit` whose scopes are ranges of y."""

    def __init__(self):
        problem = linear_problem([-1, 0], [1, 1], [0], [99], [0, 0], [9, 9])
        self.program = LinearProgram(problem, Context())
        self.program.set_cost(problem.cost)
        self.cuts = CutRows(self.program)

    def add(self, limit, *scope):
        self.cuts.add_local([LocalCut([0], [1.0], limit, [(1, *scope)] if scope else ())])

    def greatest_x(self, low, high):
        self.program.set_bounds(np.array([1]), np.array([low], float), np.array([high], float))
        self.cuts.follow_box()
        return pytest.approx(-self.program.solve().bound)

    def age(self, rounds):
        for _ in range(rounds):
            self.cuts.grow_older(self.program.solve())


@pytest.fixture
def lp(monkeypatch):
    limits = {"ROUNDS_BETWEEN_PURGES": 1, "FEWEST_CUTS_TO_PURGE": 1, "OLDEST_CUT": 3}
    for name, value in limits.items():
        monkeypatch.setattr(parameters, name, value)
    with np.errstate(all="ignore"):
        yield Lp()


def test_a_local_cut_is_switched_off_outside_its_scope_and_on_again_inside(lp):
    lp.add(7)
    lp.greatest_x(2, 4)
    lp.add(5, 2, 4)
    boxes = [(2, 4), (1, 4), (3, 3), (3, 5), (6, 9), (2, 4)]
    assert [lp.greatest_x(*box) for box in boxes] == [5, 7, 5, 7, 7, 5]


def test_only_a_cut_that_has_long_been_slack_is_deleted(lp):
    for limit in (8, 7, 6):
        lp.add(limit)
    lp.cuts.ages[1] = KEPT
    lp.age(3)
    assert lp.program.data.row_upper[lp.cuts.rows].tolist() == [8, 7, 6]
    lp.age(1)
    assert lp.program.data.row_upper[lp.cuts.rows].tolist() == [7, 6]
    assert lp.program.row_count == 3


def test_a_cut_that_binds_again_is_young_again(lp):
    lp.add(7)
    lp.add(5, 2, 4)
    for box in [(2, 4), (0, 9)] * 3:
        lp.greatest_x(*box)
        lp.age(2)
    assert len(lp.cuts.rows) == 2


def test_a_scope_stays_with_its_cut_when_earlier_cuts_are_deleted(lp):
    lp.greatest_x(2, 4)
    lp.add(8, 0, 6)
    lp.add(5, 2, 4)
    lp.age(4)
    assert [lp.greatest_x(*box) for box in [(2, 4), (0, 6)]] == [5, 9]


def test_a_restored_state_has_its_own_cuts_and_none_of_the_later_ones(lp):
    assert lp.cuts.state() is None
    lp.add(7)
    lp.greatest_x(2, 4)
    lp.add(5, 2, 4)
    lp.greatest_x(2, 4)
    state = lp.cuts.state()
    lp.add(3)
    assert lp.greatest_x(2, 4) == 3
    lp.cuts.restore(state)
    assert [lp.greatest_x(*box) for box in [(2, 4), (0, 9)]] == [5, 7]
    assert lp.program.row_count == 3
    assert lp.program.context.statistics.cuts == 3


def test_a_tangent_outlasts_a_restored_state_and_keeps_a_basis_out_of_it(lp):
    lp.add(7)
    lp.greatest_x(0, 9)
    state = lp.cuts.state()
    assert state.basis is not None
    lp.cuts.add(np.array([0, 1]), np.array([0]), np.ones(1), np.array([6.0]), np.array([1]))
    lp.cuts.restore(state)
    assert lp.greatest_x(0, 9) == 6
    assert lp.cuts.state().basis is None


def test_a_slack_local_cut_ages_out_of_the_lp_its_state_and_its_multipliers(lp, monkeypatch):
    monkeypatch.setattr(parameters, "OLDEST_LOCAL_CUT", 2)
    for limit in (8, 6, 7):
        lp.add(limit)
    left = []
    for _ in range(3):
        lp.cuts.age_local(solution := lp.program.solve())
        left.append([cut.limit for cut in lp.cuts.state().cuts])
    assert left == [[8, 6, 7], [8, 6, 7], [6]]
    assert np.abs(solution.duals) == pytest.approx([0, 1])
    assert lp.greatest_x(0, 9) == 6
