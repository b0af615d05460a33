"""Random disjunctive models, judged by solving the plain model of each choice of disjuncts."""

import math
import random

import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_revconvex import UnsupportedModelError
from tests.end_to_end.disjunctive_models import Case

VERDICTS = {"infeasible": math.inf, "unbounded": -math.inf}


def value_of(model, time_limit=3):
    """Return the optimum, an infinity for a verdict, or NaN if the solver claims nothing."""
    try:
        results = pyo.SolverFactory("polyannex").solve(model, time_limit=time_limit)
    except UnsupportedModelError:
        return math.nan
    status = str(results.solver.termination_condition)
    return pyo.value(model.cost) if status == "optimal" else VERDICTS.get(status, math.nan)


def compared(seed, solve=value_of):
    """Return the expected and the found optimum, after checking the point that was loaded."""
    case = Case(random.Random(seed))
    model, booleans = case.disjunctive()
    found = solve(model)
    if math.isfinite(found):
        truths = [bool(boolean.value) for boolean in booleans]
        assert case.allows(truths)
        plain = case.plain(truths)
        plain.x.set_values(model.x.extract_values())
        assert all(row.slack() > -1e-4 for row in plain.rows.values())
    return case.optimum(solve), found


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_no_answer_differs_from_enumeration(seed):
    expected, found = compared(seed)
    if math.isfinite(expected) or not (math.isnan(expected) or math.isnan(found)):
        assert found == pytest.approx(expected, rel=1e-3, abs=2e-3)
