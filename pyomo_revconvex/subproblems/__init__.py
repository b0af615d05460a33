"""Linear and convex subproblems: the only code that touches HiGHS and Clarabel.

In: a `Problem`, and changes to its costs, bounds and rows, all in the caller's units. Out: a
`Solution` that has passed the gate (`gate.py`). It imports those solvers, `problem` and all below.
"""

from pyomo_revconvex.subproblems.blocks import Block, split_into_blocks
from pyomo_revconvex.subproblems.cuts import grouped
from pyomo_revconvex.subproblems.decomposition import Decomposition, linking_rows
from pyomo_revconvex.subproblems.highs import (
    Effort,
    TooSlowError,
    check_highs_options,
    highs_release_fault,
    lp_work,
    own_threads,
)
from pyomo_revconvex.subproblems.linear import Basis, LinearProgram
from pyomo_revconvex.subproblems.mip import Mip, MipGoal, MipStart
from pyomo_revconvex.subproblems.mip_model import suits_mip_solver
from pyomo_revconvex.subproblems.pacing import suits_oracle
from pyomo_revconvex.subproblems.propagation import RowPropagator
from pyomo_revconvex.subproblems.region import Region
from pyomo_revconvex.subproblems.scaling import natural_units
from pyomo_revconvex.subproblems.solution import Solution, Verdict
from pyomo_revconvex.subproblems.support import IntegerSupport, SupportProgram

__all__ = [
    "Basis",
    "Block",
    "Decomposition",
    "Effort",
    "IntegerSupport",
    "LinearProgram",
    "Mip",
    "MipGoal",
    "MipStart",
    "Region",
    "RowPropagator",
    "Solution",
    "SupportProgram",
    "TooSlowError",
    "Verdict",
    "check_highs_options",
    "grouped",
    "highs_release_fault",
    "linking_rows",
    "lp_work",
    "natural_units",
    "own_threads",
    "split_into_blocks",
    "suits_mip_solver",
    "suits_oracle",
]
