"""Finding points of a model with open ranges, inside ever larger finite boxes.

The cost of a point may close the ranges, or a ray from it may prove the model unbounded.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from pyomo_revconvex import parameters
from pyomo_revconvex.algorithms.spatial.lifted import LiftedRelaxation
from pyomo_revconvex.algorithms.spatial.root import RootNode
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.core.tree import Tree
from pyomo_revconvex.heuristics.rays import stop_if_unbounded
from pyomo_revconvex.heuristics.scheduler import HeuristicScheduler
from pyomo_revconvex.run import suppress_trouble

_RADII = [0.0, *(10.0**power for power in (0, 1, 3, 6, 9, 12, 15))]


def close_ranges(search: Search, root: RootNode, heuristics: HeuristicScheduler) -> Iterator[float]:
    """Try larger boxes until the root is finite or they gain nothing; yield the root's bound."""
    stop_if_unbounded(search, root.problem)
    for radius in _RADII:
        had_point, cutoff = search.point is not None, root.cutoff
        for _ in _search_finite_box(search, root, heuristics, radius):
            yield root.bound
        if search.cutoff < cutoff:
            stop_if_unbounded(search, root.problem)
            yield from root.steps()
            if root.is_exhausted or not root.has_open_range:
                return
        elif had_point and radius > 1:
            return


def look_far_out(search: Search, root: RootNode, heuristics: HeuristicScheduler) -> None:
    """End the search if the objective begins to fall without limit only in a very wide box."""
    stop_if_unbounded(search, root.problem)
    for radius in _RADII[3:]:
        cutoff = search.cutoff
        deque(_search_finite_box(search, root, heuristics, radius), maxlen=0)
        if search.cutoff < cutoff:
            stop_if_unbounded(search, root.problem)


def _search_finite_box(
    search: Search, root: RootNode, heuristics: HeuristicScheduler, radius: float
) -> Iterator[float]:
    problem, count = root.problem, root.problem.variable_count
    lower, upper = root.lower.copy(), root.upper.copy()
    centre = np.clip(0.0, lower, upper)[:count]
    reach = np.ceil(radius * np.maximum(np.abs(centre), 1.0))
    lower[:count] = np.where(np.isinf(lower[:count]), centre - reach, lower[:count])
    upper[:count] = np.where(np.isinf(upper[:count]), centre + reach, upper[:count])
    # If the box is not enough, a function has a pole at the edge of it.
    off_poles = lower.copy()
    for column in root.arguments.tolist():
        if column < count and lower[column] == 0 and not problem.integer[column]:
            off_poles[column] = min(1 / (2 + radius), upper[column])
    for ends in (lower, off_poles):
        part = RootNode(search, problem.within(ends, upper), is_partial=True)
        with suppress_trouble():
            yield from part.steps()
            if part.is_exhausted:
                return
            if not part.has_open_range or ends is off_poles:
                tree = Tree(search, LiftedRelaxation(search, part, heuristics))
                cutoff, nodes = search.cutoff, parameters.FINITE_BOX_NODES
                for _ in range(nodes if search.point is None else nodes // 20):
                    if not tree.step() or search.cutoff < cutoff == math.inf:
                        break
                    yield tree.bound
                return
