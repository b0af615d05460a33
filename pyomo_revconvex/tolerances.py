"""Every tolerance of the solver, each with its reason.

A *fraction* is relative to the size of the numbers that it is compared with. A *unit* is the scale
of a column: HiGHS sees every column and row scaled. Nothing here depends on the units of the user's
model, except where the user's own absolute gap or the floor of a row's size comes in.
"""

# ---- What the user may set ----

# The defaults of the options `rel_gap`, `abs_gap` and `feasibility_tol`: those of most solvers.
DEFAULT_REL_GAP = 1e-4
DEFAULT_ABS_GAP = 1e-6
DEFAULT_FEASIBILITY = 1e-6

# ---- Floating point ----

# Two numbers that differ by this fraction differ in their last bit.
LAST_BIT = 4e-16
# The error of a few operations, as a fraction of their terms.
LAST_DIGITS = 1e-15
# What is left of a sum whose terms cancel, as a fraction of them.
CANCELLED = 2e-14
# The error of a long computation, such as a linear solve. Results are padded by this fraction.
ROUNDING = 1e-13
# Stands in for zero under a division or a logarithm.
TINY = 1e-300
# Stands in for infinity where that value is reserved or would give NaN.
VAST = 1e300

# ---- Judging a point ----

# Points are held to this fraction of `feasibility_tol`: where two rows touch, a violation of 1e-6
# can gain 1e-3 in the objective.
STRICT_SHARE = 0.02
# Integers and constants are exact, so they add to a row's size only enough to cover rounding.
EXACT_TERM_SHARE = 1e-7
# How much of their size summands that cancel keep, where a point is held to the strict fraction.
CANCELLING_TERM_SHARE = 1e-3
# A row that is missed by no more than this fraction of the floor of its size needs no closer look.
PLAINLY_MET = 1e-10
# A value within this fraction of a unit from a bound, or from zero, is what an LP left of that.
SNAP = 1e-12
# A value within this fraction of a short decimal is returned as that decimal, if it is as good.
TIDY_DISTANCE = 1e-11
# A loss of this fraction of the gap is not worth another step.
NEGLIGIBLE_GAP_SHARE = 1e-3
# A point that misses linear rows by no more than this fraction is repaired before it is dropped.
NEAR_MISS = 1e-3
# Terms that are this many times their sum show the order in which they are added.
MUCH_CANCELLATION = 1e6
# An argument this far outside its function's domain, as a fraction of its terms, is moved to the
# edge.
REPAIRABLE = 1e-7
# Where the edge of the domain is a pole, the argument is put this far inside.
CLEAR_OF_POLE = 1e-10
# Where both sides of a quotient cancel to the first fraction, its value has under seven digits; and
# at the second, so has its slope.
NOISY_QUOTIENT, NOISY_SLOPE = 2e-9, 5e-5
# The step of a one-sided difference quotient: about the root of the rounding unit.
DIFFERENCE_STEP = 1e-7

# ---- Safe bounds ----

# A bound that is short of the LP's value by this fraction is as good as any: no gap is smaller.
LP_ACCURACY = 1e-9
# A bound that is short by this fraction is not worth a closer count of its rounding.
EXACT_BOUND = 1e-12
# What a proof of emptiness allows for rounding, on top of the user's tolerance on a row.
EMPTINESS_MARGIN = 1e-15
# Once a point is known, a region is empty if it misses the rows by this fraction: rows that balance
# in decimals, such as payments to the cent, miss by less.
LEAST_INFEASIBILITY_TOL = 1e-12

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
SMALLEST_UNIT, LARGEST_UNIT = 1e-120, 1e120
# A column is solved for in a row only if its entry is this fraction of the largest. A smaller pivot
# would magnify the tolerance too much.
SMALLEST_PIVOT = 1e-3
# The coefficients of a row that is set between these two can be scaled without overflow.
SMALLEST_ROW, LARGEST_ROW = 1e-200, 1e200

# ---- MILPs ----

# The most by which an integer's coefficient may exceed the continuous ones of its row, in their
# units, for the MIP solver of HiGHS to be believed. False optima were seen from 1e10 on.
LARGEST_BIG_M = 1e9
# The least that it may be beside them: under this fraction, a step of the integer is within that
# solver's tolerance.
FAINTEST_INTEGER = 1e-5
# The largest such excess with which products are stated by binaries. Beyond it, a binary that is
# whole to that solver's tolerance lets a factor of ordinary size through.
LARGEST_OWN_BIG_M = 1e6
# An end of a factor's range that is under this fraction of the other is moved outward in those
# rows, as it would be too faint a coefficient. A wider range states the same product.
FAINTEST_BIG_M = 1e-4
# It takes a smaller scaled entry for zero, or for rounding.
FAINTEST_MIP_ENTRY = 1e-9
# A column gets a unit in which its entries are at least this part of the largest in their rows.
LEAST_MIP_SHARE = 1e-8
# The largest scaled cost that it is given. A larger one would leave no digits for the gap.
HIGHS_LARGEST_MIP_COST = 1e10
# The value of a function is given a unit in which it costs at least this in a scaled MILP.
LEAST_MIP_COST = 1e-3
# The gap to aim for where a MILP's cost is zero and no absolute gap is given.
SMALLEST_MIP_GAP = 1e-10
# A point refutes a MILP's bound only if it is lower by this fraction, beyond the gap.
REFUTING_SHARE = 1e-6
# A point refutes the cut of a MILP only if it violates that by this fraction of the image's extent.
REFUTING_CUT = 1e-4
# A piece of a range is at least this fraction of it, well above that solver's tolerance.
SHORTEST_PIECE = 1e-5

# ---- Tangents ----

# A tangent that is steeper, in scaled units, is taken nearer to the middle of the domain.
STEEP_TANGENT = 1e6
# A term that is missed by this fraction of its unit is as exact as HiGHS can make it.
CUT_RESOLUTION = 4e-9
# The accuracy of cuts that only have to make a relaxation bounded.
ROUGH_CUTS = 1e-2

# ---- Curves and jumps ----

# Where a derivative's sign stays unproved, it may change the one before by only this fraction.
NEGLIGIBLE_CHANGE = 1e-15
# A sign may also stay unproved on a stretch no longer than this fraction of its distance from zero.
SLIVER = 1e-12
# Nearer to zero, powers underflow. A curve's value there stands for its limit.
NEAREST_TO_ZERO = 1e-290
# A value that overflows as written is computed in logarithms, if that gives it to this fraction.
IN_LOGARITHMS = 1e-10
# A 0 / 0 is removed if the divisor comes within this fraction of its range, or of 1, from zero.
NEARLY_VANISHING = 1e-4
# A divisor with an exponential that can be larger is not multiplied into other factors.
VAST_EXPONENTIAL = 1e10
# A curve that comes this near to zero towards an end of its domain has that limit.
SETTLED_AT_ZERO = 1e-18
# Values of a curve that differ by less than this fraction do not contradict its proved stretches.
SAMPLE_NOISE = 1e-8
# A difference of exponents that is so near to a whole number is whole.
WHOLE_EXPONENT = 1e-11
# Beyond this the argument of a periodic function has too few digits after the point.
FARTHEST_ANGLE = 1e9
# Within this logarithm of their ratio, the logarithmic mean of two numbers is taken by its series.
LOG_MEAN_SERIES = 1e-4
# A point on the open side of a jump keeps this fraction of the threshold away from it. That is over
# the strict fraction of the default tolerance, so that no row is bent to get there.
JUMP_MARGIN = 1e-7
# It goes nearer where that margin would cost more than this fraction of the gap, or there is no
# room.
JUMP_GAP_SHARE = 0.05
# Nearer than this fraction of the threshold, it cannot be told from what rounding leaves of a point
# at the jump: limits that are equal in decimals differ by less.
JUMP_RESOLUTION = 2e-12
# A point or a region that is short of a jump by only this fraction of either distance is at it.
JUMP_NOISE_SHARE = 0.3
# Beside nonlinear terms, room of this fraction on an open side may be only their padded ranges.
PADDED_ROOM = 1e-9
# A point owes its side to no bent row if it is this many times as deep as it misses any row.
JUMP_CLEARANCE = 100.0

# ---- The conic solver ----

# What Clarabel is asked for on the scaled program. It may stop short; the safe bound decides.
CONIC_TOLERANCE = 1e-10
# Its point must meet each row to this fraction, which is within the strict fraction of the default.
CONIC_FEASIBILITY = 1e-8
# Its bound may fall short of its point by these fractions of the gap and of the cost's scale.
CONIC_GAP_SHARE, CONIC_ACCURACY = 0.02, 1e-6
# A value within this fraction of a unit from a bound is tried at that bound.
CONIC_SNAP = 1e-7
# Where the cost is not the objective, or other units have not helped, this fraction of its scale
# will do.
CONIC_RESOLUTION = 1e-8
# A second attempt adds this to Clarabel's pivots. With many free columns its own is too little.
CONIC_REGULARISATION = 1e-6
# A norm's cone is widened by this fraction, so that its multipliers have room to be corrected.
NORM_ROOM = 3e-9
# A size that is taken from a point is at least this fraction of the size that it replaces.
LEAST_RESCALING = 1e-4
# A bound that is so many units away magnifies the error of a multiplier too much.
DISTANT_BOUND = 1e2
# Keeps the system that removes this error regular, where its columns depend on each other.
REPAIR_DAMPING = 1e-12

# ---- Prices ----

# A row or bound may have a multiplier if the point is within this fraction of it.
ACTIVE = 1e-8
# A reduced cost counts as zero under this fraction of the sum of its terms.
STATIONARY = 1e-8
# It also counts as zero if moving its column by its whole scale would gain only this fraction of
# the objective.
IDLE_SLOPE = 1e-10
# A kink or jump within this fraction of an argument's scale counts as being at the point.
KINK_WIDTH = 1e-7
# A declared function is smooth if its difference quotients on both sides agree to this fraction.
SMOOTH_QUOTIENTS = 1e-4
# Keeps Newton's scaled system regular along flat directions, and where rows depend on each other.
NEWTON_DAMPING = 1e-12
# The damping where the usual one would hide rows that all but depend on each other.
FAINT_DAMPING = 1e-40
# A dense row of that system is scaled by this, so that it is the pivot only if no other will do.
LATE_PIVOT = 1e-6
# Newton's method ends with a step of this fraction of the scale; the next would be lost in
# rounding.
SETTLED_STEP = 1e-10

# ---- Boxes ----

# A value, or a derived bound, that is this close to a whole number counts as that number.
INTEGRALITY = 1e-6
# An integer is branched on, however near to whole, while its big-M lets this much through.
BIG_M_LEAK = 1e-4
# A polymatroid cut follows a term's chord over this share of its range at each end.
END_CHORD = 1e-4
# The weight of earlier points where they only break ties in the order of its summands.
TIE_BREAK = 1e-6
# The accuracy of the tangents at the root, and at each stage of a node that has not yet branched.
ROOT_CUTS, NODE_CUTS = 1e-4, (1e-3, 1e-5, 0.0)
# The LP is built anew once a lifted column's range, in its units, has left this interval.
STALE_UNITS = (1e2, 1e8)
# A product whose range is within this of zero is a complementarity; padding leaves no exact zero.
HELD_AT_ZERO = 1e-100
# A bound on a form from this size up is likely to be loose, and always gets an LP.
LOOSE_BOUND = 1e7
# An LP that betters a bound by no more than this shows it to be attained. It only saves LPs.
ATTAINED = 1e-6
# The fraction of a range over which a cost is linearised, wide enough to be finite at a root's
# zero.
SECANT_STEP = 1e-4
# The most that breaking a linking row may cost in a decomposition, in units of the whole cost.
LARGEST_PENALTY = 1e6
# The fraction of its terms by which any row is relaxed when it is used to shrink a box.
PROPAGATION_PADDING = 1e-12
# Bounds that are derived for a column prove a box empty only if they cross by this fraction.
LEAST_CROSSING = 1e-9
# A gain from a split that is a smaller fraction of the bound does not guide the choice.
TELLING_GAIN = 1e-6
# A column's unit is at least this fraction of its natural one: a narrower range is rounding error.
MOST_MAGNIFIED = 1e-4
# A derived bound from here up is not set: its powers would overflow.
USELESS_BOUND = 1e60
# A range that is still open this far out is not split further.
FARTHEST = 1e15
# A range is not split once it is this fraction of its ends, or of the second number if they are
# less.
NARROWEST_BOX, SMALLEST_BOX = 1e-11, 1e-20

# ---- Local search; its points are judged like any others ----

# The slope of a function is taken at least this fraction of a unit inside its domain.
ROOT_INSET = 1e-6
# A linearised row counts as met within this fraction of the most that one variable can change it.
MET_TANGENT = 1e-6
# A trust region is at least this fraction of a range. A step errs by about the square of that.
LEAST_RADIUS = 1e-8

# ---- The space of the forms; lengths are in widths of the image ----

# The image counts as inside a facet if it reaches beyond it by no more than this fraction.
OVERREACH = 1e-9
# A hyperplane that the box round the image misses by this much needs no LP.
CLEARLY_BEYOND = 1e-6
# A ray that never leaves the level set is followed this far.
ENDLESS_STEP = 1e4
# An origin that is nearer to the edge of the level set spans no usable cone or simplex.
SHORTEST_EDGE = 1e-11
# An edge with less than this fraction in a point is not replaced by it: the cone would be a sliver.
LEAST_EDGE_SHARE = 1e-4
# A cut that is no deeper is within the error of its LP.
SHALLOWEST_CUT = 1e-11
# A length that is small beside the image, yet far above the error of an LP.
NUDGE = 1e-3
# The step of a central difference quotient of phi, as a fraction of the point.
SLOPE_STEP = 1e-6
# On a bracket of this fraction of the step, a smooth phi can be interpolated to nine digits.
STRAIGHT_BRACKET = 3e-5
# A point whose phi misses its row by more than this fraction is not even shown to the judge.
NEARLY_MET = 1e-3
# A point this fraction of a unit outside the domain of phi is on its edge, but for the LP's error.
DOMAIN_SLACK = 1e-8
# By this fraction of their size, a declared function's values may miss what is declared of them: it
# may hold a solver with a tolerance of its own.
DECLARED_NOISE = 1e-6
# A side that is this close to the image, as a fraction of a picture, looks exact.
PICTURE_RESOLUTION = 1e-3

# ---- Polyhedra ----

# A generator counts as on a cut within these fractions. Keeping one that is outside only relaxes
# the cut. Moving the cut onto one that is inside tightens it, so that side gets rounding error
# only.
OUTSIDE_A_CUT, INSIDE_A_CUT = 1e-12, 2e-14
# A vertex is not solved for afresh along singular values under this fraction: that would move it
# far.
SINGULAR_BASIS = 1e-9
# One refinement leaves about the square of the rounding unit where an entry is zero by structure.
STRUCTURAL_ZERO = 1e-24
# A cut is tilted to cross a ray at no smaller slope, which relaxes it and keeps points finite.
LEAST_SLOPE = 1e-30
# The steps between which a ray is searched for the edge of a level set.
SHORTEST_STEP, LONGEST_STEP = 1e-30, 1e9
# That edge is bracketed to this fraction, well inside the overreach.
CROSSING_WIDTH = 1e-12

# A batched LP counts as solved once its point misses no row, of unit length, by more than this.
PLANE_MISS = 1e-12
# A batched LP does not pivot on a smaller entry.
PLANE_PIVOT = 1e-9

# ---- Rays ----

# A ray runs along a row if its terms there cancel to this fraction: the rounding of the data
# itself, as between 0.3 and 3 * 0.1. Along an endless ray, any more would add up.
PARALLEL = 1e-15
# A component of a direction, whose largest is 1, that is first tried as zero.
RAY_NOISE = 1e-11
# A ray from a point that misses a row must also hold from points this far off, which is well
# beyond what the usual feasibility tolerance lets a variable stray.
RAY_START_SHIFT = 1e-4

# ---- Reading ----

# By the convention of LP solvers, a bound from here up is no bound.
NO_BOUND = 1e20
# An integer's bound that is this close to a whole number was meant to be that number.
WHOLE_BOUND = 1e-9
# A variable is often fixed at what an earlier solve left: this fraction beyond its bound, or this
# far from a whole number.
FIXING_SLACK, FIXED_INTEGER_SLACK = 1e-6, 1e-4
# A disjunct is ruled out on reading only if its rows make the ends of a range cross by this
# fraction of them, or of 1. That is far over the tolerance of a row; the search decides the rest.
CLEARLY_CROSSED = 1e-3
# A bound that is this many times the numbers of a model's rows does not tie the copy of a variable
# in a disjunct's function, as that big-M would leave the LPs too few digits. The range is open.
LOOSE_END = 1e8
# A smaller constant of a row loses no digit that an LP could see.
HARMLESS_CONSTANT = 1e6
# A row is rewritten if a big-M takes more than this fraction off its constant.
LEAST_LOST_SHARE = 1e-10

# ---- Rewriting ----

# A form depends on others only if what is left of it is rounding: the last of these fractions. The
# earlier ones pick a well-conditioned basis first.
INDEPENDENT_SHARES = (1e-3, 1e-6, 1e-9, 1e-13)
# Each single coefficient must also be met to this fraction of its own terms, however small they
# are.
REPRODUCED_ENTRY = 1e-11
# An eigenvalue under this fraction of the largest may be noise in the data.
EIGENVALUE_NOISE = 1e-9
# For each form in a block, this fraction is the error of evaluating the user's own expression.
EIGENVALUE_ROUNDING = 8 * 2.0**-52
# A slope along a flat direction is dropped only if, against the least curvature that rounding can
# hide, it could gain no more than this fraction of what the squares gain.
HIDDEN_GAIN = 1e-8
# Factoring a quadratic errs in the last bit of its terms, which is this fraction of `ROUNDING`.
FACTORED_SHARE = 2e-3
# With less curvature than this fraction, a quadratic would turn only beyond any finite bound.
FLAT_CURVATURE = 1e-24
# Noise is dropped only if that moves a sum by at most this, which is then taken off the bound.
AFFORDABLE_NOISE = 1e-8
# Where it cannot be taken off, it must be under this, which is far below the least gap.
HARMLESS_NOISE = 1e-12
# A factor is shifted by at most this many times its range; more would leave only cancellation.
FARTHEST_SHIFT = 1e3
# A verdict of infeasible is confirmed with the rows widened by the first fraction of the tolerance.
# If that gives a point, the others are tried, so that rows are missed no more than need be.
WIDENINGS = (0.9, 1e-7, 1e-5, 1e-3, 3e-2)
# A derived range under this fraction of the given one may be only rounding. It is, if it grows when
# the rows are padded by the second fraction.
SUSPECT_RANGE, ROUGH_PADDING = 1e-6, 1e-10
# A smaller constant of an objective can cancel without the LP's error reaching the default gap.
HARMLESS_OBJECTIVE_CONSTANT = 1e2
# Squares are completed if that leaves no more than this fraction of the objective's constant.
MUCH_SMALLER = 1e-2

# Two plans count as different if the tolerance of the rows costs at most this part of the distance.
DISTANCE_SHORTFALL = 0.01
