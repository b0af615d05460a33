"""Large subproblems run in a process that gives the same answers, and that ends with the solve."""

import math
import random
import signal
import subprocess
import sys
import threading

import highspy
import pyomo.environ as pyo
import pytest

from pyomo_revconvex.run import Clock, Status, Stop
from pyomo_revconvex.subsolvers import highs, jobs, workers
from pyomo_revconvex.subsolvers.conic import clarabel_run
from pyomo_revconvex.subsolvers.milp import mip_run
from support import assert_feasible, solve

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs signals")


def sparse_cover(count, cost, domain=pyo.Reals):
    rng, model = random.Random(0), pyo.ConcreteModel()
    x = model.x = pyo.Var(range(count), bounds=(0, 10), domain=domain)
    model.rows = pyo.Constraint(
        range(count),
        rule=lambda *_: sum(rng.uniform(1, 2) * x[j] for j in rng.sample(range(count), 6)) >= 9,
    )
    model.cost = pyo.Objective(expr=cost([rng.uniform(1, 2) * each for each in x.values()]))
    return model


def qp(count=300):
    return sparse_cover(count, lambda terms: sum(term**2 for term in terms))


def milp(count=25):
    return sparse_cover(count, sum, pyo.Integers)


def series_of_milps():
    return sparse_cover(14, lambda terms: sum(pyo.sqrt(term) for term in terms), pyo.Integers)


@pytest.fixture
def processes(monkeypatch):
    """Every worker process that is started."""
    started, launch = [], workers._launched

    def recording():
        started.append(process := launch())
        return process

    monkeypatch.setattr(workers, "_launched", recording)
    yield started
    for process in started:
        process.kill()


def count_all_as_large(monkeypatch):
    monkeypatch.setattr(mip_run, "_LARGE_MIP", 0)
    monkeypatch.setattr(clarabel_run, "_LARGE_MATRIX", 0)


def answer(model, **options):
    results = solve(model, **options)
    assert results.termination_condition.name == "convergenceCriteriaSatisfied"
    point = [each.value for each in model.x.values()]
    return point, results.objective_bound, results.extra_info.subproblems


def after_a_job_is_sent(monkeypatch, action):
    send = jobs.send

    def send_and_act(pipe, message):
        send(pipe, message)
        if isinstance(message, tuple):
            action()

    monkeypatch.setattr(jobs, "send", send_and_act)


@pytest.mark.parametrize("build", [qp, milp, series_of_milps])
def test_a_worker_gives_the_same_answer_and_ends_with_the_solve(monkeypatch, processes, build):
    expected = answer(build(), highs_options={"random_seed": 3})
    assert not processes
    count_all_as_large(monkeypatch)
    assert answer(build(), highs_options={"random_seed": 3}) == expected
    assert processes
    assert all(process.poll() is not None for process in processes)


@pytest.mark.parametrize("build", [qp, milp])
@pytest.mark.parametrize("name", ["", "python-that-is-missing", "python-that-fails"])
def test_without_an_interpreter_the_work_is_done_here(monkeypatch, tmp_path, build, name):
    expected = answer(build())
    count_all_as_large(monkeypatch)
    (failing := tmp_path / "python-that-fails").write_text("#!/bin/sh\necho no >&2\nexit 1\n")
    failing.chmod(0o700)
    monkeypatch.setattr(sys, "executable", name and str(tmp_path / name))
    assert answer(build()) == expected


@pytest.mark.parametrize("status", ["maxTimeLimit", "interrupted"])
@pytest.mark.parametrize(("build", "count"), [(qp, 3000), (milp, 2000)])
def test_a_large_subproblem_that_never_answers_is_killed(
    monkeypatch, processes, build, count, status
):
    """The worker is suspended, as it would seem to be in a long factorisation or LP."""

    def suspend_and_stop():
        processes[-1].send_signal(signal.SIGSTOP)
        if status == "interrupted":
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        else:
            monkeypatch.setattr(Clock, "elapsed", 1e6)

    after_a_job_is_sent(monkeypatch, suspend_and_stop)
    before, handler = (
        set(threading.enumerate()),
        signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    try:
        results = solve(build(count), time_limit=1e5)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert results.termination_condition.name == status
    assert [process.wait(60) for process in processes] == [-signal.SIGKILL]
    for thread in set(threading.enumerate()) - before:
        thread.join(60)
        assert not thread.is_alive()


@pytest.mark.parametrize("build", [lambda: qp(60), lambda: milp(14)])
def test_a_worker_that_crashes_leads_to_no_false_claim(monkeypatch, processes, build):
    optimum = solve(build()).incumbent_objective
    count_all_as_large(monkeypatch)
    after_a_job_is_sent(monkeypatch, lambda: processes[-1].kill())
    results = solve(model := build())
    assert processes
    assert results.objective_bound <= optimum * (1 + 1e-6)
    if results.termination_condition.name != "error":
        assert_feasible(model)
        assert results.incumbent_objective == pytest.approx(optimum, rel=2e-4)


def test_a_worker_ends_when_its_parent_does(processes):
    process = workers._launched()
    assert process.stderr.readline() == jobs.READY
    process.communicate(timeout=60)
    assert process.returncode == 0


def test_a_worker_imports_neither_pyomo_nor_the_package():
    code = "import runpy, sys; runpy.run_path(sys.argv[1]); print('pyomo' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code, jobs.__file__]).strip() == b"False"


def test_the_interior_point_method_of_highs_is_interrupted():
    has_begun, is_cancelled = threading.Event(), threading.Event()

    class Waiting(highspy.Highs):
        def run(self):
            has_begun.set()
            is_cancelled.wait(60)
            return super().run()

        def setOptionValue(self, name, value):  # noqa: N802
            # As in a run that has begun, the new limit is not seen.
            if name == "time_limit":
                return is_cancelled.set()
            return super().setOptionValue(name, value)

    class Stopping(Clock):
        def check(self):
            if has_begun.is_set():
                raise Stop(Status.INTERRUPTED, "")

    lp = Waiting()
    for name, value in {"output_flag": False, "solver": "ipm", "presolve": "off"}.items():
        lp.setOptionValue(name, value)
    lp.addVars(2, [0, 0], [4, 4])
    lp.changeColsCost(2, [0, 1], [1, 2])
    lp.addRow(5, math.inf, 2, [0, 1], [1, 1])
    with pytest.raises(Stop):
        highs._run_beside(lp, Stopping())
    assert lp.getModelStatus() == highspy.HighsModelStatus.kInterrupt


@pytest.mark.parametrize(("rows", "is_beside"), [(10, False), (2000, True)])
def test_a_sparse_lp_with_many_rows_leaves_this_thread_free_for_ctrl_c(rows, is_beside):
    threads = []

    class Recording(highspy.Highs):
        def run(self):
            threads.append(threading.current_thread())
            return super().run()

    lp = Recording()
    lp.silent()
    lp.addVar(0, 1)
    for _ in range(rows):
        lp.addRow(0, 1, 1, [0], [1])
    assert highs.run(lp, highs.Context()) == highspy.HighsModelStatus.kOptimal
    assert [thread is not threading.current_thread() for thread in threads] == [is_beside]
