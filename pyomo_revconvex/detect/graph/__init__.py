"""Expressions as a graph of sums and function calls, and what can be worked out on it alone.

In: nodes, added by the other steps. Out: their ranges, curvature and values, the independent forms
among them, and refusals that point at one. It imports `functions`, and never Pyomo.
"""
