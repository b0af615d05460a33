"""The solver as Pyomo sees it: solver classes, options, results, the log and `analyze`.

In: a model and options. Out: Pyomo's results, and values in the model's variables. `pipeline.py`
is one solve from end to end. It imports Pyomo, `detect`, `portfolio` and all below them.
"""
