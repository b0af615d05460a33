"""Turning a model into an equal one whose curvature the rules can see.

In: a `WrittenModel`. Out: a `NormalForm`, with defined variables replaced, products flattened and
quadratics split. It imports `graph`, and `subsolvers` for signs that intervals leave open.
"""
