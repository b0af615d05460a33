"""Time a decomposed model on threads and on Dask, and work out what many workers would give.

    python benchmarks/cluster.py
    python benchmarks/cluster.py --scenarios 100 200 400 --workers 4 --direct

The model is `relief_depots`, with each number of scenarios. Its search is timed on one thread, on
threads, and on a local cluster. The run on one thread splits the time into the blocks' part and the
caller's. Rounds of empty jobs on the cluster give the overhead.

The projection takes the rounds of that run. Each costs the time of its busiest worker, a wait, and
for each worker that has a job the processor time of the caller and the scheduler, which share one
process here. It adds the caller's part and the time to send the blocks, and knows nothing of a
network's delay. The exit status is 1 if two answers differ.
"""

import argparse
import statistics
import sys
import time
from collections import Counter
from contextlib import closing, contextmanager
from functools import partial
from typing import NamedTuple
from unittest import mock

from dask.distributed import Client
from pyomo.contrib.solver.common.factory import SolverFactory
from stories.scenarios import relief_depots

from pyomo_revconvex.algorithms.outer import benders
from pyomo_revconvex.core.context import Context
from pyomo_revconvex.run import Settings
from pyomo_revconvex.subsolvers import block_executor


class Run(NamedTuple):
    answer: tuple
    reading: float
    search: float


class Overheads(NamedTuple):
    """The seconds to send the blocks, to wait in a round, and to call one worker in a round."""

    sending: float
    wait: float
    call: float


class Recorder:
    """An executor in this process that notes the seconds of each job of each round."""

    def __init__(self):
        self.makers, self.rounds = [], []

    def __call__(self, context, makers, **options):
        self.makers, self._executor = makers, block_executor(context, makers, **options)
        return self

    def map(self, task, jobs):
        seconds = {}

        def timed(block, number):
            start = time.perf_counter()
            result = task(block, jobs[number])
            seconds[number] = time.perf_counter() - start
            return result

        self.rounds.append(seconds)
        return self._executor.map(timed, {number: number for number in jobs})

    def close(self):
        self._executor.close()


def run(model, **options):
    results = SolverFactory("polyannex.benders").solve(model, **options)
    answer = results.incumbent_objective, results.objective_bound, results.extra_info.iterations
    return Run(answer, results.timing_info.detection_time, results.timing_info.search_time)


def do_nothing(block, job):
    return None


def seconds_of(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


@contextmanager
def on_cluster(client, makers):
    context = Context(Settings(executor=client))
    with closing(block_executor(context, makers, is_worth_threads=True)) as executor:
        yield partial(executor.map, do_nothing, dict.fromkeys(range(len(makers))))


def overheads(client, makers):
    if len(makers) < 2:
        return Overheads(0.0, 0.0, 0.0)
    with on_cluster(client, makers) as empty_round:
        sending, start = seconds_of(empty_round), time.process_time()
        rounds = [seconds_of(empty_round) for _ in range(100)]
        busy = (time.process_time() - start) / len(rounds)
    calls = min(len(client.nthreads()), len(makers))
    return Overheads(sending, max(statistics.median(rounds) - busy, 0.0), busy / calls)


def projected(rounds, workers, overhead):
    """Return the seconds of these rounds on so many workers, with the blocks dealt out in turn."""
    total = overhead.sending
    for seconds in rounds:
        loads = Counter()
        for number, each in seconds.items():
            loads[number % workers] += each
        total += max(loads.values(), default=0.0) + overhead.wait + overhead.call * len(loads)
    return total


def compare(scenarios, client, many):
    """Print a line of the table, and return whether all answers are the same."""
    model, workers = relief_depots(5, 30, scenarios, 1), len(client.nthreads())
    with mock.patch.object(benders, "block_executor", recorder := Recorder()):
        alone = run(model, threads=1)
    threads, cluster = run(model, threads=workers), run(model, executor=client)
    overhead = overheads(client, recorder.makers)
    blocks = sum(sum(seconds.values()) for seconds in recorder.rounds)
    caller = alone.search - blocks
    here, there = (
        caller + projected(recorder.rounds, count, overhead) for count in (workers, many)
    )
    seconds = alone.reading, alone.search, threads.search, cluster.search, blocks, caller
    cells = [scenarios, len(recorder.makers), len(recorder.rounds), *(f"{s:.2f}" for s in seconds)]
    cells += [*(f"{1000 * each:.2f}" for each in overhead), f"{here:.2f}", f"{there:.2f}"]
    print("|", " | ".join(map(str, cells)), "|", flush=True)
    return alone.answer == threads.answer == cluster.answer


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--scenarios", type=int, nargs="+", default=[16, 40, 80, 160])
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--many", type=int, default=64, help="the workers of the projection")
    parser.add_argument("--direct", action="store_true", help="bypass the scheduler")
    options = parser.parse_args()
    count = options.workers

    titles = ["Scenarios", "Blocks", "Rounds", "Reading, s", "1 thread, s", f"{count} threads, s"]
    titles += [f"{count} workers, s", "Blocks' part, s", "Caller's part, s"]
    titles += ["Sending, ms", "Wait a round, ms", "Call of a worker, ms"]
    titles += [f"Projected for {each}, s" for each in (count, options.many)]
    print("|", " | ".join(titles), "|\n" + "|---" * len(titles) + "|")
    with Client(
        n_workers=count,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        direct_to_workers=options.direct,
    ) as client:
        # Importing the package is not part of a solve.
        client.run(exec, "import pyomo_revconvex")
        agreements = [compare(size, client, options.many) for size in options.scenarios]
    return 0 if all(agreements) else 1


if __name__ == "__main__":
    sys.exit(main())
