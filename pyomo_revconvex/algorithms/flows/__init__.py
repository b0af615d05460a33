"""The algorithm `cuts`, and the flow networks that it splits to strengthen concave arc costs.

In: a lifted problem. Out: steps of a search. It may import `algorithms.spatial` and what that does.
"""
