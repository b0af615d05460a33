"""Revalidating the Benders cuts of an earlier solve, by applying their duals to the edited LP."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_revconvex.algorithms.outer.value_function import ValueFunction
from pyomo_revconvex.core.warm_start import CutDuals, FixedForms, is_same_problem
from pyomo_revconvex.subsolvers import Block


def revalidated_cuts(
    earlier: FixedForms, value: ValueFunction, blocks: list[Block]
) -> list[CutDuals]:
    """Return the certificates that prove something of the present LP, with what they prove."""
    useful = earlier.still_useful()
    if len(earlier.columns) != len(value.columns):
        return []
    is_same = (
        np.array_equal(earlier.columns, value.columns)
        and np.array_equal(earlier.is_capacity, value.is_capacity)
        and is_same_problem(earlier.linear, value.linear)
    )
    # A margin of emptiness also depends on the infeasibility tolerance, which is larger at the
    # start of a solve.
    kept = (
        each if is_same and each.weight else _proved_again(each, value, blocks) for each in useful
    )
    return [each for each in kept if each is not None]


def _proved_again(old: CutDuals, value: ValueFunction, blocks: list[Block]) -> CutDuals | None:
    """Return the cut that old duals prove on the present LP. Any duals give a valid one."""
    linear = value.linear
    if linear.convex:
        # Most of the proof was in tangents, which are not kept.
        return None
    # A bound on the cost needs every block, whereas one empty block makes the whole LP empty.
    if max(old.duals) >= len(blocks) or (old.weight and len(old.duals) != len(blocks)):
        return None
    ends = np.clip(old.ends, linear.lower[value.columns], linear.upper[value.columns])
    heights, rates = [old.weight * linear.offset], np.zeros(len(value.columns))
    for number, duals in old.duals.items():
        proved = blocks[number].proved_by(duals, *ends, has_cost=bool(old.weight))
        if proved is None:
            return None
        heights.append(proved[0])
        rates += proved[1]
    return replace(old, ends=ends, height=math.fsum(heights), rates=rates)
