"""Problem (P) as it looks in the space of the forms: the image g(D), and the level set of phi.

In: a `Search` and its `StandardProblem`. Out: points of the image, planes that support it, and
steps to the edge of the level set. `approximation.py` searches on those planes, and `supporting.py`
and `fixing.py` ask for more, as does `integer_pricing.py`. It imports the rest of `search`,
`subproblems` and `geometry`.
"""
