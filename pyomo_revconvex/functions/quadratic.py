"""A long sum of products of variables, kept in arrays because a node for each would be too slow."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from pyomo_revconvex.arrays import Floats, Indices
from pyomo_revconvex.functions.base import Box, Function, Numbers, Shape
from pyomo_revconvex.functions.intervals import Interval


class Quadratic(Function):
    """The sum of `weights[k] * y[first[k]] * y[second[k]]`, term by term as it was written.

    Rewriting replaces it by squares and products, so no method ever sees one.
    """

    def __init__(self, first: Indices, second: Indices, weights: Floats) -> None:
        self.first, self.second, self.weights = first, second, weights
        count = int(max(first.max(), second.max())) + 1
        self._matrix = csr_array((weights, (first, second)), shape=(count, count))

    def value(self, *args: Numbers) -> Numbers:
        y = np.array(args)
        return (y * (self._matrix @ y)).sum(axis=0)

    def products(self, y: Floats) -> Floats:
        """Return the value of each term at one point."""
        return self.weights * y[self.first] * y[self.second]

    def gradient(self, *args: Numbers) -> list[Numbers]:
        y = np.array(args)
        return list(self._matrix @ y + self._matrix.T @ y)

    def range(self, box: Box) -> Interval:
        ends = np.array(box).T
        corners = np.array([a[self.first] * b[self.second] for a in ends for b in ends])
        # Zero times an infinite end is zero: that end is never attained.
        corners[np.isnan(corners)] = 0.0
        least, most = corners.min(axis=0), corners.max(axis=0)
        np.maximum(least, 0.0, out=least, where=self.first == self.second)
        low, high = np.where(self.weights > 0, [least, most], [most, least]) * self.weights
        return float(low.sum()), float(high.sum())

    def shape(self, box: Box) -> Shape:
        return Shape((0,) * len(box))
