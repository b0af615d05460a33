"""Running methods and turning the way they end into a status."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from pyomo_revconvex.algorithms.convex import solve_convex
from pyomo_revconvex.algorithms.image.image import ExhaustedError
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.core.warm_start import WarmStart
from pyomo_revconvex.portfolio.members import members
from pyomo_revconvex.portfolio.registry import METHODS
from pyomo_revconvex.portfolio.scheduler import run_portfolio
from pyomo_revconvex.portfolio.selection import ASKED_FOR, Choice, Way, plan, ways_of
from pyomo_revconvex.problem import Problem, Structure
from pyomo_revconvex.run import (
    Clock,
    FalseBoundError,
    InapplicableError,
    Outcome,
    Settings,
    Status,
    Stop,
    suppress_trouble,
)


def solve(
    structure: Structure,
    method: str | None,
    settings: Settings,
    clock: Clock,
    start: Floats | None = None,
    warm_start: WarmStart | None = None,
) -> Outcome:
    """Run one method, or those that suit the structure. Raises InapplicableError to refuse."""
    if warm_start is not None and not warm_start.is_blank:
        with suppress(InapplicableError):
            outcome = _run(Search(structure, settings, clock, warm_start), method, start)
            if outcome.status is not Status.NUMERICAL_TROUBLE:
                return outcome
        # A warm start takes another course, and must not fail where a fresh solve would not.
        warm_start.forget()
    return _run(Search(structure, settings, clock, warm_start), method, start)


def _run(search: Search, method: str | None, start: Floats | None) -> Outcome:
    try:
        # Infinite ends of ranges and values outside a domain are routine, and are tested for.
        with np.errstate(all="ignore"):
            if start is not None:
                search.offer(np.nan_to_num(start, posinf=0.0, neginf=0.0), last_resort=True)
            if search.warm_start is not None and search.warm_start.point is not None:
                search.offer(np.nan_to_num(search.warm_start.point))
            search.check_limits()
            _close_gap(search, method)
    except Stop as stop:
        if search.is_refuted:
            search.retract()
        if stop.status is Status.UNBOUNDED or not (search.is_finished and search.point is not None):
            return search.outcome(stop.status, str(stop))
    except KeyboardInterrupt:
        return search.outcome(Status.INTERRUPTED, "The solve was interrupted.")
    if search.point is None:
        return search.outcome(Status.INFEASIBLE, "No point satisfies all rows.")
    return search.outcome(Status.OPTIMAL, "The optimum is proved to within the gap.")


def _close_gap(search: Search, method: str | None) -> None:
    lifted = search.structure.lifted
    try:
        _search_with_fallback(search, method)
        if search.is_refuted:
            raise FalseBoundError
    except FalseBoundError:
        search.retract()
        if not isinstance(lifted, Problem) or method not in (None, "boxes"):
            raise
        search.begin("boxes", "a point has refuted a bound of the MIP solver")
        METHODS["boxes"].run(search)
    search.exhaust()


def _search_with_fallback(search: Search, method: str | None) -> None:
    """The vertices that tangents give are exact where an interior point is only close."""
    try:
        _search(search, method)
    except Stop as stop:
        has_failed = (
            stop.status is Status.NUMERICAL_TROUBLE and search.context.numerics.has_used_conic
        )
        if not has_failed or isinstance(stop, FalseBoundError):
            raise
        search.context.numerics.allows_conic = False
        _search(search, method)


def _search(search: Search, method: str | None) -> None:
    structure = search.structure
    lifted = structure.lifted
    if isinstance(lifted, Problem) and not (lifted.nonconvex or lifted.either_or):
        kind = "convex" if lifted.convex else "linear"
        search.begin(kind, f"the model is {kind}")
        with suppress_trouble():
            solve_convex(search, lifted)
        if not search.is_finished:
            ways = [Way.BOXES] + [Way.PIECES] * bool(lifted.convex and lifted.integer.any())
            run_portfolio(
                search, members(search, [Choice(way, search.reason, kind) for way in ways])
            )
    elif method is None:
        run_portfolio(search, members(search, plan(structure)))
    elif choices := ways_of(method, structure):
        run_portfolio(search, members(search, choices))
    else:
        search.begin(method, ASKED_FOR)
        with suppress(ExhaustedError):
            METHODS[method].run(search)
