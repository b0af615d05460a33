"""Blocks on threads: the order of results, the count of work, and whose error is raised."""

import threading
from contextlib import closing

import pytest

from pyomo_revconvex import run
from pyomo_revconvex.core.block_executor import BlockExecutor
from pyomo_revconvex.core.context import Context
from pyomo_revconvex.run import Settings


def executor_of(context, count=6):
    """Return an executor whose blocks are just the context."""
    return closing(BlockExecutor(context, [lambda own: own] * count, is_worth_threads=True))


@pytest.mark.parametrize("threads", [None, 1, 2, 5])
def test_results_and_work_do_not_depend_on_the_threads(threads):
    def task(context, job):
        context.work.add(job)
        return 2 * job

    with executor_of(context := Context(Settings(threads=threads))) as executor:
        assert list(executor.map(task, {4: 1, 0: 2, 3: 5}).items()) == [(4, 2), (0, 4), (3, 10)]
        assert executor.map(task, {}) == {}
    assert context.work.total == 4


def test_as_many_threads_run_as_are_allowed():
    meeting = threading.Barrier(4, timeout=60)
    with executor_of(Context(Settings(threads=4))) as executor:
        places = executor.map(lambda *_: meeting.wait(), dict.fromkeys(range(4)))
    assert sorted(places.values()) == [0, 1, 2, 3]


def test_all_tasks_run_and_the_error_of_the_first_is_raised():
    done = []

    def task(_, job):
        done.append(job)
        raise KeyError(job)

    with executor_of(Context()) as executor, pytest.raises(KeyError, match="first"):
        executor.map(task, {5: "first", 1: "second", 2: "third"})
    assert len(done) == 3


def test_an_error_of_the_callback_is_not_hidden_by_the_stop_that_it_causes(monkeypatch):
    monkeypatch.setattr(run, "LONGEST_SILENCE", 0.0)
    error, solving = ZeroDivisionError("the user's"), threading.get_ident()
    has_other_begun = threading.Event()

    def callback():
        raise error

    def task(context, job):
        if threading.get_ident() != solving:
            has_other_begun.set()
        elif not has_other_begun.is_set() or job < 2:
            # The other thread gets an earlier job than the one in which the callback raises.
            return has_other_begun.wait(60)
        else:
            context.clock.set_reporter(callback)
        while True:
            context.clock.check()

    with executor_of(Context()) as executor, pytest.raises(ZeroDivisionError) as raised:
        executor.map(task, {number: number for number in range(4)})
    assert raised.value is error
