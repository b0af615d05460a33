"""Problem (P) in the space of the forms, as `outer` and `classic` see it.

In: a `Search` and its `StandardProblem`. Out: points of the image g(D), cuts that support it, and
slopes of phi. It imports no other algorithm.
"""
