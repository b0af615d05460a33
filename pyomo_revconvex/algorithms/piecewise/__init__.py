"""The MILP of linear pieces, and its refinement.

In: a lifted problem. Out: points, and bounds that rest on a MILP. It imports the root of `spatial`.
"""
