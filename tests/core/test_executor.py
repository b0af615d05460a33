"""Which thread solves which subproblem is fixed in advance."""

import threading

import pytest

from pyomo_revconvex.core.context import Context
from pyomo_revconvex.core.executor import Executor
from pyomo_revconvex.run import Settings


def executor(is_large=True, threads=None, context=None):
    context = context or Context(Settings(threads=threads))
    return Executor(context, ("first", "second").__getitem__, is_worth_threads=is_large)


@pytest.mark.parametrize("count", range(6))
def test_the_workers_take_half_each_and_the_results_keep_their_order(count):
    with executor() as pair:
        results = list(pair.map(lambda worker, job: (job, worker), list(range(count))))
    assert results == [(job, "first" if 2 * job < count else "second") for job in range(count)]


def test_the_first_results_come_while_the_second_worker_works():
    has_first = threading.Event()

    def solve(worker, _):
        return worker == "first" or has_first.wait(60)

    with executor() as pair:
        results = pair.map(solve, [1, 2])
        assert next(results)
        has_first.set()
        assert list(results) == [True]


@pytest.mark.parametrize("limits", [{"threads": 1}, {"is_large": False}])
def test_one_thread_does_all_when_asked_or_when_the_lps_are_tiny(limits):
    with executor(**limits) as single:
        results = list(single.map(lambda worker, _: (worker, threading.get_ident()), [1, 2, 3]))
    assert results == [("first", threading.get_ident())] * 3


@pytest.mark.parametrize(("failing", "finished"), [(0, [3, 4, 5]), (3, [0, 1, 2, 4, 5])])
def test_an_error_reaches_the_caller_once_the_other_worker_is_done(failing, finished):
    done, threads = [], threading.active_count()

    def solve(_, job):
        if job == failing:
            raise ArithmeticError
        done.append(job)

    with pytest.raises(ArithmeticError), executor() as pair:
        list(pair.map(solve, list(range(6))))
    assert sorted(done) == finished
    assert threading.active_count() == threads


def test_submitted_jobs_run_side_by_side_on_the_workers_that_were_named():
    both = threading.Barrier(2)

    def solve(worker, job):
        both.wait(60)
        return worker, job

    with executor() as pair:
        waits = [pair.submit(1, solve, "a"), pair.submit(0, solve, "b")]
        assert [wait() for wait in waits] == [("second", "a"), ("first", "b")]


@pytest.mark.parametrize(("threads", "counted"), [(1, 10), (2, 5)])
def test_the_work_of_a_submitted_job_counts_once_it_is_waited_for(threads, counted):
    context = Context(Settings(threads=threads))
    with executor(context=context) as workers:
        wait = workers.submit(0, lambda _, work: context.work.add(work), 10)
        assert context.work.total == 0
        wait()
    assert context.work.total == counted


@pytest.mark.parametrize("threads", [1, 2])
def test_the_error_of_a_submitted_job_reaches_the_caller_who_waits(threads):
    with executor(threads=threads) as workers:
        wait = workers.submit(0, lambda _, job: 1 / job, 0)
        with pytest.raises(ZeroDivisionError):
            wait()
