"""Writing what was detected in the user's own terms.

In: a `Detection`. Out: Pyomo expressions and components for the transformation, and words for
`analyze`. It imports Pyomo and any other part of `detect`; no part of a solve imports it.
"""
