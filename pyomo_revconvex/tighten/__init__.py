"""Bound tightening: by interval arithmetic (FBBT), by LPs (OBBT) and by reduced costs.

In: a box, and rows or a way to solve LPs. Out: a smaller box that keeps every point under the
cutoff. It imports `core` and all below.
"""
