"""The algorithm `cuts`: branch and cut for many concave costs."""

from __future__ import annotations

import math
from collections.abc import Generator
from functools import partial

import numpy as np

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.algorithms.flows.commodities import with_split_flows
from pyomo_revconvex.algorithms.spatial.algorithm import Boxes
from pyomo_revconvex.algorithms.spatial.root import RootNode
from pyomo_revconvex.algorithms.spatial.secant import is_separable
from pyomo_revconvex.algorithms.spatial.separators.sums import find_sums
from pyomo_revconvex.core.algorithm import Running, Steps
from pyomo_revconvex.core.solution import Verdict
from pyomo_revconvex.problem import Problem, Structure
from pyomo_revconvex.run import InapplicableError, suppress_trouble
from pyomo_revconvex.subsolvers import ConvexProgram
from pyomo_revconvex.tighten.obbt import ObbtRule, in_mixed_order, obbt


class Cuts(Boxes):
    """The tree of `boxes`, with its work put into cuts and not into shrinking the box.

    1. Unless the terms have long sums already, split the flow of each network by source or by
       sink, so that an arc's flow becomes a sum.
    2. Add polymatroid cuts for the concave terms of sums, for as long as the bound rises.
    3. Branch, and go on cutting in each node. The LP with cuts does OBBT only on open ranges.

    In a portfolio it gives up if the cuts of the root gain little and `boxes` can use the secant
    relaxation, whose LPs are far quicker.
    """

    name, summary = "cuts", "branch and cut"

    @staticmethod
    def suits(structure: Structure) -> bool:
        """Return whether the rank is high, and most terms have sums or can be given them."""
        problem = structure.lifted
        is_low = structure.rank <= parameters.MOST_VERTEX_DIMENSIONS
        if is_low or not isinstance(problem, Problem) or not problem.concave_curves:
            return False
        return _has_sums(problem, 1) or _has_sums(with_split_flows(problem), 1)

    def run(self) -> Steps:
        problem = self.search.structure.lifted
        assert isinstance(problem, Problem)
        # Where the rows only nearly hold, the split rows would magnify what they miss.
        if tighter := (yield from self._with_capacities(problem)):
            is_fine = _has_sums(tighter, parameters.ENOUGH_SUMMANDS)
            problem = tighter if is_fine else with_split_flows(tighter)
        return (yield from self.search_lifted(RootNode(self.search, problem, prefers_cuts=True)))

    def _with_capacities(self, problem: Problem) -> Generator[Running, None, Problem | None]:
        """Lower the upper bounds of concave terms' arguments by OBBT, while that gains.

        It runs on the model's own LP, where it is cheap. FBBT misses a limit that a row puts on
        a whole sum, and the cuts depend much on it. Return None if the rows do not hold exactly.
        """
        region = ConvexProgram(problem, self.search.context)
        box = problem.lower.copy(), problem.upper.copy()
        columns = list(dict.fromkeys(problem.nonconvex[n].args[0] for n in problem.concave_curves))
        sides = [(column, -1) for column in in_mixed_order(columns)]
        maximize = partial(region.extreme, rounds=2)
        rule = ObbtRule(misses=parameters.MOST_OBBT_MISSES, shrinkage=parameters.SMALL_SUMMAND)
        with suppress_trouble():
            for _, solution in obbt(maximize, sides, box, tolerances.LP_ACCURACY, rule=rule):
                if solution.verdict is Verdict.INFEASIBLE or solution.row_relaxation:
                    return None
                yield Running(math.inf)
        return problem.within(*box)

    def check_root(self, root: RootNode) -> None:
        gained, left = root.bound - root.first_bound, self.search.cutoff - root.bound
        has_rival = Boxes.name in self.shared.names and is_separable(root.problem)
        if has_rival and gained < parameters.LEAST_ROOT_GAIN * left < math.inf:
            raise InapplicableError("its cuts close little of the gap", "use polyannex.boxes")


def _has_sums(problem: Problem, length: int) -> bool:
    """Return whether the arguments of most terms are at least a sum of so many summands."""
    sums = find_sums(problem)
    # A sum that only limits an argument from above is a shared budget, whose cuts gain little.
    is_filling = (sums.targets < len(problem.cost)) & (np.diff(sums.weights.indptr) >= length)
    return 2 * len(set(sums.terms[is_filling].tolist())) > len(problem.nonconvex)
