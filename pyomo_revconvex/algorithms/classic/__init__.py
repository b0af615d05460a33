"""The algorithms of the papers, each written to be read beside its source.

In: problem (P). Out: points and bounds. It imports `image`.
"""
