"""Both bounds in the user's sense; the layers below always minimise."""

from __future__ import annotations

from typing import NamedTuple

from pyomo_revconvex.run import Progress


class Bounds(NamedTuple):
    """Where the optimum was known to lie after one iteration. A missing bound is infinite."""

    iteration: int
    seconds: float
    lower_bound: float
    upper_bound: float
    subproblems: int
    method: str


def in_user_sense(value: float, sense: int) -> float:
    """Return a value of the minimised objective as a value of the user's objective."""
    # Adding zero turns -0.0 into 0.0.
    return sense * float(value) + 0.0


def bounds_of(progress: Progress, sense: int) -> Bounds:
    """Return the state of a minimisation as bounds on the user's objective."""
    bound = in_user_sense(progress.bound, sense)
    incumbent = in_user_sense(progress.incumbent, sense)
    lower, upper = (bound, incumbent) if sense > 0 else (incumbent, bound)
    return Bounds(
        progress.iteration, progress.seconds, lower, upper, progress.subproblems, progress.method
    )
