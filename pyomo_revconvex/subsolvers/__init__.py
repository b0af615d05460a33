"""Linear and convex subproblems: the only code that touches HiGHS and Clarabel.

In: a `Problem`, and changes to its costs, bounds and rows, all in the caller's units. Out: a
`Solution` whose bound is checked by `safe_bound.py`. It imports those solvers, `tighten` and below.
"""

from pyomo_revconvex.subsolvers.blocks.dantzig_wolfe import Decomposition, linking_rows
from pyomo_revconvex.subsolvers.blocks.executors import ClientHandle, block_executor
from pyomo_revconvex.subsolvers.blocks.splitting import Block, split_into_blocks
from pyomo_revconvex.subsolvers.conic.backend import suits_conic_solver
from pyomo_revconvex.subsolvers.convex_program import ConvexProgram
from pyomo_revconvex.subsolvers.highs import check_highs_options, highs_release_fault, own_threads
from pyomo_revconvex.subsolvers.linear_program import LinearProgram
from pyomo_revconvex.subsolvers.milp.mip import Mip, MipGoal, MipStart
from pyomo_revconvex.subsolvers.milp.mip_model import suits_mip_solver
from pyomo_revconvex.subsolvers.support import IntegerSupport, SupportProgram
from pyomo_revconvex.subsolvers.tangents import grouped

__all__ = [
    "Block",
    "ClientHandle",
    "ConvexProgram",
    "Decomposition",
    "IntegerSupport",
    "LinearProgram",
    "Mip",
    "MipGoal",
    "MipStart",
    "SupportProgram",
    "block_executor",
    "check_highs_options",
    "grouped",
    "highs_release_fault",
    "linking_rows",
    "own_threads",
    "split_into_blocks",
    "suits_conic_solver",
    "suits_mip_solver",
]
