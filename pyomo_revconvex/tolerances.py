"""Every tolerance of the solver, each with its reason.

A *share* is relative to the size of the numbers that it is compared with. A *unit* is what one
of a column means to HiGHS, which sees every column and row scaled. Nothing here depends on the
units of the user's model, except where the user's own absolute gap or the floor of a row's size
comes in.
"""

# ---- What the user may set ----

# The defaults of the options `rel_gap`, `abs_gap` and `feasibility_tol`: those of most solvers.
DEFAULT_REL_GAP = 1e-4
DEFAULT_ABS_GAP = 1e-6
DEFAULT_FEASIBILITY = 1e-6

# ---- Floating point ----

# Two numbers that differ by this share differ in their last bit.
LAST_BIT = 4e-16
# The error of a few operations, as a share of their terms.
LAST_DIGITS = 1e-15
# What is left of a sum whose terms cancel, as a share of them.
CANCELLED = 2e-14
# The error of a long computation, such as a linear solve. Results are padded by this share.
ROUNDING = 1e-13
# Stands in for zero under a division or a logarithm.
TINY = 1e-300
# Stands in for infinity where that value is reserved or would give NaN.
VAST = 1e300

# ---- The gate ----

# A bound that is short of the LP's value by this share is as good as any: no gap is smaller.
LP_ACCURACY = 1e-9
# What a proof of emptiness gives for rounding, on top of the user's tolerance on a row.
EMPTINESS_MARGIN = 1e-14

# ---- HiGHS ----

# Its primal and dual tolerance on the scaled LP; below this it stops converging.
HIGHS_TOLERANCE = 1e-9
# Its primal tolerance where a run at the usual one decides nothing.
HIGHS_RETRY_TOLERANCE = 1e-7
# The absolute tolerance of its MIP solver, on rows, on integers and on the objective.
HIGHS_MIP_TOLERANCE = 1e-6
# It drops matrix entries up to this size, and accepts no smaller setting.
HIGHS_SMALLEST_ENTRY = 1e-12
# It rejects entries from 1e15 up. Rows are scaled to stay well under that.
HIGHS_LARGEST_ENTRY = 1e11
# It reads anything from 1e20 up as infinite.
HIGHS_LARGEST_NUMBER = 1e19
# A scaled entry or cost of this size is seen clearly through its tolerances.
HIGHS_VISIBLE = 1e-5
# With larger costs, the rounding of its duals swamps its tolerance. The first is for any cost,
# the second for one whose small entries have been shown to matter.
HIGHS_LARGEST_COST = 1e8
HIGHS_LARGEST_MAGNIFIED_COST = 1e13

# ---- Scaling ----

# Scaled values up to this leave enough digits under them for the tolerance of HiGHS.
COMFORTABLE_VALUE = 2.0**16
# From here on rounding reaches that tolerance, and the units are chosen anew.
LARGEST_SCALED_VALUE = 2.0**22
# A column that is given a new unit gets about this value, which leaves room in both directions.
REFITTED_VALUE = 2.0**10
# Units stay between these, so that their products stay far from underflow and overflow.
SMALLEST_UNIT, LARGEST_UNIT = 1e-30, 1e100
# A column is solved for in a row only if its entry is this share of the largest. A smaller pivot
# would magnify the tolerance too much.
SMALLEST_PIVOT = 1e-3
# The coefficients of a row that is set between these two can be scaled without overflow.
SMALLEST_ROW, LARGEST_ROW = 1e-200, 1e200

# ---- MILPs ----

# The most by which an integer's coefficient may exceed the continuous ones of its row, in their
# units, for the MIP solver of HiGHS to be believed. False optima were seen from 1e10 on.
LARGEST_BIG_M = 1e9
# The largest scaled cost that it is given. A larger one would leave no digits for the gap.
HIGHS_LARGEST_MIP_COST = 1e10
# The gap to aim for where a MILP's cost is zero and no absolute gap is given.
SMALLEST_MIP_GAP = 1e-10

# ---- Tangents ----

# A tangent that is steeper, in scaled units, is taken nearer to the middle of the domain.
STEEP_TANGENT = 1e6
# A term that is missed by this share of its unit is as exact as HiGHS can make it.
CUT_RESOLUTION = 4e-9
# The accuracy of cuts that only have to make a relaxation bounded.
ROUGH_CUTS = 1e-2

# ---- Boxes ----

# The share of its terms by which any row gives way when it is used to shrink a box.
PROPAGATION_PADDING = 1e-12
# A column's unit is at least this share of its natural one: a narrower range is rounding error.
MOST_MAGNIFIED = 1e-4
# A derived bound from here up is not set: its powers would overflow.
USELESS_BOUND = 1e60
# A range that is still open this far out is not split further.
FARTHEST = 1e15
# A range is not split once it is this share of its ends, or of the second number if they are less.
NARROWEST_BOX, SMALLEST_BOX = 1e-11, 1e-20

# ---- Rays ----

# A ray runs along a row if its terms there cancel to this share: the rounding of the data itself,
# as between 0.3 and 3 * 0.1. Over an endless way, any more would add up.
PARALLEL = 1e-15
# A component of a direction, whose largest is 1, that is first tried as zero.
RAY_NOISE = 1e-11

# ---- Reading ----

# By the convention of LP solvers, a bound from here up is no bound.
NO_BOUND = 1e20
# An integer's bound that is this close to a whole number was meant to be that number.
WHOLE_BOUND = 1e-9
# A variable is often fixed at what an earlier solve left: this share beyond its bound, or this far
# from a whole number.
FIXING_SLACK, FIXED_INTEGER_SLACK = 1e-6, 1e-4
# A smaller constant of a row loses no digit that an LP could see.
HARMLESS_CONSTANT = 1e6
# A row is rewritten if a big-M takes more than this share off its constant.
LEAST_LOST_SHARE = 1e-10
# A smaller constant of an objective can cancel without the LP's error reaching the default gap.
HARMLESS_OBJECTIVE_CONSTANT = 1e2
# Squares are completed if that leaves no more than this share of the objective's constant.
MUCH_SMALLER = 1e-2
