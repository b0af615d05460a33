"""The cuts of the spatial tree, the structures that they rest on, and their turns.

In: a lifted problem, and a solution of its LP. Out: cuts. It imports nothing else of `spatial`.
"""
