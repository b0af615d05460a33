"""Only a bound proves anything, and one that was not checked can be refuted."""

import numpy as np
import pytest

from pyomo_revconvex.algorithms.spatial.algorithm import Boxes
from pyomo_revconvex.core.algorithm import Proved, Running
from pyomo_revconvex.core.cuts import Cut, CutPool
from pyomo_revconvex.portfolio import METHODS
from pyomo_revconvex.run import BoundOrigin, FalseBoundError
from support import assert_solves, plane, search_of, solve


def roots():
    """The cheapest corner is x = 4 and y = 1."""
    return plane(lambda x, y: 2 * x**0.5 + 3 * y**0.5, lambda x, y: x + y >= 5)


def ending_with(value):
    def run(_):
        yield Running(1.0)
        return value

    return run


@pytest.mark.parametrize("name", METHODS)
def test_an_algorithm_that_merely_ends_proves_nothing(monkeypatch, name):
    monkeypatch.setattr(METHODS[name], "run", ending_with(None))
    results = solve(roots(), f"polyannex.{name}")
    assert results.termination_condition.name == "error"
    assert f"'{name}' ended without a proof" in results.extra_info.message


def test_nor_does_a_proof_whose_bound_leaves_a_gap(monkeypatch):
    monkeypatch.setattr(Boxes, "run", ending_with(Proved(1.0, BoundOrigin.CHECKED)))
    results = solve(roots(), "polyannex.boxes")
    assert (results.termination_condition.name, results.objective_bound) == ("error", 1)


def test_the_portfolio_goes_on_after_an_algorithm_that_merely_ends(monkeypatch):
    leader = solve(roots()).extra_info.history[0].method
    monkeypatch.setattr(METHODS[leader], "run", ending_with(None))
    assert f"{leader} could not finish" in assert_solves(roots(), 7).solver_log


def test_a_retraction_keeps_the_checked_bound_and_mends_the_history():
    search = search_of(plane(lambda x, y: x + y))
    search.prove(1.0, BoundOrigin.CHECKED)
    search.prove(5.0, BoundOrigin.MILP)
    search.count_iteration()
    assert search.offer(np.array([2.0, 3.0]))
    assert not search.refuted
    assert search.offer(np.array([2.0, 2.0]))
    assert search.refuted is BoundOrigin.MILP
    search.retract()
    assert not search.is_finished
    assert {step.bound for step in search.outcome(None, "").history} == {1}


def test_a_point_refutes_the_cut_of_a_milp_only_beyond_its_tolerance():
    pool = CutPool(2)
    pool.add(Cut(np.ones(2), 3.0, BoundOrigin.MILP, tolerance=0.1))
    assert pool.origin is BoundOrigin.MILP
    pool.verify(np.array([1.0, 1.95]))
    with pytest.raises(FalseBoundError):
        pool.verify(np.array([1.0, 1.8]))
