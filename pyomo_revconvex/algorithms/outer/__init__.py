"""Outer approximation and Benders decomposition: one loop, two masters and three separators.

In: problem (P). Out: points, and cuts on the forms that bound it. It imports `image`.
"""
