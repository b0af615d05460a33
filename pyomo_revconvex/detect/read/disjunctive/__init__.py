"""Stating disjunctions, logical constraints and complementarities as algebraic rows.

In: a model, and the reader that has read its constraints. Out: relations on its variables and on
auxiliary ones, and the `Switching` by which a point is judged and loaded. It imports the rest of
`read`, except for `reading`.
"""
