"""LPs that fall apart: once linking columns are fixed, or linking rows are priced (Dantzig-Wolfe).

In: a `Problem`. Out: a `Solution` for each block, or for the whole. It imports `convex_program`,
and `cluster.py` alone imports Dask, on whose workers the blocks may live.
"""
