"""What every algorithm builds on: the state of a solve, the interfaces, the tree and the cuts.

In: a `Structure` and the settings. Out: the `Search`, which collects points and bounds. It imports
`problem` and all below, and no subsolver.
"""
