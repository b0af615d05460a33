"""MILPs on HiGHS, with the safeguards that stand in for a certificate.

In: an `LpData` with integers. Out: points, and bounds whose origin is a MILP. It imports `lp`.
"""
