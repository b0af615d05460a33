"""Solving one written model, and holding the answer against the reference and the model itself."""

from __future__ import annotations

import math
import traceback
from typing import NamedTuple

from pyomo.contrib.solver.common.factory import SolverFactory

from campaign.cases import Case
from campaign.points import overused_row, point_fault
from campaign.references import BY_PYOMO, Reference
from campaign.spellings import Written
from campaign.witnesses import is_exact, objective_range, witness
from pyomo_revconvex import UnsupportedModelError
from pyomo_revconvex.arrays import Floats

VERDICTS = ("right", "unconfirmed", "refused", "unfinished", "error", "wrong", "crash")
# An "unconfirmed" answer passed every check, but no reference agrees with it.
# An "unfinished" run has reached a limit, and an "error" is the status of numerical trouble.
SOLVED, FAULTS = VERDICTS[:2], VERDICTS[-2:]

_STATUSES = {
    "convergenceCriteriaSatisfied": "optimal",
    "provenInfeasible": "infeasible",
    "unbounded": "unbounded",
}
# The solver's defaults.
_REL_GAP, _ABS_GAP = 1e-4, 1e-6
# By so much of a feasible point's value, or of 1, may a bound pass it.
_BOUND_ROOM = 1e-6
# A point that misses its rows by less gains nothing that this room does not cover.
_SLIGHT_MISS = 1e-9


class Judgement(NamedTuple):
    verdict: str
    detail: str = ""
    rank: int | None = None


class Answer(NamedTuple):
    """What a solver says. `status` is None if it proved nothing; its point is in the model."""

    status: str | None
    objective: float | None = None
    bound: float | None = None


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
    status, info = _STATUSES.get(results.termination_condition.name), results.extra_info
    answer = Answer(status, results.incumbent_objective, results.objective_bound)
    verdict, detail, _ = assess(case, written, known, answer)
    if verdict == "unfinished":
        detail = info.message
        verdict = "error" if results.termination_condition.name == "error" else verdict
    return Judgement(verdict, detail and f"{info.method}: {detail}", info.rank)


def assess(case: Case, written: Written, known: Reference, answer: Answer) -> Judgement:
    fault = "" if answer.objective is None else point_fault(case, written, answer.objective)
    if fault := fault or _claim_fault(written, known, answer):
        return Judgement("wrong", fault)
    if not answer.status:
        return Judgement("unfinished")
    if answer.status == known.status != "optimal":
        return Judgement("right")
    detail = f"{answer.status} at {answer.objective}, factor {written.factor}, but {known}"
    if answer.status != "optimal":
        return Judgement("unconfirmed", detail)
    gain = known.optimum - answer.objective / written.factor
    room = 10 * max(_REL_GAP, _REL_GAP * abs(known.optimum), _ABS_GAP / abs(written.factor))
    if known.status == "optimal" and abs(gain) <= room:
        return Judgement("right")
    # A point may beat an exact reference by using the tolerance, but only as that is documented.
    is_better = known.source != "SCIP" and (known.status == "infeasible" or gain > 0)
    if is_better and (overuse := overused_row(written)):
        return Judgement("wrong", f"{detail}; {overuse}")
    return Judgement("unconfirmed", detail)


def _claim_fault(written: Written, known: Reference, answer: Answer) -> str:
    status, objective, bound = answer
    if status == "unbounded":
        return f"unbounded, but {known}" if known.status in ("optimal", "infeasible") else ""
    if status == "optimal":
        if objective is None or bound is None:
            return "optimal without a point or a bound"
        if abs(objective - bound) > 1.01 * max(_ABS_GAP, _REL_GAP * abs(objective)):
            return f"optimal at {objective} with the bound {bound}"
    if status == "infeasible":
        claim, least = "infeasible", math.inf
    else:
        least = -math.inf if bound is None else bound / written.factor
        claim = f"the bound is {least}"
    if known.status == "unbounded":
        return f"{claim}, but {known}" if least > -math.inf else ""
    if known.source == BY_PYOMO:
        # A point that uses the tolerance may gain from it, though not as much as the gap.
        room = _REL_GAP if known.violation > _SLIGHT_MISS else _BOUND_ROOM
        is_refuted = known.status == "optimal" and _passes(least, known.value, room)
        return f"{claim}, but Pyomo accepts a point; {known}" if is_refuted else ""
    for value, point in known.points:
        sure = _confirmed_value(written, point, answer) if _passes(least, value) else math.inf
        if _passes(least, sure):
            return f"{claim}, but a feasible point has {sure}; {known}"
    return ""


def _passes(bound: float, value: float, room: float = _BOUND_ROOM) -> bool:
    return bound > value + room * max(1.0, abs(value))


def _confirmed_value(written: Written, point: Floats, answer: Answer) -> float:
    """Return the case's objective at a feasible point near this one, if there is any."""
    values = witness(written, point)
    if values is None:
        return math.inf
    # A respelling may round a point away and leave others. The bound is then about those.
    may_be_lost = written.may_round_rows and not is_exact(written, values)
    has_point = answer.objective is not None
    if may_be_lost and has_point and is_exact(written, witness(written, written.point())):
        return math.inf
    return max(end / written.factor for end in objective_range(written, values))
