"""Getting a checked answer to one LP from HiGHS: scaling, restarts and recovery.

In: an `LpData`. Out: a `Solution` with a safe bound. It imports `highs` and `safe_bound`.
"""
