"""The algorithm `cuts`, and the flow networks that it splits to strengthen concave arc costs.

In: a lifted problem. Out: steps of a search. May import `algorithms.spatial` and what that does.
"""
