"""The entry point of `boxes`."""

from __future__ import annotations

from collections import deque
from collections.abc import Generator, Iterator
from functools import cached_property

from pyomo_revconvex.algorithms.piecewise.algorithm import PiecewiseMilp
from pyomo_revconvex.algorithms.spatial.lifted import BoxSolver
from pyomo_revconvex.algorithms.spatial.open_ranges import general_steps
from pyomo_revconvex.algorithms.spatial.secant import is_separable, separable_steps
from pyomo_revconvex.core.cuts import CutPool
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.heuristics.milp_start import with_first_point
from pyomo_revconvex.heuristics.multistart import with_multistart
from pyomo_revconvex.run import InapplicableError, suppress_trouble


def boxes(search: Search) -> None:
    """Minimise any lifted problem, branching only on nonconvex arguments and on integers.

    1. Relax each nonconvex term over the box: a secant for a concave function, McCormick's
       envelope for a product. Convex terms are tangent cuts.
    2. Shrink the box to what could still beat the incumbent, and solve the LP.
    3. Split the box where the relaxation errs most; a function with an inflection, there.

    Where the only nonconvex terms are concave costs of single forms, the secants go into the LP's
    cost, and the duals of every LP shrink all later boxes.
    """
    deque(Boxes(search).tree_steps(), maxlen=0)


class Boxes:
    """The two ways of searching boxes. Each yields its bound after every step."""

    def __init__(self, search: Search) -> None:
        problem = search.structure.lifted
        if isinstance(problem, InapplicableError):
            raise problem
        self._search, self._problem = search, problem

    @cached_property
    def _solver(self) -> BoxSolver:
        return BoxSolver(self._search, self._problem)

    def tree_steps(self, pool: CutPool | None = None) -> Iterator[float]:
        """Solve an LP for each box. Planes are shared through the pool."""
        if is_separable(self._problem):
            with suppress_trouble():
                yield from separable_steps(self._search, self._problem, pool)
        if not self._search.is_finished:
            steps = general_steps(self._search, self._solver)
            if self._problem.integer.any():
                steps = with_first_point(self._search, self._problem, steps)
            box = self._solver.lower, self._solver.upper
            yield from with_multistart(self._search, self._problem, box, steps)

    def mip_steps(self) -> Generator[float, None, None]:
        """Put all boxes into one MILP, and refine them where its solutions lie."""
        return PiecewiseMilp(self._search, self._solver).steps()
