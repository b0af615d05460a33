"""Building small models, solving them, and judging the answers without the code under test."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from scipy.sparse import csr_array

from pyomo_revconvex.core.state import Search
from pyomo_revconvex.detect import detect
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.run import Clock, Settings

STATUSES = {"infeasible": "provenInfeasible", "unbounded": "unbounded"}
FREE, POSITIVE = (None, None), (0, None)


def plane(objective, *rows, x=(0, 4), y=(0, 4), sense=pyo.minimize, domain=pyo.Reals):
    """Return a model in two variables; the objective and the rows are functions of them."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=x, domain=domain)
    model.y = pyo.Var(bounds=y, domain=domain)
    model.rows = pyo.ConstraintList()
    for row in rows:
        model.rows.add(row(model.x, model.y))
    model.objective = pyo.Objective(expr=objective(model.x, model.y), sense=sense)
    return model


def linear_problem(cost, matrix, row_lower, row_upper, lower, upper, integer=(), **terms):
    """Return a `Problem` from lists; `integer` are the numbers of its integer columns."""
    cost, matrix, *limits = (
        np.array(part, float) for part in (cost, matrix, row_lower, row_upper, lower, upper)
    )
    count = len(cost)
    rows, columns = csr_array(matrix.reshape(-1, count)), np.arange(count)
    return Problem(cost, 0.0, rows, *limits, np.isin(columns, integer), count, columns, **terms)


def search_of(model):
    """Return the state of a solve that has not begun."""
    return Search(detect(model, Settings(), Clock()).structure, Settings(), Clock())


def solve(model, name="polyannex", **options):
    """Return the results, with the point loaded if there is one."""
    results = SolverFactory(name).solve(
        model, load_solutions=False, raise_exception_on_nonoptimal_result=False, **options
    )
    if results.incumbent_objective is not None:
        results.solution_loader.load_vars()
    return results


def scip_optimum(model):
    """Return SCIP's optimum of a copy of the model, or 'infeasible'."""
    results = solve(
        model.clone(),
        "scip_direct",
        rel_gap=1e-6,
        time_limit=20,
        solver_options={"display/verblevel": 0},
    )
    if results.termination_condition.name == "provenInfeasible":
        return "infeasible"
    assert results.termination_condition.name == "convergenceCriteriaSatisfied"
    return results.incumbent_objective


def assert_feasible(model):
    for row in model.component_data_objects(pyo.Constraint, active=True):
        is_sum = row.body.is_expression_type() and row.body.getname() == "sum"
        size = max(abs(pyo.value(part)) for part in (row.body, *(row.body.args if is_sum else ())))
        assert row.slack() >= -1e-6 * max(1, size), row.name
    for variable in model.component_data_objects(pyo.Var):
        if variable.value is not None and not variable.fixed:
            assert variable.lb is None or variable.value >= variable.lb
            assert variable.ub is None or variable.value <= variable.ub
            assert not variable.is_integer() or variable.value == round(variable.value)


def assert_solves(model, expected, name="polyannex", **options):
    """Check the status, the point and the bound against an optimum or a status; return results."""
    results = solve(model, name, **options)
    status = results.termination_condition.name
    assert status == STATUSES.get(expected, "convergenceCriteriaSatisfied"), (
        results.extra_info.message
    )
    if expected not in STATUSES:
        objective = next(model.component_data_objects(pyo.Objective, active=True))
        assert_feasible(model)
        assert pyo.value(objective) == pytest.approx(expected, rel=1.1e-4, abs=1e-5)
        assert results.incumbent_objective == pytest.approx(pyo.value(objective), 1e-15, 1e-9)
        assert int(objective.sense) * (results.objective_bound - expected) <= 1e-5 * max(
            1, abs(expected)
        )
    return results
