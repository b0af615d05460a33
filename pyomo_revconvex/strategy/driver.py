"""Running methods and turning the way they end into a status."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.problem import Problem, Structure
from pyomo_revconvex.run import Clock, InapplicableError, Outcome, Settings, Status, Stop
from pyomo_revconvex.search.image.oracles import ExhaustedError
from pyomo_revconvex.search.state import Search
from pyomo_revconvex.strategy.catalogue import METHODS
from pyomo_revconvex.strategy.choice import Choice, plan
from pyomo_revconvex.strategy.convex import solve_convex

_GIVING_UP = (Status.VERTEX_LIMIT, Status.NUMERICAL_TROUBLE)


def solve(
    structure: Structure,
    method: str | None,
    settings: Settings,
    clock: Clock,
    start: Floats | None = None,
) -> Outcome:
    """Run one method, or those that suit the structure. Raises InapplicableError to refuse."""
    search = Search(structure, settings, clock)
    try:
        # Infinite ends of ranges and values outside a domain are routine, and are tested for.
        with np.errstate(all="ignore"):
            if start is not None:
                search.offer(np.nan_to_num(start, posinf=0.0, neginf=0.0), last_resort=True)
            search.check_limits()
            _close_gap(search, method)
    except Stop as stop:
        if stop.status is Status.UNBOUNDED or not (search.is_finished and search.point is not None):
            return search.outcome(stop.status, str(stop))
    except KeyboardInterrupt:
        return search.outcome(Status.INTERRUPTED, "The solve was interrupted.")
    if search.point is None:
        return search.outcome(Status.INFEASIBLE, "No point satisfies all rows.")
    return search.outcome(Status.OPTIMAL, "The optimum is proved to within the gap.")


def _close_gap(search: Search, method: str | None) -> None:
    lifted = search.structure.lifted
    if isinstance(lifted, Problem) and not (lifted.nonconvex or lifted.either_or):
        kind = "convex" if lifted.convex else "linear"
        search.begin(kind, f"the model is {kind}")
        with _may_give_up():
            solve_convex(search, lifted)
        if not search.is_finished:
            METHODS["boxes"].run(search)
            search.exhaust()
        return
    *earlier, last = [Choice(method, "it was asked for")] if method else plan(search.structure)
    for choice in earlier:
        with _may_give_up():
            _run(search, choice)
        if search.is_finished:
            return
    _run(search, last)


def _run(search: Search, choice: Choice) -> None:
    search.begin(*choice)
    with suppress(ExhaustedError):
        METHODS[choice.method].run(search)
    search.exhaust()


@contextmanager
def _may_give_up() -> Iterator[None]:
    """Let the next method go on with the incumbent and bound that this one leaves."""
    try:
        yield
    except InapplicableError:
        pass
    except Stop as stop:
        if stop.status not in _GIVING_UP:
            raise
