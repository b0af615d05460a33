"""The sharing of work, among made-up algorithms whose progress is known."""

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import csr_array

from pyomo_revconvex import parameters
from pyomo_revconvex.core.algorithm import Algorithm, Proved, Running
from pyomo_revconvex.core.context import Context, TooSlowError, lp_work
from pyomo_revconvex.portfolio.scheduler import PortfolioMember, run_portfolio
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.run import BoundOrigin, MissingBoundError, Status, Stop
from pyomo_revconvex.subsolvers import LinearProgram, own_threads


class Run:
    def __init__(self):
        self.context, self.is_finished, self.said, self.members = Context(), False, [], []

    def begin(self, method, reason, quietly=False):
        self.said += [] if quietly else [(method, reason)]

    def prove(self, bound, origin):
        self.is_finished = bound == np.inf

    def enter(self, name, log_gap_after, error=None):
        """Each step is a unit of work, and the log gap is a function of their number."""

        def run(_):
            count = 0
            while (log_gap := log_gap_after(count := count + 1)) > 0:
                self.context.work.add(1)
                yield Running(log_gap)
            if error:
                raise error
            return Proved(np.inf, BoundOrigin.CHECKED)

        facts = {"name": name, "summary": name, "names_bounds": name == "boxes"}
        kind = type(name, (Algorithm,), {"run": run, "refusal": None, **facts})
        self.members.append(PortfolioMember(kind, "the first guess", 5, 0.1))
        return self

    def work(self):
        run_portfolio(self, self.members)
        return self.context.work.total


def steady(work):
    return lambda count: 10 - 10 * count / work


def test_a_good_first_guess_loses_little_to_probes():
    run = Run().enter("quick", steady(1000)).enter("slow", steady(50_000))
    assert 1000 < run.work() < 1060
    assert run.said == [("quick", "the first guess"), ("slow", "a probe of slow")]


def test_a_bad_first_guess_loses_the_lead():
    run = Run().enter("slow", steady(1e6)).enter("quick", steady(1000))
    assert run.work() < 1200
    assert run.said[-1] == ("quick", "it closes the gap faster than slow")


def test_an_algorithm_that_starts_fast_and_then_crawls_does_not_starve_a_steady_one():
    run = Run().enter("steady", steady(2000)).enter("fading", lambda count: 5 + 5 / count)
    assert run.work() < 2 * 2000


def test_an_algorithm_that_stays_far_behind_gets_ever_less(monkeypatch):
    monkeypatch.setattr(parameters, "LONG_LEAD", 50)
    run = Run().enter("steady", steady(5000)).enter("flat", lambda _: 10)
    assert 5000 < run.work() < 5400


def test_a_leader_that_stalls_is_overtaken():
    run = Run().enter("stalling", lambda count: max(10 - count, 1)).enter("steady", steady(1000))
    assert run.work() < 4 * 1000


@pytest.mark.parametrize("status", [Status.NUMERICAL_TROUBLE, Status.VERTEX_LIMIT])
def test_the_next_algorithm_goes_on_when_one_gives_up(status):
    run = Run().enter("failing", steady(3), Stop(status, "")).enter("sound", steady(10))
    run.work()
    assert run.said[-1] == ("sound", "failing could not finish")


def test_a_limit_ends_all_algorithms():
    run = Run().enter("late", steady(3), Stop(Status.TIME_LIMIT, "")).enter("sound", steady(10))
    with pytest.raises(Stop):
        run.work()


def test_when_all_give_up_the_refusal_of_boxes_is_the_one_to_show():
    run = Run().enter("boxes", steady(3), MissingBoundError(0))
    run.enter("outer", steady(3), Stop(Status.NUMERICAL_TROUBLE, ""))
    with pytest.raises(MissingBoundError, match="no finite range"):
        run.work()


def test_a_probe_whose_lp_passes_its_work_limit_is_put_off_for_ever_longer():
    run = Run().enter("sound", steady(10_000)).enter("stuck", steady(1), TooSlowError())
    run.work()
    assert 2 <= run.said.count(("stuck", "a probe of stuck")) <= 5


def test_a_work_limit_stops_an_lp_and_leaves_it_usable():
    rng, size = np.random.default_rng(0), 40
    matrix, limits = rng.random((size, size)) ** 8, (np.ones(size), np.full(size, np.inf))
    box = np.zeros(size), np.full(size, np.inf), np.zeros(size, bool)
    problem = Problem(np.ones(size), 0.0, csr_array(matrix), *limits, *box, size, np.arange(size))
    with own_threads(), np.errstate(all="ignore"):
        program = LinearProgram(problem, context := Context())
        program.set_cost(problem.cost)
        with pytest.raises(TooSlowError), context.work.limiting_lps(lp_work(size**2, 3)):
            program.solve()
        assert program.solve().bound == pytest.approx(
            linprog(problem.cost, -matrix, -limits[0]).fun
        )
