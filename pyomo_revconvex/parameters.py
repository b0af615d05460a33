"""The numbers that steer the search. They decide how fast a proof is found, never if it is valid.

Work is counted by `core.context.WorkCounter`, in units of about a microsecond. Tolerances, which do
bear on validity, are in `tolerances.py`.
"""

# ---- Choosing algorithms ----

# In more dimensions the vertices of a polyhedron soon outnumber the boxes that cover it.
MOST_VERTEX_DIMENSIONS = 9
# The work of a master of boxes for each cut. It cannot repay an LP that takes less.
BOX_MASTER_WORK = 5000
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
# The latest feasibility cuts that are propagated at each node of the secant relaxation.
FEASIBILITY_CUTS_USED = 3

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
DESCENT_SHARE, FIRST_DESCENT_LPS = 0.1, 20
# Multistart waits for the work within which most small models are proved.
MULTISTART_SHARE, MULTISTART_DELAY, MULTISTART_FAILURES_TO_HALVE = 0.25, 60_000, 4
# It works on a dense matrix.
MULTISTART_MOST_VARIABLES, MULTISTART_MOST_ENTRIES = 100, 200_000
# About the work of starting the MIP solver. Until then, the tree may well find a point by itself.
MILP_START_DELAY = 30_000
