"""When HiGHS fails, the result is correct or an honest error, never a false status."""

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from highspy import HighsModelStatus, HighsStatus

import papers
from pyomo_revconvex.portfolio import METHODS
from pyomo_revconvex.subsolvers import highs as highs_module
from support import POSITIVE, assert_feasible, assert_solves, plane, solve

NAMES = ["polyannex", *(f"polyannex.{name}" for name in METHODS)]
OPTIMUM = papers.OPTIMA[papers.tuy_nghia_1]
UNDECIDED = [HighsModelStatus.kUnknown, HighsModelStatus.kUnboundedOrInfeasible, None]


@pytest.fixture
def inject(monkeypatch):
    """Return a function that makes chosen runs of HiGHS end with a status, and counts the runs."""

    def install(status, is_faulty):
        runs = []

        class Faulty(highspy.Highs):
            is_cold = False

            def clearSolver(self):  # noqa: N802
                self.is_cold = True
                return super().clearSolver()

            def run(self):
                self.has_failed, self.is_cold = is_faulty(len(runs), self.is_cold), False
                runs.append(self.has_failed)
                outcome = super().run()
                return HighsStatus.kError if self.has_failed and status is None else outcome

            def getModelStatus(self):  # noqa: N802
                return status if self.has_failed and status else super().getModelStatus()

        monkeypatch.setattr(highs_module, "Highs", Faulty)
        return runs

    return install


def assert_honest(model, results, optimum):
    status = results.termination_condition.name
    assert status in ("convergenceCriteriaSatisfied", "error")
    assert results.objective_bound is None or results.objective_bound <= optimum + 1e-4
    if results.incumbent_objective is not None:
        assert_feasible(model)
    if status != "error":
        assert results.incumbent_objective == pytest.approx(optimum, rel=2e-4)


@pytest.mark.parametrize("name", [name for name in NAMES if name != "polyannex.piecewise"])
@pytest.mark.parametrize("status", UNDECIDED)
def test_an_undecided_warm_run_is_repeated_cold(inject, name, status):
    runs = inject(status, lambda number, is_cold: not is_cold)
    assert_solves(papers.tuy_nghia_1(), OPTIMUM, name)
    assert any(runs)


@pytest.mark.parametrize("status", UNDECIDED)
def test_an_undecided_milp_is_an_error_as_it_has_no_warm_start_to_drop(inject, status):
    inject(status, lambda number, is_cold: not is_cold)
    # No LP decides this model: its best whole point is (3, 0), and (16/7, 0) costs less.
    rows = [lambda x, y: 7 * x + 5 * y >= 16]
    model = plane(lambda x, y: 2 * x + 3 * y**0.5, *rows, y=(0, 3), domain=pyo.Integers)
    results = solve(model, "polyannex.piecewise")
    assert_honest(model, results, 6)
    assert "could not solve a MILP" in results.extra_info.message


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("first", [0, 2, 7])
def test_lasting_failure_is_an_error_with_a_valid_bound(inject, name, first):
    runs = inject(HighsModelStatus.kUnknown, lambda number, is_cold: number >= first)
    model = papers.tuy_nghia_1()
    results = solve(model, name, time_limit=20)
    assert_honest(model, results, OPTIMUM)
    assert any(runs)
    assert first or results.termination_condition.name == "error"


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("status", [HighsModelStatus.kInfeasible, HighsModelStatus.kUnbounded])
@pytest.mark.parametrize("faulty", [0, 3, 6])
def test_one_false_status_is_not_believed(inject, name, status, faulty):
    runs = inject(status, lambda number, is_cold: number == faulty)
    assert_solves(papers.tuy_nghia_1(), OPTIMUM, name)
    assert runs.count(True) == 1


@pytest.mark.parametrize("call", ["addRows", "changeCoeff", "changeColsCost", "changeColsBounds"])
def test_a_rejected_change_is_an_error(monkeypatch, call):
    rejected = []

    def reject(*_):
        rejected.append(call)
        return HighsStatus.kError

    rejecting = type("Rejecting", (highspy.Highs,), {call: reject})
    monkeypatch.setattr(highs_module, "Highs", rejecting)
    results = solve(papers.tuy_nghia_1(), "polyannex.boxes", time_limit=20)
    assert results.termination_condition.name == "error"
    assert rejected


def test_a_simplex_method_that_cycles_gives_way_to_another(monkeypatch):
    limits = []

    class Cycling(highspy.Highs):
        def getModelStatus(self):  # noqa: N802
            if self.getOptionValue("simplex_strategy")[1] == 4:
                return super().getModelStatus()
            limits.append(self.getOptionValue("simplex_iteration_limit")[1])
            return HighsModelStatus.kIterationLimit

    monkeypatch.setattr(highs_module, "Highs", Cycling)
    assert_solves(papers.tuy_nghia_1(), OPTIMUM, "polyannex.boxes")
    assert 0 < max(limits) < 10_000


def test_unboundedness_needs_no_ray_from_highs(monkeypatch):
    no_ray = {"getPrimalRay": lambda _: (HighsStatus.kOk, False, np.empty(0))}
    monkeypatch.setattr(highs_module, "Highs", type("Rayless", (highspy.Highs,), no_ray))
    assert_solves(plane(lambda x, y: y - x, x=POSITIVE), "unbounded")


def test_an_entry_that_highs_would_drop_still_counts():
    assert_solves(plane(lambda x, y: -y, lambda x, y: y + 1e-13 * x <= 3, x=(1e13, 2e13)), -2)


def test_an_entry_that_highs_would_reject_still_counts():
    assert_solves(plane(lambda x, y: -y, lambda x, y: 1e16 * y + 1e16 * x <= 3e16, x=(1, 2)), -2)


def test_a_tiny_cost_on_a_wide_range_still_counts():
    assert_solves(plane(lambda x, y: 1e3 * pyo.sqrt(y) - 1e-8 * x, x=(0, 1e9)), -10)


def test_a_range_that_collapses_onto_zero_proves_nothing():
    # y = 4 misses the row by 1e-14.
    def row(x, y):
        return (y - 4.000000000000001) * (y - x + 5.333) <= -9.5e-15

    assert_solves(plane(lambda x, y: x + y, row, x=(7, 9), y=(4, 6)), 11, "polyannex.boxes")


@pytest.mark.parametrize(("upper", "expected"), [(1e3, -1e3), (None, "unbounded")])
def test_a_row_dual_under_the_tolerance_still_counts(upper, expected):
    assert_solves(plane(lambda x, y: -x, lambda x, y: 1e9 * x - y >= 1, x=(0, upper)), expected)


@pytest.mark.parametrize("name", NAMES)
def test_bounds_a_million_times_too_wide(name):
    model = plane(lambda x, y: x + 2 * y, lambda x, y: x * x + y * y >= 4, x=(0, 1e6), y=(0, 1e6))
    assert_solves(model, 2, name, iteration_limit=1000)


def test_a_failed_run_has_no_pivots_to_count():
    class Failed:
        def getInfoValue(self, name):  # noqa: N802
            return highspy.HighsStatus.kWarning, 10**9

    assert highs_module.pivots_of(Failed()) == 0
