"""Branch and bound on boxes of the nonconvex forms; `method.py` states the steps.

In: a `Search` whose model has a lifted view. Out: points and bounds. `separable.py` takes sums of
concave costs, and `general.py`, with `solver.py`, all else; `refining.py` searches the same boxes
in one MILP. It imports `search` and `subproblems`.
"""

from pyomo_revconvex.algorithms.spatial.algorithm import Boxes, boxes
from pyomo_revconvex.algorithms.spatial.open_ranges import try_own_tree
from pyomo_revconvex.algorithms.spatial.secant import is_decomposable, is_separable

__all__ = ["Boxes", "boxes", "is_decomposable", "is_separable", "try_own_tree"]
