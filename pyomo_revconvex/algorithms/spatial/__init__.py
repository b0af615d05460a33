"""Spatial branch and bound: the root, two relaxations, their cuts, and branching.

In: a lifted problem. Out: points and bounds. It imports no other algorithm.
"""
