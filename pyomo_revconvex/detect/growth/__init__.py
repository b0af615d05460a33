"""What the terms of a model do far out, where a variable has no bound.

In: a `NormalForm`, and a cutoff or a direction. Out: finite ranges, or the proof that the model is
unbounded. It imports `rewrite` and `graph`.
"""
