"""The methods that a user can ask for by name: one entry each, and nothing else.

In: a `Search`. Out: the points and bounds that a method records in it. The function that bears a
method's name states its problem, its steps and its source. A method imports `search` and all below
that, but never another method.
"""
