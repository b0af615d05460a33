"""The numbers that steer the search. They decide how fast a proof is found, never if it is valid.

Work is counted by `core.context.WorkCounter`, in units of about a microsecond. Tolerances, which do
bear on validity, are in `tolerances.py`.
"""

# ---- Choosing algorithms ----

# In more dimensions the vertices of a polyhedron soon outnumber the boxes that cover it.
MOST_VERTEX_DIMENSIONS = 9
# At a higher rank a proof is unlikely, and a master of boxes would only fill the memory.
HIGH_RANK = 300
# A MILP with fewer integers is first given so many nodes of our own tree.
MANY_INTEGERS, OWN_TREE_NODES = 30, 300
# A factor of integers is written in binary digits if it takes at most so many.
MOST_FACTOR_DIGITS = 4

# ---- The portfolio ----

# The work of setting an algorithm up however small the model, and that of its first MILPs.
SET_UP, FIRST_MILPS = 8000, 60_000
# The extra LPs for each form at the root of a tree, or where its range takes rounds of tangents.
ROOT_LPS_PER_FORM = 5
# The credit for a unit of the leader's work, until the probe. An algorithm that starts from the
# pool of cuts has better odds than the tree, and HiGHS is mostly far better at integers.
FIRST_SHARE, BOXES_FIRST_SHARE, MILP_OUTER_FIRST_SHARE = 1 / 4, 1 / 16, 2.0
# Beside `outer`, the probe of `piecewise` waits for the work of so many more LPs.
PIECEWISE_DELAY_LPS = 100
# After the probe the credit stays between these, unless the leader has stalled.
LEAST_SHARE, GREATEST_SHARE = 1 / 50, 1 / 2
# The steps of a time slice that it takes to measure a pace.
FEWEST_STEPS = 4
# A probe is put off if a single LP of it takes the work of so many slices.
PROBE_LP_SLICES = 2
# Paces vary from slice to slice, so it takes this factor to gain the lead.
LEAD_ADVANTAGE = 2
# The leader has stalled if it needs this many times the work of another member to finish.
STALLED = 10
# After this work of the leader, a member whose bound has not moved yet gets a larger share.
LONG_LEAD = 1_000_000

# ---- Threads ----

# With fewer nonzeros, threads wait for the interpreter longer than HiGHS runs: in a round of LPs,
# and where they are handed over one by one.
FEWEST_NONZEROS_FOR_ROUNDS, FEWEST_NONZEROS_FOR_NODES = 600, 4000
# Blocks run on so many threads by default, and their work is counted as if they always did.
ASSUMED_THREADS = 2

# ---- Bound tightening ----

# Detection settles the signs of at most so many forms by LPs.
MOST_SIGN_LPS = 400
# It stops once the LPs that left a sign open have had so many entries in all, but not before so
# many such signs.
IDLE_SIGN_ENTRIES, IDLE_SIGN_LPS = 30_000, 5
ROW_PROPAGATION_PASSES, ROOT_FBBT_PASSES, NODE_FBBT_PASSES = 8, 10, 3
# Where ranges are open, the root repeats its passes up to so many times, and tries both signs of
# so many arguments.
OPEN_FBBT_ROUNDS, MOST_SIGN_TRIALS = 50, 12
# A bound is moved only by this part of its range or more, as smaller steps would never end.
FBBT_LEAST_STEP, DETECTION_LEAST_STEP = 0.02, 0.05
# OBBT is repeated up to so many times, while it leaves some range under this part of its width.
ROOT_ROUNDS, ROOT_SHRINKAGE = 4, 0.7
# In the tree, OBBT gets as much work as the nodes if a node's worth of it closes this part of a
# node's gap. The share goes with the square of that gain, up to the second number.
FAIR_OBBT_GAIN, GREATEST_OBBT_SHARE = 0.1, 3.0

# ---- Cuts in the tree ----

ROOT_TANGENT_ROUNDS = 15
# A node gets up to so many LPs, while each round of cuts closes this part of its gap. The second
# pair is for the root of `cuts`.
NODE_SEPARATION, LONG_SEPARATION = (8, 0.05), (200, 0.005)
# For each of its rounds in a row that gains little, a separator skips so many more.
WAIT_PER_FAILURE = 1
# A separator's cut is deleted once it has been slack for more rounds.
OLDEST_LOCAL_CUT = 3
# A line of an envelope is worth an LP if it takes away this part of its term's violation.
LEAST_ENVELOPE_DEPTH = 0.1
# The work of finding such a line.
ENVELOPE_WORK = 200
# Every so many rounds, an LP with that many cuts loses those that have been slack for longer.
ROUNDS_BETWEEN_PURGES, FEWEST_CUTS_TO_PURGE, OLDEST_CUT = 10, 100, 10

# ---- Products with their rows ----

# The multiplied rows may have so many entries for each of the matrix, and so many more.
RLT_ENTRIES_PER_NONZERO, FREE_RLT_ENTRIES = 6, 5000
# Products of factors get columns unless they are more than so many for each nonconvex term, and
# one for each so many entries of the matrix.
MOMENTS_PER_TERM, NONZEROS_PER_MOMENT = 4, 100
# An RLT cut is added if it takes away this part of a product's error.
LEAST_RLT_DEPTH = 0.05
# Limits in terms of the factors are passed on through so many rows.
DEEPEST_LIMIT = 4
# The parabola of a threshold cut takes between these parts of its product's curvature.
THRESHOLD_BENDS = 0.2, 1.0
# A moment's cut is added if it is violated by this part of the area of its factors' box.
LEAST_MOMENT_DEPTH = 0.001

# ---- Concave terms of sums, and flow networks ----

# Sums are followed through so many rows, and may have so many entries for each of the matrix.
DEEPEST_SUM, SUM_ENTRIES_PER_NONZERO = 4, 4
# A sum may start this part of its column's range under that range, and is used if some summand
# spans less than the second part.
SUM_SHORTFALL, SMALL_SUMMAND = 0.01, 0.9
# The mean of earlier points moves this far toward each new one, and draws the point to be separated
# the second part of the way to itself.
CENTRE_STEP, CENTRE_PULL = 0.3, 0.5
# A polymatroid cut is added if it takes away this part of its term's violation.
LEAST_POLYMATROID_DEPTH = 0.01
# `cuts` leaves the tree to `boxes` unless its root has gained this part of the gap that is left.
LEAST_ROOT_GAIN = 0.2
# It goes first on a separable model with up to so many columns for the square of its rank.
MOST_COLUMNS_PER_SQUARED_RANK = 10
# Its OBBT ends once so many bounds in a row have hardly moved; that of `periods`, twice as many.
MOST_OBBT_MISSES = 6
# Where most terms have so many summands, splitting the flows only slows the LPs.
ENOUGH_SUMMANDS = 8
FEWEST_NODES = 3
# Beyond so many columns the LPs are too slow, and with more sources each the cuts are too weak.
MOST_SPLIT_COLUMNS, MOST_SOURCES_PER_COMMODITY = 25_000, 8

# ---- The tree ----

# See `Relaxation.dive_depth`.
LIFTED_DIVE_DEPTH, SECANT_DIVE_DEPTH = 0.5, 0.3
# The pseudocost of a term counts a gain up to this multiple of the error that was split, and
# starts from the mean of all terms with the weight of so many trials.
GREATEST_YIELD, PRIOR_TRIALS = 2.0, 0.5
# A term's score is its part of the hidden cost, plus its violation as a part of its range. For a
# term that stands only in the cost, the latter has this weight.
MISS_WEIGHT_OF_COSTS = 0.01
# The terms' priced errors guide a split in full only if they add up to this part of the node's gap.
TELLING_GAP_SHARE = 0.1
# Once the open nodes take about so many bytes, the tree goes depth first, which adds few.
MOST_TREE_BYTES, BYTES_PER_CUT = 400_000_000, 200
# A box is split again without an LP until its secants have risen by this part of its gap.
SECANT_WANTED_GAIN = 0.5
# The nodes in which a finite part of an open model is searched for a first point.
FINITE_BOX_NODES = 200

# ---- Heuristics ----

MOST_DESCENT_STEPS = 30
# The work of putting the tangent of a plain function into an LP.
TANGENT_WORK = 15
# A heuristic has succeeded if its point closes this part of the gap.
CLEAR_GAIN = 0.01
# What a heuristic pays for an attempt that does no counted work, as it could repeat that for ever.
IDLE_ATTEMPT_WORK = 100
SLOPE_SCALING_SHARE, SLOPE_SCALING_FAILURES_TO_HALVE, SLOPE_SCALING_ROUNDS = 3.0, 15, 3
# Beside the secant relaxation, whose LPs are descents already, it gets this part of that share.
SLOPE_SCALING_BESIDE_SECANTS = 0.05
# On a second thread it does this part of the search's work, in jobs worth so many cold LPs.
BACKGROUND_SHARE, BACKGROUND_JOB_LPS = 0.5, 4
# This part of its moves open a few forms. The others change the logarithms of the slopes of a few
# neighbours by about the last number.
OPENING_MOVES, FEW_FORMS, SLOPE_NOISE = 0.3, 4, 0.4
# A move may lose about this part of the cost, over the root of the number of forms.
ACCEPTED_LOSS = 0.005
# A dive gives up after so many LPs.
DIVING_SHARE, DIVING_FAILURES_TO_HALVE, DEEPEST_DIVE = 0.3, 2, 30
# The part of the tree's work that descents from its nodes get, beyond so many LPs.
DESCENT_SHARE, FIRST_DESCENT_LPS, DESCENT_FAILURES_TO_HALVE = 0.1, 20, 10
# Multistart waits for the work within which most small models are proved.
MULTISTART_SHARE, MULTISTART_DELAY, MULTISTART_FAILURES_TO_HALVE = 0.25, 60_000, 4
# It works on a dense matrix.
MULTISTART_MOST_VARIABLES, MULTISTART_MOST_ENTRIES = 100, 200_000
# About the work of starting the MIP solver. Until then, the tree may well find a point by itself.
MILP_START_DELAY = 30_000
# The local search waits for the work within which most models are proved, and for so many LPs.
# The root will take the last work for each nonconvex term, which counts as done already.
LOCAL_SEARCH_DELAY, LOCAL_SEARCH_DELAY_LPS, ROOT_WORK_PER_TERM = 100_000, 2, 500
# The more terms, the less likely a proof: its share is 1 for each so many, within these limits.
TERMS_PER_SHARE, LOCAL_SEARCH_SHARES, LOCAL_SEARCH_FAILURES_TO_HALVE = 30, (0.1, 20.0), 15
# Its first turn lasts for up to so many moves, until there is a point.
FIRST_MOVES = 10
# With each new plan, the earlier successes of its moves keep this part of their weight.
SUCCESS_MEMORY = 0.95
# A neighbourhood is found by a walk of so many steps. That of a MILP has so many integers at first,
# and grows by this factor whenever so many nodes are enough.
WALK_STEPS, FIRST_NEIGHBOURHOOD, NEIGHBOURHOOD_GROWTH, NEIGHBOURHOOD_NODES = 6, 24, 1.2, 30
# While there is no point, a MILP of all integers gets so many times the nodes that were too few.
WHOLE_MILP_GROWTH = 4
# Its dives round this part of the fractions after every so many steps, and end where the merit is
# over its target by the last part.
DIVE_BATCH, DIVE_STEPS, DIVE_EXCESS = 0.25, 2, 0.02
# An elastic descent starts with a trust region of this part of each range, and takes up to so many
# steps. Like a descent on phi, it ends if so many steps like the last would not reach its target.
FIRST_RADIUS, MOST_ELASTIC_STEPS, HOPED_STEPS = 0.2, 50, 5
# Its prices for missing rows start between these powers of ten, and rise by at most this factor.
PRICE_DECADES, MOST_PRICE_RISE = (-1.0, 1.5), 100_000
# However few steps are asked for, it takes up to so many while it misses rows.
MOST_RESTORING_STEPS = 8
# The rows are then met exactly in up to so many steps, which start from this trust region.
# That is tried where their misses add up to less than the last part of their sizes.
MOST_SETTLING_STEPS, SETTLING_RADIUS, NEAR_PLAN = 12, 0.002, 0.01
# The Jacobian may have so many entries for each column and entry of the lifted problem.
MOST_JACOBIAN_FILL = 50

# ---- Warm starts and repairs ----

# Failed repairs of nearly feasible points get this share of all work, and each counts so much work
# for its set-up.
REPAIR_SHARE, REPAIR_WORK = 0.05, 2000
# A warm start drops a Benders cut that has been idle for so many solves in a row.
MOST_IDLE_SOLVES = 4
# It keeps so many of the latest cuts from support queries.
MOST_KEPT_CUTS = 2000

# ---- Outer approximation and Benders decomposition ----

# A vertex joins a round only if it is under the level by this fraction of what the lowest one is.
URGENT_VERTEX = 0.3
# A round of cuts chooses its vertices among so many of the lowest.
MOST_CANDIDATE_VERTICES = 1000
# phi bends sharply if its tangent overstates the rise to the level by this factor.
SHARP_BEND = 1.5
# The vertices in a round of support queries, at first and at most. A longer round would cut at
# vertices that a better incumbent or an earlier cut removes anyway.
FIRST_ROUND, LARGEST_ROUND = 4, 64
# The boxes that a master bounds at once. Fewer would not repay NumPy's calls, and more would stray
# from the boxes of least bound.
BOXES_PER_ROUND = 256
# A form counts as a capacity if its column has this many entries, and this many times the average.
# Such a column slows every pivot unless it is fixed.
DENSE_ENTRIES, DENSE_RATIO = 8, 4
# In-out stabilisation fixes the forms at this fraction of the distance from the best point to the
# vertex. The LP takes fewer pivots there, finds better points, and gives a stronger cut.
IN_OUT_STEP = 0.5
# That cut must remove this fraction of the distance, or the forms are fixed at the vertex itself.
IN_OUT_LEAST_DEPTH = 0.1
# After an edit the revalidated cuts are a better guide than the last best point, so this many
# Benders subproblems are solved without stabilisation.
UNSTABILISED_QUERIES = 6
# With integers, a cut of the LP relaxation spares a MILP if it has the first fraction of the depth
# needed. A stalled MILP is stopped there too, once it has the second fraction of the depth
# possible.
DEEP_CUT, DEEP_MILP_CUT = 0.8, 0.5
# A support MILP ends once its gap is the first fraction of the room between the depth needed and
# the depth possible, or the second fraction of the user's gap.
MILP_SLACK, FINEST_MILP_GAP = 0.2, 0.6
# So many support MILPs in a row may neither cut nor find a better point, if they add tangents.
MOST_FAILED_MILPS = 20

# ---- Periods: Benders decomposition on all linking columns ----

# A linking column stands in at least so many rows of its period, on average.
FEWEST_LINKED_ROWS = 4
# A column or entry of the master is as much work as so many pairs of entries in a block's column.
FILL_PER_MASTER_ENTRY = 20
# `periods` leads on a model with so many entries, if the master has at most this part of its rows.
FEWEST_DECOMPOSED_ENTRIES, LARGEST_MASTER_SHARE = 5000, 0.2
# Benders rounds grow about as the square of the linking columns, so with more of those for each row
# the whole LP is quicker.
SQUARED_LINKS_PER_ROW = 12
# Small blocks are packed into about so many at most, as each adds a column and cuts to the master.
MOST_PACKED_BLOCKS = 128
# Each block keeps the bases of its latest cuts, in about so many bytes.
MOST_BASIS_BYTES = 2_000_000
# An LP takes so many cuts of a pool at once, in up to so many rounds, each with so many tangents.
POOL_CUTS_PER_ROUND, MOST_POOL_ROUNDS, POOL_TANGENT_ROUNDS = 3, 50, 5
# In OBBT the pools may be violated by this part of the gap.
OBBT_POOL_SLACK = 0.02
# OBBT is repeated while it leaves the mean range under this part of its width, and so is shaving.
MASTER_SHRINKAGE, SHAVING_SHRINKAGE = 0.93, 0.7
# An unbounded master gets so many queries in each of its ever larger boxes.
QUERIES_PER_TRIAL_SIZE = 10
# A descent queries this part of the way to the master's solution. It ends after so many queries,
# or once the master promises less than this part of the allowed gap.
DESCENT_STEP, MOST_DESCENT_QUERIES, DESCENT_ACCURACY = 0.3, 300, 0.1
MASTER_DESCENT_SHARE = 0.1
# One step on a node has up to so many rounds of cuts, while they close this part of its gap. With
# queries, so many rounds together must close that.
MASTER_ROUNDS, LEAST_MASTER_GAIN, QUERY_PATIENCE = 10, 0.03, 3
# A round has a query while the pools are expected to miss this part of the node's error. That
# expectation grows by the second factor with each node, so that it is measured again in time.
QUERY_SHARE, SHORTFALL_GROWTH = 0.05, 1.1
# The query is at the first of these parts of the way to the LP's solution that cuts it off.
QUERY_STEPS = (0.2, 0.5, 1.0)
# A node with nothing to split gets up to so many further steps.
MOST_LEAF_STEPS = 500
# Strong branching tries so many splits, and earns this part of the tree's work. A child counts as
# closing at least the last part of the gap.
STRONG_CANDIDATES, STRONG_SHARE, LEAST_STRONG_GAIN = 6, 0.3, 0.01
# Lagged bills are rewritten if their price is at least this power of the experience, less 1. Where
# it falls faster, the divergences are no longer a small part of the bills.
LEAST_TELESCOPED_EXPONENT = 0.3
# The rounds of colour refinement that find the rows which the steps of a period have in common.
COLOURING_ROUNDS = 6

# ---- Periods: their hulls ----

# A hull takes the terms with the largest errors up to the first rank. Up to the second, it takes
# those that have this part of its period's error, as each about doubles the work of pricing.
CHEAP_HULL_RANK, MOST_HULL_RANK, LEAST_ERROR_SHARE = 5, 7, 0.1
# Where the terms that cannot be left out have a higher rank, a tree without hulls goes first. It
# ends once twice the work lowers the logarithm of its gap by less than this.
LEAST_DOUBLING_GAIN = 0.1
# The correlations that assign terms to periods are a dense matrix, so hulls need a master of at
# most so many columns. In that matrix an equation weighs so many inequalities.
MOST_HULL_COLUMNS, EQUATION_WEIGHT = 4000, 1000
# A price moves by at most this part of the gap, over the range of its column.
PRICE_RADIUS = 0.1
# The prices take up to so many steps, each this part of the way to the restricted master's.
MOST_PRICE_STEPS, PRICE_STEP = 20, 0.5
# They are steady once so many steps in a row promise under this part of the gap that hulls leave.
CALM_PRICE_STEPS, PRICE_ACCURACY = 3, 0.3
# The restricted master starts with so many points of each period, and counts its cost in so many
# allowed gaps.
FIRST_MIXTURE_COLUMNS, MIXTURE_COST_UNIT = 50, 10
# Its prices are centred by up to so many runs of the interior point method, each of so much work.
MOST_CENTRINGS, INTERIOR_WORK_PER_ENTRY = 3, 3
# A period keeps so many points. This part of its descents start from any, not from the mixture's.
MOST_PERIOD_POINTS, EXPLORING_SHARE = 1000, 0.5
# Another descent starts from its best point, with this part of the arguments drawn anew.
PERTURBED_SHARE = 0.4
# Such a descent takes up to so many LPs, until the arguments move by less than this part.
PRICING_DESCENT_STEPS, SETTLED_DESCENT = 2, 0.01
# After a split, so many descents start from the points that it has cut off.
DESCENTS_FROM_OUTSIDE = 12
# The periods are priced exactly if their hulls promise to close the first part of a box's gap. At
# the root, and within a share of the work, the second part is enough.
LEAF_PRICING_GAIN, LEAST_PRICING_GAIN, PRICING_SHARE = 0.85, 0.2, 0.15
# Together they are priced to this part of the gap, or to the second part of what prunes the box.
PRICING_ACCURACY, SPARE_SHARE = 0.1, 0.8
# A period that has found a better point than expected stops this part of that gain short.
MISSED_SHARE = 0.7
# Its search has up to so many nodes, whose LPs may violate the pools by this part of their gap.
MOST_PRICING_NODES, POOL_SLACK = 1000, 0.5
# A node waits for cuts if its terms hide less than this part of its gap.
LEAST_HIDDEN_SHARE = 0.1
# A box is split as if there were no hulls after so many rounds that each close less of its gap.
MOST_HULL_STALLS, LEAST_HULL_GAIN = 4, 0.03
# Shaving leaves this part of a range round each point, and may take so many times pricing's nodes.
SHAVING_MARGIN, SHAVING_NODES = 0.1, 3
# A mixture is split only if it is this part of the range away from both ends.
LEAST_MIXTURE_SPLIT = 0.01

# ---- The secant relaxation ----

# A box is bounded by so many of the latest optimality cuts, and shrunk by so many of the best.
LATEST_CUTS_USED, BEST_CUTS_USED = 2048, 12
# The most times that a box is split between two LPs.
MOST_SPLITS = 3

# ---- The MILP of pieces ----

# The breakpoints added on each side of a solution: in all its columns together, and in any one.
# They save rounds where the columns are few, and slow every node where they are many.
NEIGHBOURS, MOST_NEIGHBOURS = 8, 2
# A curve with an inflection starts with so many breakpoints in each concave stretch, and each
# convex piece has so many tangents besides those at its ends and breakpoints.
FIRST_BREAKPOINTS, TANGENTS_PER_PIECE = 1, 8
# Each such breakpoint is at this fraction of the distance from the solution to the one before.
NEIGHBOUR_STEP = 0.35
# A MILP that cannot end the proof is stopped after so many reports. The limit grows by this factor
# with each round.
FIRST_REPORT_LIMIT, REPORT_LIMIT_GROWTH = 150, 1.5
# One with over so many reports goes on until its bound is near its best solution, and then for this
# part of the reports that it has made beyond those.
LONG_MILP, EXTRA_REPORTS = 1000, 0.2
# The solutions of a MILP, from the best one back, at which the pieces are refined.
REFINING_SOLUTIONS = 3
# So many rounds in a row may do without their MILP, as its start already shows where to refine.
MOST_SKIPPED_MILPS = 3
# The work that is expected of a MILP before one has run.
FIRST_MILP_WORK = 400_000
# The local search has its full share of the MILPs' work while the relative gap is at least this.
WIDE_GAP = 0.1
# The fraction of the user's gap at which a MILP ends. The rest is for the error of the pieces.
PIECEWISE_GAP = 0.8

# ---- The papers' algorithms ----

# `conical` bisects a cone unless its longest side halves once in this many generations per form.
GENERATIONS_PER_HALVING = 3
# `lexmin` uses the cut on the segment if that has this fraction of the depth of the deepest cut.
LEAST_SEGMENT_DEPTH = 0.1

# ---- Subsolvers ----

# A MILP's bound has stalled if it rises at this fraction of its mean rate. For that mean, the start
# of the MILP counts as so many reports.
STALLED_MILP_RATE, MILP_START_REPORTS = 0.25, 5
# A MILP may run one more report ahead for each so many that have been taken.
REPORTS_PER_LEAD = 3
# Tangents hand a subproblem to the conic solver once they have taken this many times its work.
TANGENT_WORK_RATIO = 2
# The estimated work of the convex backend that is not in use shrinks by this factor with each
# solve, so that it is tried again in time.
BACKEND_FADING = 0.98
# Sifting may need a second solve, so it pays only if the columns left out have this fraction of the
# entries, and so many of them.
SIFTING_LEAST_SHARE = 0.5
SIFTING_FEWEST_ENTRIES = 1000
# Sifting keeps a column in the program for so many solves after it has moved.
SIFTING_MEMORY = 30
# Where sifting has lost work, it is tried again with this share of the work of the full solves.
SIFTING_RETRY_SHARE = 0.05
# Dantzig-Wolfe rounds grow about as the square of the linking rows, so with fewer columns for each
# the simplex method is quicker.
COLUMNS_PER_SQUARED_LINK = 25
# A Dantzig-Wolfe master with more points than this drops the dearer half.
MOST_MASTER_COLUMNS = 600
# A Dantzig-Wolfe solve may end once its gap is this fraction of its bound's distance to the cutoff.
EARLY_MASTER_GAP = 0.2
# Smaller blocks of an LP are solved together, as a call of HiGHS costs as much as so many entries.
FEWEST_BLOCK_ENTRIES = 2500
# Another method takes an LP over after so many pivots for each row and column, and so many more.
MOST_PIVOTS_PER_VARIABLE, FREE_PIVOTS = 5, 2000
# A warm pivot costs so many cold ones, because a cold start has a sparse basis at first.
WARM_PIVOT_COST = 1.4
# If a cold start takes fewer pivots, the choice of a start cannot save anything.
FEWEST_COLD_PIVOTS = 20
# The other simplex method is tried for warm starts only if the first takes over this fraction of
# the pivots of a cold start.
SECOND_WARM_METHOD = 1 / 3

# ---- Budget rows and questions ----

# A smaller model keeps its budget as a row, since each exchange has the set-up of a solve.
FEWEST_EXCHANGED_ENTRIES = 2000
# An exchange first moves the objective by this part of its size, and later steps change the
# distance by at most this factor. It gives up after so many.
FIRST_EXCHANGE_STEP, EXCHANGE_STEP_GROWTH, MOST_EXCHANGE_STEPS = 0.25, 20, 100
# The size of an objective near zero is taken as this part of its distance from its bound.
LEAST_ROOM_SHARE = 0.02
# A search for the least spending may end after this part of its work without a gain, but no less
# than the second number. That grows by the third number whenever an early end has misled.
IDLE_SHARE, LEAST_IDLE_WORK, IDLE_GROWTH = 0.25, 200_000, 4
# A proof that fails for its accuracy is repeated so many times, each four times as exactly.
MOST_EXCHANGE_MISSES = 5
# The exchange gives up after so many steps that find neither a bound nor the budget's limit.
MOST_FREE_EXCHANGES = 10
# Until two values tell better, the spending is taken to rise as this power of the distance.
SPENDING_POWER = 1.5
# The least spending is found to this part of its distance from the limit. A point counts as a gain
# if it is better by the second part of that.
SPENDING_ACCURACY, SPENDING_GAIN = 0.1, 0.3
# Where a point may overspend, an exchange aims at using this part of the slack.
SLACK_AIMED_AT = 0.75
# Of a time limit, `ranges` gives the first solve at most this part, and the first turns of its ends
# the second part of the rest. An end that is late may overspend by the third part of the allowance.
FIRST_SOLVE_SHARE, FIRST_TURN_SHARE, LOOSE_SLACK = 0.5, 0.7, 0.5
# A part of an infeasible model first gets so many times the work of the whole, counted as no less
# than the second number.
TEST_SOLVES, LEAST_TEST_WORK = 4, 200_000
# Without a time limit, each stage of an explanation gets so many times that, or else this much.
STAGE_SOLVES, LEAST_STAGE_WORK = 30, 30_000_000
# Shrinking a conflict leaves the rest of this share of the time to its repairs.
SHRINKING_SHARE = 0.7
# The work of reading one entry of a model.
READING_WORK = 10
# Of more bounds than this, none is tested for whether it takes part in a conflict.
MOST_TESTED_BOUNDS = 50

# ---- Disjunctions ----

# A big-M is taken from each of the other disjuncts if they are at most so many, or else from all.
MOST_DISJUNCTS_COMPARED = 50
# So many random points are tried for one at which a disjunct's functions have a value.
ANCHOR_TRIALS = 300
# If none of them serves, the box is bisected so many times, to find one or prove that none exists.
ANCHOR_BISECTIONS = 1000
