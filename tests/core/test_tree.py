"""Node selection in branch and bound."""

import numpy as np

from pyomo_revconvex.core.state import Search
from pyomo_revconvex.core.tree import Tree
from pyomo_revconvex.detect import detect
from pyomo_revconvex.run import Clock, Settings
from support import plane


def test_an_endless_subtree_with_a_flat_bound_does_not_starve_an_older_node():
    structure = detect(plane(lambda x, y: x + y), Settings(), Clock()).structure
    search, seen = Search(structure, Settings(), Clock()), []
    assert search.offer(np.ones(2))

    def expand(node, inherited):
        seen.append(node)
        if node == "root":
            return 0.0, [1, "old"]
        # Each dive ends after a few nodes, and leaves siblings that are as good as any.
        return (np.inf, []) if node == "old" or node % 4 == 0 else (0.0, [node + 1, node + 2])

    tree = Tree(search, "root", expand)
    for _ in range(20):
        tree.step()
    assert "old" in seen
