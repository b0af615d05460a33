"""Problem (P) as it looks in the space of the forms: the image g(D), and the level set of phi.

In: a `Search` and its `StandardProblem`. Out: points of the image, hyperplanes that support it,
and steps to the edge of the level set. It imports `search.state`, `subproblems` and `geometry`.
"""
