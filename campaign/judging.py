"""Solving one written model, and holding the answer against the reference and the model itself."""

from __future__ import annotations

import math
import traceback
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.repn import generate_standard_repn

from campaign.cases import Case
from campaign.references import Reference
from campaign.spellings import Written
from pyomo_revconvex import UnsupportedModelError

VERDICTS = ("right", "unconfirmed", "refused", "unfinished", "wrong", "crash")
# An "unconfirmed" answer passed every check, but there was no reference to agree with.
SOLVED, FAULTS = VERDICTS[:2], VERDICTS[-2:]

_STATUSES = {
    "convergenceCriteriaSatisfied": "optimal",
    "provenInfeasible": "infeasible",
    "unbounded": "unbounded",
}
# The solver's defaults.
_REL_GAP, _ABS_GAP, _FEASIBILITY = 1e-4, 1e-6, 1e-6
# A row's size depends on its spelling, so on the plain case a point gets more room.
_PLAIN_FEASIBILITY = 1e-3


class Judgement(NamedTuple):
    verdict: str
    detail: str = ""
    rank: int | None = None


def judge(case: Case, written: Written, known: Reference, solver: str, seconds: float) -> Judgement:
    try:
        results = SolverFactory(solver).solve(
            written.model,
            time_limit=seconds,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
        )
        if results.incumbent_objective is not None:
            results.solution_loader.load_vars()
    except UnsupportedModelError as error:
        return Judgement("refused", error.reason)
    except Exception:  # noqa: BLE001 - any other exception is what the campaign looks for
        return Judgement("crash", traceback.format_exc(limit=-3))
    status, rank = _STATUSES.get(results.termination_condition.name), results.extra_info.rank
    fault = _point_fault(case, written, results) or _claim_fault(written, results, status, known)
    if fault:
        return Judgement("wrong", f"{results.extra_info.method}: {fault}", rank)
    if not status:
        return Judgement("unfinished", f"{results.extra_info.method}: {results.extra_info.message}")
    agrees = status == known.status
    if agrees and status == "optimal":
        room = 10 * max(_REL_GAP, _REL_GAP * abs(known.optimum), _ABS_GAP / abs(written.factor))
        agrees = abs(results.incumbent_objective / written.factor - known.optimum) <= room
    if agrees:
        return Judgement("right", rank=rank)
    # What is left is a verified point that beats the reference, or no reference at all.
    detail = f"{status} at {results.incumbent_objective}, factor {written.factor}, but {known}"
    is_exact = known.source != "SCIP"
    return Judgement("wrong" if is_exact else "unconfirmed", detail, rank)


def _point_fault(case: Case, written: Written, results: Any) -> str:
    if results.incumbent_objective is None:
        return ""
    model = written.model
    try:
        for row in model.rows.values():
            parts = (
                row.body.args
                if row.body.is_expression_type() and "sum" in row.body.getname()
                else ()
            )
            size = max(1.0, *(abs(pyo.value(part)) for part in (row.body, *parts)))
            if row.slack() < -_FEASIBILITY * size and not _is_linear_and_met(row):
                return f"the point breaks {row.name} by {-row.slack():.3g}"
        objective = float(pyo.value(model.objective))
    except (ArithmeticError, TypeError, ValueError) as error:
        return f"the point is outside a function's domain: {error}"
    if not math.isclose(
        objective, results.incumbent_objective, rel_tol=1e-6, abs_tol=_noise(written)
    ):
        return f"the objective is {objective}, not {results.incumbent_objective}"
    violation = float(case.measure(written.point())[1])
    if violation > _PLAIN_FEASIBILITY:
        return f"the point breaks the plain model by {violation:.3g}"
    return ""


def _is_linear_and_met(row: Any) -> bool:
    """A linear row's summands are its terms, however they are bracketed or named."""
    form = generate_standard_repn(row.body, quadratic=False)
    terms = [a * x.value for a, x in zip(form.linear_coefs, form.linear_vars, strict=True)]
    return form.is_linear() and row.slack() >= -_FEASIBILITY * max(map(abs, terms), default=0)


def _noise(written: Written) -> float:
    return 1e-9 * max(1.0, abs(written.factor))


def _claim_fault(written: Written, results: Any, status: str | None, known: Reference) -> str:
    has_point = math.isfinite(known.value) or known.status == "unbounded"
    if status == "infeasible":
        return f"infeasible, but {known}" if has_point else ""
    if status == "unbounded":
        return f"unbounded, but {known}" if known.status in ("optimal", "infeasible") else ""
    objective, bound = results.incumbent_objective, results.objective_bound
    if status == "optimal":
        if objective is None or bound is None:
            return "optimal without a point or a bound"
        if abs(objective - bound) > 1.01 * max(_ABS_GAP, _REL_GAP * abs(objective)):
            return f"optimal at {objective} with the bound {bound}"
    if bound is None:
        return ""
    best = -math.inf if known.status == "unbounded" else known.value
    # Where rows touch, a point gains the root of its violation.
    room = (1e-6 + 3 * math.sqrt(known.violation)) * max(1.0, abs(known.value) * (best > -math.inf))
    if bound / written.factor > best + (room if math.isfinite(best) else 0.0):
        return f"the bound is {bound / written.factor}, but {known}"
    return ""
