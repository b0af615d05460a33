"""What a search leaves for the next one on the same model, which may have been edited since.

None of it is trusted. The point is judged again, a basis is only a start, and multipliers give a
new safe bound on the new LP. A cut is reused as it stands only for exactly the same region.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pyomo_revconvex import parameters
from pyomo_revconvex.arrays import Flags, Floats, Indices
from pyomo_revconvex.core.cuts import Cut, CutPool
from pyomo_revconvex.core.solution import Basis
from pyomo_revconvex.problem import Problem, StandardProblem


@dataclass
class CutDuals:
    """The multipliers, by block, that prove `weight * value >= height` with the forms in `ends`."""

    duals: dict[int, Floats]
    ends: Floats
    weight: float
    height: float
    # How the height changes with the bound of each form.
    rates: Floats
    # For each block, the basis that gave its multipliers.
    bases: list[Basis | None] = field(default_factory=list)
    # The number of its cut in the pool.
    place: int = -1
    idle_solves: int = 0


@dataclass
class FixedForms:
    """The Benders cuts of one solve: the LP, its fixed columns, the duals and their pool."""

    linear: Problem
    columns: Indices
    is_capacity: Flags
    pool: CutPool
    certificates: list[CutDuals] = field(default_factory=list)
    # For each block, the basis of its last solve.
    bases: list[Basis | None] = field(default_factory=list)

    def closest_bases(self, ends: Floats) -> list[Basis | None]:
        """Return the bases of the cut that is highest at these bounds, which need fewest pivots."""

        def height(each: CutDuals) -> float:
            moves = np.where(each.rates > 0, ends[0] - each.ends[0], ends[1] - each.ends[1])
            return each.height + float(each.rates.dot(np.nan_to_num(moves, posinf=0, neginf=0)))

        bounds = [each for each in reversed(self.certificates) if each.weight]
        return max(bounds, key=height).bases if bounds else self.bases

    def still_useful(self) -> list[CutDuals]:
        for each in self.certificates:
            each.idle_solves = 0 if each.place in self.pool.used else each.idle_solves + 1
        most = parameters.MOST_IDLE_SOLVES
        return [each for each in self.certificates if each.idle_solves < most]


class BlockDuals(NamedTuple):
    """The duals of one block with its linking columns at z: a ray of them if `weight` is zero."""

    z: Floats
    duals: Floats
    weight: float


class WarmStart:
    """The point, cuts and bases kept between solves. One search at a time reads and updates it."""

    def __init__(self) -> None:
        # The last best point in the present variables, with NaN for new ones.
        self.point: Floats | None = None
        self.forget()

    @property
    def is_blank(self) -> bool:
        return self.point is None and not (
            self.fixed_forms or self.block_duals or self.basis or self._cuts
        )

    def forget(self) -> None:
        self.point = None
        self.fixed_forms: FixedForms | None = None
        # For each block of `periods`, the duals of its latest cuts.
        self.block_duals: Sequence[Iterable[BlockDuals]] = ()
        # The last basis of a model that is one LP.
        self.basis: Basis | None = None
        self._region: Problem | None = None
        self._forms: Indices = np.empty(0, np.intp)
        self._cuts: list[Cut] = []

    def cuts_round(self, problem: StandardProblem) -> list[Cut]:
        """Return the cuts that hold on all of g(D), as a list to which more may be added."""
        is_same = self._region is not None and is_same_problem(self._region, problem.region)
        is_same = is_same and np.array_equal(self._forms, problem.forms)
        self._region, self._forms = problem.region, problem.forms
        self._cuts = self._cuts[-parameters.MOST_KEPT_CUTS :] if is_same else []
        return self._cuts


def is_same_problem(first: Problem, second: Problem) -> bool:
    def arrays(each: Problem) -> tuple[Any, ...]:
        entries = each.matrix.indptr, each.matrix.indices, each.matrix.data
        limits = each.row_lower, each.row_upper, each.lower, each.upper
        return each.cost, each.offset, each.exact_rows, each.integer, *entries, *limits

    return first.convex == second.convex and all(map(np.array_equal, arrays(first), arrays(second)))
