"""The two views of a model that the methods work on, and its rank.

In: a `NormalForm`. Out: the lifted `Problem` of any model, and the `StandardProblem` (P) of a model
that has one. It imports `rewrite` and `graph`.
"""
