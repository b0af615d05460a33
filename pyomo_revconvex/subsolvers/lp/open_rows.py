"""Rows that hold strictly, as on the open side of a jump.

Bounds come from the closed rows, so they cover every point however near to a limit. Only the point
that a solve proposes is moved inside. A region with no room inside is empty, unless Pyomo's
rounding puts the limit itself on the open side.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Floats, Indices, dot
from pyomo_revconvex.core.solution import Solution, Verdict
from pyomo_revconvex.functions import WrittenJump
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.run import Settings, suppress_trouble
from pyomo_revconvex.subsolvers import safe_bound
from pyomo_revconvex.subsolvers.lp_data import LpData

_MOST_TRIES = 4
# The least depth of a point, and the room that is only rounding, in margins.
_LEAST_DEPTH = tolerances.JUMP_RESOLUTION / tolerances.JUMP_MARGIN
_NO_ROOM = tolerances.JUMP_NOISE_SHARE * _LEAST_DEPTH
# A limit that is so many margins from a point does not decide the room round it.
_FAR = 1000.0


class OpenRows:
    """One attempt to hold a solution of the closed rows to the open ones.

    `solve_with` solves the same program with other upper limits on some rows, and `solve_other`
    minimises the cost of any LP.
    """

    def __init__(
        self,
        data: LpData,
        solve_with: Callable[[Indices, Floats], Solution | None],
        solve_other: Callable[[Problem], Solution],
        settings: Settings,
    ) -> None:
        self._data, self._settings = data, settings
        self._solve_with, self._solve_other = solve_with, solve_other
        self._rows = np.fromiter(data.open_rows, np.intp)
        self._margins = np.array([side.margin for side in data.open_rows.values()])

    def applied_to(self, closed: Solution) -> Solution | None:
        """Return the solution with its point inside, or a proof of emptiness, or else None."""
        if not self._is_candidate_at_limit(closed):
            return closed
        depth, limits = 1.0, self._data.row_upper[self._rows]
        with suppress_trouble():
            for _ in range(_MOST_TRIES):
                inner = self._solve_with(self._rows, limits - depth * self._margins)
                if inner is None or inner.verdict is Verdict.UNBOUNDED:
                    break
                if inner.is_optimal:
                    closed.x = self._between(closed.x, inner.x, depth)
                    closed.row_relaxation = max(closed.row_relaxation, inner.row_relaxation)
                    return closed
                room = self._room(inner.duals)
                # Unpadded, rounding in other rows may leave the magnified LP no point.
                for padding in (0.0, tolerances.LAST_DIGITS):
                    if _NO_ROOM < room < depth:
                        sharper = self._sharpened(inner.duals, closed.x, padding)
                        room = min(room, self._room(sharper))
                if room <= _NO_ROOM:
                    closed.cramped = [*closed.cramped, *self._jumps_in(inner.duals)]
                    if self._drop_rounded_sides(inner.duals, closed.x):
                        return self.applied_to(closed) if len(self._rows) else closed
                    inner.margin = 0.0
                    return inner
                if room <= self._padding_depth(inner.duals, closed.x):
                    closed.cramped = [*closed.cramped, *self._jumps_in(inner.duals)]
                if not _LEAST_DEPTH < room < depth:
                    break
                depth = room / 2
        return None

    def _jumps_in(self, duals: Floats) -> list[WrittenJump]:
        """Return the jumps whose open rows these multipliers use."""
        rows = self._rows[duals[self._rows] < 0].tolist()
        return [self._data.open_rows[row].jump for row in rows]

    def _padding_depth(self, duals: Floats, x: Floats) -> float:
        """Return the depth that the padded ranges of nonlinear terms can open in these rows."""
        data, is_used = self._data, duals[self._rows] < 0
        sizes = _sizes(data, data.row_upper, x)[self._rows] / self._margins
        sizes = np.maximum(sizes, 1 / tolerances.JUMP_MARGIN)
        is_used &= bool(data.problem.nonconvex or data.problem.convex)
        return tolerances.PADDED_ROOM * float(sizes.max(where=is_used, initial=0.0))

    def _drop_rounded_sides(self, duals: Floats, x: Floats) -> bool:
        """Stop asking for room in the rows of this proof if rounding may open them all."""
        data, is_used = self._data, duals[self._rows] < 0
        jumps = self._jumps_in(duals)
        if not (jumps and all(jump.may_be_open(x, data.lower, data.upper) for jump in jumps)):
            return False
        self._rows, self._margins = self._rows[~is_used], self._margins[~is_used]
        return True

    def _is_candidate_at_limit(self, solution: Solution) -> bool:
        if not solution.is_optimal:
            return False
        integers = solution.x[self._data.integer]
        is_whole = (np.abs(integers - integers.round()) <= tolerances.INTEGRALITY).all()
        return bool(is_whole) and self._depth(solution.x) < 0.5

    def _depth(self, x: Floats) -> float:
        data = self._data
        slacks = data.row_upper - data.by_row(data.terms_at(x))
        return float((slacks[self._rows] / self._margins).min())

    def _between(self, outer: Floats, inner: Floats, depth: float) -> Floats:
        """Return the point nearest to the inner one that costs only a small part of the gap."""
        data, settings = self._data, self._settings
        cost = abs(float(dot(data.cost, outer)) + data.problem.offset)
        allowed = tolerances.JUMP_GAP_SHARE * max(settings.abs_gap, settings.rel_gap * cost)
        loss, start = float(dot(data.cost, inner - outer)), self._depth(outer)
        if loss <= allowed or depth <= start:
            return inner
        step = max(allowed / loss, (_LEAST_DEPTH - start) / (depth - start))
        return outer + min(step, 1.0) * (inner - outer)

    def _room(self, duals: Floats) -> float:
        """Return a depth that no point passes, by these multipliers.

        Rounding is no room: limits that meet in decimals may be apart in floating point.
        """
        data = self._data
        nothing = np.zeros(len(data.lower))
        near = np.clip(nothing, data.lower, data.upper)
        proof = safe_bound.prove(data, nothing, duals, near, hard=True)
        weight = float(dot(np.maximum(-proof.duals[self._rows], 0.0), self._margins))
        rounding = tolerances.CANCELLED * dot(
            np.abs(proof.duals), _sizes(data, proof.limits, proof.ends)
        )
        return float(-proof.bound - rounding) / weight if weight > 0 else math.inf

    def _sharpened(self, duals: Floats, x: Floats, padding: float) -> Floats:
        """Return the multipliers that leave the least room, from the LP magnified round x.

        A derived bound is padded, and HiGHS cannot tell it from the row that it was derived from.
        """
        data, matrix = self._data, self._data.matrix()
        weights = np.zeros(len(duals))
        weights[self._rows] = np.maximum(-duals[self._rows], 0.0)
        weights /= weights.max()
        unit = float(self._margins[weights[self._rows] > 0].min())
        activities = matrix @ x
        sizes = _sizes(data, activities, x)

        def magnified(slacks: Floats, sizes: Floats) -> Floats:
            is_near = slacks <= _FAR * np.maximum(unit, tolerances.JUMP_MARGIN * sizes)
            return np.where(is_near, (slacks + padding * sizes) / unit, np.inf)

        solution = self._solve_other(
            Problem(
                cost=weights @ matrix,
                offset=0.0,
                matrix=matrix,
                row_lower=-magnified(activities - data.row_lower, sizes),
                row_upper=magnified(data.row_upper - activities, sizes),
                lower=-magnified(x - data.lower, np.abs(x)),
                upper=magnified(data.upper - x, np.abs(x)),
                integer=np.zeros(len(x), bool),
                variable_count=len(x),
                nodes=np.arange(len(x)),
            )
        )
        if solution.verdict is Verdict.UNBOUNDED:
            return duals
        return solution.duals - weights if solution.is_optimal else solution.duals


def _sizes(data: LpData, limits: Floats, x: Floats) -> Floats:
    sizes: Floats = np.abs(limits) + data.by_row(np.abs(data.terms_at(x)))
    return sizes
