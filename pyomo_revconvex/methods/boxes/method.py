"""The entry point of `boxes`."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

from pyomo_revconvex.methods.boxes.general import general_steps
from pyomo_revconvex.methods.boxes.separable import is_separable, separable_steps
from pyomo_revconvex.run import InapplicableError, suppress_trouble
from pyomo_revconvex.search.pool import Pool
from pyomo_revconvex.search.state import Search


def boxes(search: Search) -> None:
    """Minimise any lifted problem, branching only on nonconvex arguments and on integers.

    1. Relax each nonconvex term over the box: a secant for a concave function, McCormick's
       envelope for a product. Convex terms are tangent cuts.
    2. Shrink the box to what could still beat the incumbent, and solve the LP.
    3. Split the box where the relaxation errs most; a function with an inflection, there.

    Where the only nonconvex terms are concave costs of single forms, the secants go into the LP's
    cost, and the duals of every LP shrink all later boxes.
    """
    deque(box_steps(search), maxlen=0)


def box_steps(search: Search, pool: Pool | None = None) -> Iterator[float]:
    """Run `boxes`, and yield its bound after each node. It shares planes through the pool."""
    problem = search.structure.lifted
    if isinstance(problem, InapplicableError):
        raise problem
    if is_separable(problem):
        with suppress_trouble():
            yield from separable_steps(search, problem, pool)
    if not search.is_finished:
        yield from general_steps(search, problem)
