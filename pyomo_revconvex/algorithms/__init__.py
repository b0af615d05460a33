"""The algorithms that close the gap, each a subclass of `core.algorithm.Algorithm`.

In: a `Search`. Out: points, bounds, and a proof or a reason for giving up. It imports `heuristics`,
`geometry` and all below.
"""
