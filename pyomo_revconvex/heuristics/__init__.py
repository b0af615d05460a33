"""Primal heuristics, and the scheduler that shares work between them and the tree.

In: a `Search` and a lifted problem. Out: points, and rays that prove a model unbounded. It imports
`subsolvers` and all below.
"""
