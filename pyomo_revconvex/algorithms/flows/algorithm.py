"""The algorithm `cuts`: branch and cut for many concave costs."""

from __future__ import annotations

from pyomo_revconvex.algorithms.flows.commodities import with_split_flows
from pyomo_revconvex.algorithms.spatial.algorithm import Boxes
from pyomo_revconvex.algorithms.spatial.root import RootNode
from pyomo_revconvex.core.algorithm import Steps
from pyomo_revconvex.problem import Problem


class Cuts(Boxes):
    """The tree of `boxes`, with its work put into cuts and not into shrinking the box.

    1. Split the flow of each network by source or by sink, so that an arc's flow becomes a sum.
    2. Add polymatroid cuts for the concave terms of sums, for as long as the bound rises.
    3. Branch, and go on cutting in each node. There is no OBBT, unless a range is open.
    """

    name, summary = "cuts", "branch and cut"

    def run(self) -> Steps:
        problem = self.search.structure.lifted
        assert isinstance(problem, Problem)
        root = RootNode(self.search, with_split_flows(problem), prefers_cuts=True)
        return (yield from self.search_lifted(root))
