"""Early ends and false claims, brought about by replacing the search or the detection."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition

from pyomo_revconvex import UnsupportedModelError
from pyomo_revconvex.plugin import confirmation, pipeline
from pyomo_revconvex.run import InapplicableError, Status, Stop


@pytest.fixture
def alter_outcome(monkeypatch):
    solve = pipeline.solve

    def alter(**changes):
        for module in (pipeline, confirmation):
            monkeypatch.setattr(module, "solve", lambda *args: replace(solve(*args), **changes))

    return alter


def raising(error):
    def fail(*_):
        raise error

    return fail


def solve_for_status(model):
    return SolverFactory("polyannex").solve(
        model, load_solutions=False, raise_exception_on_nonoptimal_result=False
    )


@pytest.mark.parametrize(
    ("status", "condition", "legacy_condition"),
    [
        (Status.TIME_LIMIT, "maxTimeLimit", "maxTimeLimit"),
        (Status.ITERATION_LIMIT, "iterationLimit", "maxIterations"),
        (Status.VERTEX_LIMIT, "iterationLimit", "maxIterations"),
        (Status.INTERRUPTED, "interrupted", "resourceInterrupt"),
        (Status.NUMERICAL_TROUBLE, "error", "error"),
    ],
)
def test_an_early_end_keeps_the_point_and_the_bound(
    build_model, alter_outcome, status, condition, legacy_condition
):
    alter_outcome(status=status, bound=10.0, message="Ended early.")
    model = build_model(pyo.maximize)
    results = solve_for_status(model)
    assert results.termination_condition.name == condition
    assert results.solution_status is SolutionStatus.feasible
    assert (results.incumbent_objective, results.objective_bound) == pytest.approx((-12, -10))
    assert "optimal" not in results.solver_log.splitlines()[-1].lower()

    legacy = pyo.SolverFactory("polyannex").solve(model)
    assert legacy.solver.termination_condition.name == legacy_condition
    assert (legacy.problem.lower_bound, legacy.problem.upper_bound) == pytest.approx((-12, -10))
    assert model.x.value == pytest.approx(9)


@pytest.mark.parametrize(
    ("error", "condition"),
    [
        (Stop(Status.TIME_LIMIT, "Out of time."), TerminationCondition.maxTimeLimit),
        (KeyboardInterrupt(), TerminationCondition.interrupted),
    ],
)
def test_an_end_during_detection_is_a_status(model, monkeypatch, error, condition):
    monkeypatch.setattr(pipeline, "detect", raising(error))
    results = solve_for_status(model)
    assert results.termination_condition is condition
    assert (results.incumbent_objective, results.objective_bound) == (None, None)
    assert results.extra_info.rank is None
    assert pyo.SolverFactory("polyannex").solve(model).solver.status == pyo.SolverStatus.aborted


def test_an_infeasible_point_is_withheld(model, alter_outcome):
    alter_outcome(point=np.ones(2), bound=11.0)
    results = solve_for_status(model)
    assert results.termination_condition is TerminationCondition.error
    assert results.solution_status is SolutionStatus.noSolution
    assert (results.incumbent_objective, results.objective_bound) == (None, 11)
    assert "does not satisfy" in results.extra_info.message
    assert "no feasible point" in results.solver_log.splitlines()[-1]


def test_a_point_far_from_the_bound_is_not_optimal(model, alter_outcome):
    alter_outcome(point=np.full(2, 9.0), bound=12.0)
    results = solve_for_status(model)
    assert results.termination_condition is TerminationCondition.error
    assert (results.incumbent_objective, results.objective_bound) == pytest.approx((15, 12))


def test_a_bound_that_the_point_disproves_is_withheld(model, alter_outcome):
    alter_outcome(bound=13.0)
    results = solve_for_status(model)
    assert results.termination_condition is TerminationCondition.error
    assert results.objective_bound == -math.inf


def test_rounding_does_not_cross_the_bounds(model, alter_outcome):
    alter_outcome(bound=12 + 1e-7)
    results = solve_for_status(model)
    assert results.solution_status is SolutionStatus.optimal
    assert results.objective_bound <= results.incumbent_objective


def test_a_method_that_declines_is_a_refusal(factory, model, monkeypatch):
    monkeypatch.setattr(pipeline, "solve", raising(InapplicableError("too curved", "flatten it")))
    with pytest.raises(UnsupportedModelError, match=r"too curved.*flatten it"):
        factory("polyannex.outer").solve(model)
