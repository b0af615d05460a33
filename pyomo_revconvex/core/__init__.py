"""What the methods share: the incumbent and the bound, the pool of planes, trees and threads.

In: a `Structure`, and the points and bounds that a method finds. Out: the cutoff, the next node,
and `Stop` at a limit. It imports `subproblems`, `geometry` and all below them, and no method.
"""
