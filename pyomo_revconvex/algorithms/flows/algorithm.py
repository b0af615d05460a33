"""The algorithm `cuts`: branch and cut for many concave costs."""

from __future__ import annotations

import math

from pyomo_revconvex import parameters
from pyomo_revconvex.algorithms.flows.commodities import with_split_flows
from pyomo_revconvex.algorithms.spatial.algorithm import Boxes
from pyomo_revconvex.algorithms.spatial.root import RootNode
from pyomo_revconvex.algorithms.spatial.sums import find_sums
from pyomo_revconvex.core.algorithm import Steps
from pyomo_revconvex.problem import Problem, Structure
from pyomo_revconvex.run import InapplicableError


class Cuts(Boxes):
    """The tree of `boxes`, with its work put into cuts and not into shrinking the box.

    1. Split the flow of each network by source or by sink, so that an arc's flow becomes a sum.
    2. Add polymatroid cuts for the concave terms of sums, for as long as the bound rises.
    3. Branch, and go on cutting in each node. There is no OBBT, unless a range is open.

    In a portfolio it gives up if the cuts of the root gain little, as `boxes` is then better.
    """

    name, summary = "cuts", "branch and cut"

    @staticmethod
    def suits(structure: Structure) -> bool:
        """Return whether the rank is high, and most terms have sums or can be given them."""
        problem = structure.lifted
        is_low = structure.rank <= parameters.MOST_VERTEX_DIMENSIONS
        if is_low or not isinstance(problem, Problem) or not problem.concave_curves:
            return False
        sums = find_sums(problem := with_split_flows(problem))
        # A sum that only limits an argument from above is a shared budget, whose cuts gain little.
        is_filling = sums.targets < len(problem.cost)
        return 2 * len(set(sums.terms[is_filling].tolist())) > len(problem.nonconvex)

    def run(self) -> Steps:
        problem = self.search.structure.lifted
        assert isinstance(problem, Problem)
        root = RootNode(self.search, with_split_flows(problem), prefers_cuts=True)
        return (yield from self.search_lifted(root))

    def check_root(self, root: RootNode) -> None:
        gained, left = root.bound - root.first_bound, self.search.cutoff - root.bound
        if (
            Boxes.name in self.shared.names
            and gained < parameters.LEAST_ROOT_GAIN * left < math.inf
        ):
            raise InapplicableError("its cuts close little of the gap", "use polyannex.boxes")
