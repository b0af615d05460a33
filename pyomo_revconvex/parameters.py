"""The numbers that steer the search. They decide how fast a proof is found, never if it is valid.

Work is counted by `core.context.WorkCounter`, in units of about a microsecond. Tolerances, which do
bear on validity, are in `tolerances.py`.
"""

# ---- Choosing algorithms ----

# In more dimensions the vertices of a polyhedron soon outnumber the boxes that cover it.
MOST_VERTEX_DIMENSIONS = 9
# A MILP with fewer integers is first given so many nodes of our own tree.
MANY_INTEGERS, OWN_TREE_NODES = 30, 300

# ---- The portfolio ----

# The work of setting an algorithm up however small the model, and that of its first MILPs.
SET_UP, FIRST_MILPS = 8000, 60_000
# The extra LPs for each form at the root of a tree.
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

# ---- Threads ----

# With fewer nonzeros, threads wait for the interpreter longer than HiGHS runs: in a round of LPs,
# and where they are handed over one by one.
FEWEST_NONZEROS_FOR_ROUNDS, FEWEST_NONZEROS_FOR_NODES = 600, 4000

# ---- Bound tightening ----

ROW_PROPAGATION_PASSES, ROOT_FBBT_PASSES, NODE_FBBT_PASSES = 8, 10, 3
# A bound is moved only by this part of its range or more, as smaller steps would never end.
FBBT_LEAST_STEP, DETECTION_LEAST_STEP = 0.02, 0.05
# OBBT is repeated up to so many times, while it leaves some range under this part of its width.
ROOT_ROUNDS, ROOT_SHRINKAGE = 4, 0.7

# ---- Cuts in the tree ----

ROOT_TANGENT_ROUNDS = 15
# A node gets up to so many LPs, while each round of cuts closes this part of its gap.
SEPARATION_ROUNDS, LEAST_ROUND_GAIN = 8, 0.05
# A line of an envelope is worth an LP if it takes away this part of its term's violation.
LEAST_ENVELOPE_DEPTH = 0.1
# Every so many rounds, an LP with that many cuts loses those that have been slack for longer.
ROUNDS_BETWEEN_PURGES, FEWEST_CUTS_TO_PURGE, OLDEST_CUT = 10, 100, 10

# ---- The tree ----

# See `Relaxation.dive_depth`.
LIFTED_DIVE_DEPTH, SECANT_DIVE_DEPTH = 0.5, 0.3
# A box is split again without an LP until its secants have risen by this part of its gap.
SECANT_WANTED_GAIN = 0.5
# The nodes in which a finite part of an open model is searched for a first point.
FINITE_BOX_NODES = 200

# ---- Heuristics ----

MOST_DESCENT_STEPS = 30
# The part of the tree's work that descents from its nodes get, beyond so many LPs.
DESCENT_SHARE, FIRST_DESCENT_LPS = 0.04, 10
# Multistart waits for the work within which most small models are proved.
MULTISTART_SHARE, MULTISTART_DELAY, MULTISTART_FAILURES_TO_HALVE = 0.25, 60_000, 4
# It works on a dense matrix.
MULTISTART_MOST_VARIABLES, MULTISTART_MOST_ENTRIES = 100, 200_000
# About the work of starting the MIP solver. Until then, the tree may well find a point by itself.
MILP_START_DELAY = 30_000

# ---- Warm starts and repairs ----

# Repairs that fail may take this share of all work. Setting one up takes the second number.
REPAIR_SHARE, REPAIR_WORK = 0.05, 2000
# Multipliers whose plane has made no cut in so many solves in a row are dropped.
MOST_IDLE_SOLVES = 4
MOST_KEPT_CUTS = 2000

# ---- Outer approximation and Benders decomposition ----

# A vertex waits unless it misses the level by this share of what the lowest one does.
URGENT_VERTEX = 0.3
# Of a large frontier, the lowest vertices are enough to fill a round from.
MOST_CANDIDATE_VERTICES = 1000
# phi bends sharply if its tangent overstates the rise to the level by this factor.
SHARP_BEND = 1.5
# Longer rounds cut at vertices that a better incumbent or an earlier cut would have removed.
FIRST_ROUND, LARGEST_ROUND = 4, 64
# Enough to spread the cost of NumPy's calls; more would stray from the boxes of least bound.
BOXES_PER_ROUND = 256
# A column with this many entries, and this many times the average, slows every pivot that it is in.
DENSE_ENTRIES, DENSE_RATIO = 8, 4
# A query goes this share of the way from the best point to the vertex: it takes fewer pivots there,
# finds better points, and gives a plane that cuts off more than that vertex.
IN_OUT_STEP = 0.5
# Its plane must cut off this share of that way, or the vertex itself is asked about.
IN_OUT_LEAST_DEPTH = 0.1
# Planes that have moved tell more than the last best point, so this many queries go all the way.
UNSTABILISED_QUERIES = 6
# The plane of the relaxation spares a MILP at this share of the way to the edge. A MILP whose bound
# has stalled is left there too, if that is also the second share of the way to the top.
DEEP_CUT, DEEP_MILP_CUT = 0.8, 0.5
# A MILP ends once its gap is the first share of the way from the top to the edge, or the second
# share of the user's gap.
MILP_SLACK, FINEST_MILP_GAP = 0.2, 0.6
# So many MILPs in a row may neither cut nor find a better point, if they add tangents.
MOST_FAILED_MILPS = 20

# ---- The secant relaxation ----

BEST_CUTS_USED = 12
LATEST_CUTS_USED = 2048
MOST_SPLITS = 3

# ---- The MILP of pieces ----

# Beside a solution, so many breakpoints on each side are shared among its columns. Each saves
# rounds where the columns are few, and slows every node where they are many.
NEIGHBOURS, MOST_NEIGHBOURS = 8, 2
# Each of them is this share of the way to the one before.
NEIGHBOUR_STEP = 0.35
# The reports for which the first MILP goes on though it cannot end the proof. Later ones get more.
FIRST_REPORT_LIMIT, REPORT_LIMIT_GROWTH = 150, 1.5
# The solutions of a MILP, from the best one back, at which the pieces are refined.
REFINING_SOLUTIONS = 3
# So many rounds in a row may do without their MILP, as its start already shows where to refine.
MOST_SKIPPED_MILPS = 3
# What a MILP is taken to cost before one has run.
FIRST_MILP_WORK = 400_000
# The share of the user's gap at which a MILP ends. The rest is for the error of the pieces.
PIECEWISE_GAP = 0.8

# ---- The papers' algorithms ----

# A cone is bisected unless its longest side has halved once in this many generations, per form.
GENERATIONS_PER_HALVING = 3
# The cut on the segment is used if it is at least this share as deep as the deepest one.
LEAST_SEGMENT_DEPTH = 0.1

# ---- Subsolvers ----

# A bound has stalled at this share of its mean rate. A start is counted as so many reports.
STALLED_MILP_RATE, MILP_START_REPORTS = 0.25, 5
# Tangents hand a subproblem over once they have taken this many times the oracle's work.
TANGENT_WORK_RATIO = 2
# What is known of the way not taken fades at this rate, so that it is tried again in time.
BACKEND_FADING = 0.98
# A second solve costs more than it saves unless the held columns have this share of the entries.
SIFTING_LEAST_SHARE = 0.5
SIFTING_FEWEST_ENTRIES = 1000
# A column stays free for so many solves after it has moved.
SIFTING_MEMORY = 30
# Of the work without guesses, this share may be lost on trying them again.
SIFTING_RETRY_SHARE = 0.05
# The rounds grow about as the square of the linking rows; with fewer columns, pivots are quicker.
COLUMNS_PER_SQUARED_LINK = 25
MOST_MASTER_COLUMNS = 600
# A solve may end once its doubt is this share of the distance to the cutoff.
EARLY_MASTER_GAP = 0.2
# Smaller parts are solved together: each call of HiGHS costs as much as this many entries do.
FEWEST_BLOCK_ENTRIES = 2500
# From scratch the basis is sparse at first, and its pivots are quicker.
WARM_PIVOT_COST = 1.4
# With fewer pivots from scratch, no start can save anything.
FEWEST_COLD_PIVOTS = 20
# A second warm method is tried only if the first takes over this share of the pivots from scratch.
SECOND_WARM_METHOD = 1 / 3
