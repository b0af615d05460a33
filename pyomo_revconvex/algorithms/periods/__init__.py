"""The algorithm `periods`: Benders decomposition on all linking columns, and each period's hull.

In: a lifted problem. Out: steps of a search. It may import `algorithms.flows` and what that does.
"""
