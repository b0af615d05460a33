"""Judging a point on the model as it was written, so that no rewriting can vouch for itself.

In: values of the variables. Out: a `Candidate`, with its objective and its largest violation.
It imports `read` and `graph`, and nothing that rewrites.
"""
