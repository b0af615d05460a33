"""Blocks on Dask: the same answers as on threads, whatever happens, and nothing left behind."""

import copy
import os
import pickle
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from distributed import Client
from pyomo.contrib.solver.common.factory import SolverFactory

from pathways import pathway
from pyomo_revconvex import parameters
from pyomo_revconvex.core.context import Context
from pyomo_revconvex.run import Clock, InapplicableError, Settings, Status, Stop
from pyomo_revconvex.subsolvers import block_executor
from pyomo_revconvex.subsolvers.blocks import cluster, host
from support import solve

BENDERS = "polyannex.benders"
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None}


@pytest.fixture(autouse=True, scope="module")
def _small_blocks():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parameters, "FEWEST_BLOCK_ENTRIES", 1)
        patch.setattr(parameters, "FEWEST_NONZEROS_FOR_ROUNDS", 1)
        yield


@pytest.fixture(scope="module")
def shared_client():
    # It is not the current client, on which Dask's actors would fall back. A `with` makes it that.
    options = {"n_workers": 2, "threads_per_worker": 2, "set_as_default": False}
    with closing(Client(**options, **LOOPBACK)) as client:
        yield client


def leftovers(dask_worker):
    names = [thread.name for thread in threading.enumerate()]
    threads = [name for name in names if name.startswith(("block", "subsolver"))]
    return [*dask_worker.state.actors, *dask_worker.state.tasks, *threads]


@pytest.fixture
def client(shared_client):
    """Yield the client, and check that the test leaves nothing on it."""
    shared_client.wait_for_workers(2)
    yield shared_client
    for _ in range(600):
        if not any(left := [*shared_client.run(leftovers).values(), dict(shared_client.futures)]):
            break
        time.sleep(0.05)
    assert not any(left)


def plants(seed=0, hours=7, penalty=True):
    """Return plants to be sized for some hours, in which many bases are optimal."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.scale = pyo.Param(initialize=1.0, mutable=True)
    m.size = pyo.Var(range(4), bounds=(0, 30))
    m.output = pyo.Var(range(4), range(hours), bounds=(0, None))
    m.short = pyo.Var(range(hours), bounds=(0, None if penalty else 0))
    m.rows = pyo.ConstraintList()
    for t in range(hours):
        m.rows.add(sum(m.output[:, t]) + m.short[t] == m.scale * int(rng.integers(3, 9)))
        for i in range(4):
            m.rows.add(m.output[i, t] <= rng.choice([0.3, 1.0]) * m.size[i])
    running = sum((1 + i // 2) * output for (i, _), output in m.output.items())
    building = sum(rng.uniform(9, 12) * size**0.8 for size in m.size.values())
    m.cost = pyo.Objective(expr=building + running + 20 * sum(m.short.values()))
    return m


def course(model, solver=None, **options):
    """Return all of a solve that does not depend on time."""
    results = (solver or SolverFactory(BENDERS)).solve(model, **options)
    info, point = results.extra_info, [x.value for x in model.component_data_objects(pyo.Var)]
    assert results.timing_info.highs_time > 0
    bounds = results.incumbent_objective, results.objective_bound
    return bounds, point, info.iterations, info.subproblems, info.cuts


@pytest.mark.parametrize("name", [BENDERS, "polyannex"])
@pytest.mark.parametrize("penalty", [True, False])
def test_the_course_is_that_of_threads(client, name, penalty):
    run = partial(course, plants(penalty=penalty), SolverFactory(name))
    assert run(executor=client) == run() == run(threads=3)


def test_re_solves_take_the_same_course(client):
    def sweep(**options):
        model, solver = plants(), SolverFactory(BENDERS, **options)
        solver.set_instance(model)
        return [course(model, solver) for _ in map(model.scale.set_value, [1, 1.1, 1.1, 0.8])]

    assert (runs := sweep(executor=client)) == sweep(threads=1)
    assert runs[2][2] < runs[0][2]


def test_solves_share_a_client(client):
    models = [plants(seed) for seed in range(3)]
    with ThreadPoolExecutor(3) as threads:
        together = list(threads.map(partial(course, executor=client), models))
    assert together == [*map(course, models)]


def test_a_restarted_worker_changes_nothing(client, caplog):
    doomed = list(client.nthreads())[:1]

    def restart(record):
        if doomed and record.iteration >= 5:
            client.restart_workers([doomed.pop()])

    assert course(plants(), executor=client, callback=restart) == course(plants())
    assert "was lost" in caplog.text


@pytest.mark.parametrize("end", [True, KeyboardInterrupt(), ZeroDivisionError()], ids=repr)
def test_a_callback_ends_the_solve(client, end):
    def callback(record):
        if record.iteration >= 2 and end is not True:
            raise end
        return record.iteration >= 2

    if isinstance(end, Exception):
        with pytest.raises(ZeroDivisionError) as raised:
            solve(plants(), BENDERS, executor=client, callback=callback)
        assert raised.value is end
    else:
        results = solve(plants(), BENDERS, executor=client, callback=callback)
        assert results.termination_condition.name == "interrupted"


@pytest.mark.parametrize("factory", [SolverFactory, pyo.SolverFactory])
def test_solvers_and_results_can_be_copied_and_pickled(client, factory, monkeypatch):
    made, make = [], cluster.ClusterExecutor
    monkeypatch.setattr(
        cluster, "ClusterExecutor", lambda *a, **k: made.append(a[0]) or make(*a, **k)
    )
    model, stored, later = plants(hours=2), factory(BENDERS, executor=client), factory(BENDERS)
    later.options["executor"] = client
    for results in (
        (copy.deepcopy(stored) if factory is SolverFactory else stored).solve(model),
        later.solve(model),
        factory(BENDERS).solve(model, executor=client),
        factory(BENDERS).solve(model, options={"executor": client}),
    ):
        assert pickle.loads(pickle.dumps(results)).extra_info.method == "benders"
    stored.solve(model, executor=None)
    assert made == [client] * 4


class Tally:
    """A block that remembers its jobs, and the tolerance that came with each."""

    def __init__(self, context):
        self.context, self.seen = context, []

    def note(self, job):
        context = self.context
        self.seen.append((job, context.numerics.infeasibility_tol, context.work.lp_limit))
        context.statistics.count(subproblems=1, seconds=0.5)
        context.work.add(10.0)
        context.numerics.has_used_conic = True
        return self.seen.copy()

    def crash_once(self, mark):
        if mark is not None and not mark.exists():
            mark.touch()
            os._exit(1)
        return self.note("after")

    def fail(self, job):
        raise (Stop(Status.NUMERICAL_TROUBLE, "no") if job else InapplicableError("why", "how", 3))

    def run_for_ever(self, _):
        while True:
            self.context.clock.check()
            time.sleep(0.01)

    def process(self, _):
        return os.getpid()


def tallies(client, time_limit=None):
    context = Context(Settings(executor=client), Clock(time_limit))
    return context, closing(block_executor(context, [Tally] * 4, is_worth_threads=True))


def test_blocks_are_spread_and_stay(client):
    with tallies(client)[1] as executor:
        first, second = (executor.map(Tally.process, dict.fromkeys(range(4))) for _ in range(2))
    assert first == second
    assert len(set(first.values()) - {os.getpid()}) == 2


def test_a_crash_within_a_round_is_made_up_for_and_counted_once(client, tmp_path):
    def rounds(client, mark):
        context, opened = tallies(client)
        with opened as executor:
            with context.work.limiting_lps(7.0):
                executor.map(Tally.note, {3: "a", 0: "b"})
            context.numerics.infeasibility_tol = 0.5
            executor.map(Tally.note, dict.fromkeys(range(4), "c"))
            seen = executor.map(Tally.crash_once, {2: None, 3: mark, 1: None, 0: None})
        counts = context.statistics
        return (
            [*seen.items()],
            context.work.total,
            counts.subproblems,
            counts.seconds,
            context.numerics,
        )

    assert rounds(client, tmp_path / "crashed") == rounds(None, None)
    assert (tmp_path / "crashed").exists()


def test_errors_arrive_as_they_were_raised(client):
    with tallies(client)[1] as executor:
        with pytest.raises(Stop, match="no") as stop:
            executor.map(Tally.fail, {2: True, 1: False})
        with pytest.raises(InapplicableError, match="why") as refusal:
            executor.map(Tally.fail, {1: False, 2: True})
    assert (stop.value.status, refusal.value.node) == (Status.NUMERICAL_TROUBLE, 3)
    assert "in fail" in str(stop.value.__cause__)


def test_the_time_limit_ends_a_round(client):
    with tallies(client, 0.5)[1] as executor, pytest.raises(Stop) as stop:
        executor.map(Tally.run_for_ever, dict.fromkeys(range(4)))
    assert stop.value.status is Status.TIME_LIMIT


def test_progress_is_reported_within_a_round_and_ctrl_c_ends_it(client):
    def interrupt():
        raise KeyboardInterrupt

    context, opened = tallies(client)
    with opened as executor:
        executor.map(Tally.process, dict.fromkeys(range(4)))
        context.clock.set_reporter(interrupt)
        with pytest.raises(KeyboardInterrupt):
            executor.map(Tally.run_for_ever, dict.fromkeys(range(4)))


def test_workers_without_the_package(client, monkeypatch):
    absent = partial(__import__, "pyomo_revconvex_is_absent")
    monkeypatch.setattr(host.BlockHost, "__reduce__", lambda _: (absent, ()), raising=False)
    with pytest.raises(RuntimeError, match=r"cannot import the solver.*on every worker"):
        solve(plants(), BENDERS, executor=client)


def test_workers_with_another_version(client, monkeypatch):
    monkeypatch.setattr(cluster, "__version__", "0.0.0")
    with pytest.raises(RuntimeError, match=r"has version.*Install pyomo-revconvex 0\.0\.0"):
        solve(plants(), BENDERS, executor=client)


def test_a_client_that_is_closed_during_a_solve_or_before(client):
    other = Client(client.scheduler.address, set_as_default=False)
    with pytest.raises(RuntimeError, match="was closed"):
        solve(plants(), BENDERS, executor=other, callback=lambda r: r.iteration and other.close())
    with pytest.raises(ValueError, match="client that is closed"):
        solve(plants(), BENDERS, executor=other)


@pytest.mark.filterwarnings("ignore:Port 8787")
def test_a_cluster_without_workers(monkeypatch):
    monkeypatch.setattr(cluster, "_LONGEST_OUTAGE", 0.2)
    with Client(n_workers=0, set_as_default=False, **LOOPBACK) as empty:
        with pytest.raises(ValueError, match="has no workers"):
            solve(plants(), executor=empty)
        with pytest.raises(ValueError, match=r"not LocalCluster; pass Client\(cluster\)"):
            solve(plants(), executor=empty.cluster)
        with tallies(empty)[1] as executor, pytest.raises(RuntimeError, match="no workers for"):
            executor.map(Tally.note, {0: None})


@pytest.mark.parametrize("value", ["tcp://127.0.0.1:8786", 4, ThreadPoolExecutor(1)])
def test_a_value_that_is_no_client(value):
    with pytest.raises(ValueError, match=r"expected a dask\.distributed\.Client"):
        solve(plants(), executor=value)


def test_dask_is_not_imported_unless_it_is_used():
    script = "import sys, pyomo_revconvex; sys.exit(bool({'dask', 'distributed'} & {*sys.modules}))"
    subprocess.run([sys.executable, "-c", script], check=True, cwd=Path(__file__).parents[3])


def test_periods_give_the_same_answer_on_a_cluster(client):
    found = [
        solve(pathway(0, periods=2, steps=4), "polyannex.periods", executor=executor)
        for executor in (None, client)
    ]
    here, there = (
        (each.incumbent_objective, each.objective_bound, each.extra_info.subproblems)
        for each in found
    )
    assert here == there
    assert found[1].termination_condition.name == "convergenceCriteriaSatisfied"
