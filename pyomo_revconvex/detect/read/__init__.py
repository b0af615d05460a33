"""Reading a Pyomo model as it was written.

In: a model. Out: a `WrittenModel`, with the linear rows as arrays and the rest as a graph; and, on
request, Pyomo's own value of an expression. It imports Pyomo, `declaration` and `graph`.
"""
