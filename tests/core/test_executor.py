"""Which thread solves which subproblem is fixed in advance."""

import threading
from types import SimpleNamespace

import pytest
from pyomo_revconvex.core.team import Team

from pyomo_revconvex.core.context import Context
from pyomo_revconvex.run import Settings


def team(nonzeros=10_000, threads=None):
    problem = SimpleNamespace(matrix=SimpleNamespace(nnz=nonzeros))
    return Team("first", lambda: "second", problem, Context(Settings(threads=threads)))


@pytest.mark.parametrize("count", range(6))
def test_the_members_take_half_each_and_the_results_keep_their_order(count):
    with team() as pair:
        results = list(pair.map(lambda member, job: (job, member), list(range(count))))
    assert results == [(job, "first" if 2 * job < count else "second") for job in range(count)]


def test_the_first_results_come_while_the_second_member_works():
    has_first = threading.Event()

    def solve(member, _):
        return member == "first" or has_first.wait(60)

    with team() as pair:
        results = pair.map(solve, [1, 2])
        assert next(results)
        has_first.set()
        assert list(results) == [True]


@pytest.mark.parametrize("limits", [{"threads": 1}, {"nonzeros": 10}])
def test_one_thread_does_all_when_asked_or_when_the_lps_are_tiny(limits):
    with team(**limits) as single:
        results = list(single.map(lambda member, _: (member, threading.get_ident()), [1, 2, 3]))
    assert results == [("first", threading.get_ident())] * 3


@pytest.mark.parametrize(("failing", "finished"), [(0, [3, 4, 5]), (3, [0, 1, 2, 4, 5])])
def test_an_error_reaches_the_caller_once_the_other_member_is_done(failing, finished):
    done, threads = [], threading.active_count()

    def solve(_, job):
        if job == failing:
            raise ArithmeticError
        done.append(job)

    with pytest.raises(ArithmeticError), team() as pair:
        list(pair.map(solve, list(range(6))))
    assert sorted(done) == finished
    assert threading.active_count() == threads
