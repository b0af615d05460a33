"""Convex programs with squares and norms on Clarabel, and the choice between that and tangents.

In: an `LpData` and its convex terms. Out: a `Solution` with a safe bound. It imports `lp`.
"""
