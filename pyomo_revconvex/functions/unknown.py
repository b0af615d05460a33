"""The stand-in for a refused function, with which the rest of a model can still be analysed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from pyomo_revconvex.functions.base import Box, Function, Numbers, Shape
from pyomo_revconvex.functions.intervals import EVERYTHING, Interval


@dataclass(frozen=True)
class Unknown(Function):
    """A function without facts. A model that holds it is never solved."""

    name: str

    def value(self, *args: Numbers) -> Numbers:
        # Asked for only where the arguments cancel to constants, and no shape depends on it.
        return 1.0

    def gradient(self, *args: Numbers) -> Sequence[Numbers]:
        raise NotImplementedError(f"'{self.name}' has no known gradient.")

    def range(self, box: Box) -> Interval:
        return EVERYTHING

    def shape(self, box: Box) -> Shape:
        return Shape((0,) * len(box))
