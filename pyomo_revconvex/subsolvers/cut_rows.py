"""The rows of an LP that hold cuts: tangents of convex terms, and the cuts of separators."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from pyomo_revconvex import parameters
from pyomo_revconvex.arrays import Flags, Floats, Indices
from pyomo_revconvex.core.cuts import LocalCut
from pyomo_revconvex.core.solution import Basis, Solution
from pyomo_revconvex.subsolvers.linear_program import LinearProgram

# In place of an age: the cut stays for good, and a later program adopts it or does not.
KEPT, FIRST = -1, -2


class LpState(NamedTuple):
    """The separators' cuts in an LP, and its basis: what a node hands on to its children."""

    cuts: list[LocalCut]
    basis: Basis | None


def bytes_of(state: LpState | None) -> int:
    """Return about how much memory a state takes for each of the two children that share it."""
    if state is None:
        return 0
    return parameters.BYTES_PER_CUT * len(state.cuts) + (state.basis.shape[1] if state.basis else 0)


class CutRows:
    """Adds cuts as the last rows of a program, and deletes those that have long been slack.

    A local cut is switched off while the box is outside its scope. Any other row of the program
    must be added before the first cut, or it would be renumbered.
    """

    def __init__(self, program: LinearProgram) -> None:
        self._program, self._rounds = program, 0
        # How many cuts there have been, the deleted ones too.
        self.added = 0
        self.rows: Indices = np.empty(0, np.intp)
        # For each cut: the rounds for which it has been slack, and its term's result or -1.
        self.ages: Indices = np.empty(0, np.intp)
        self.owners: Indices = np.empty(0, np.intp)
        self._limits = np.empty(0)
        self._local: list[LocalCut] = []
        # A row for each range of a scope: the number of its cut, the column, and both ends.
        self._scopes: Floats = np.empty((0, 4))

    def add(
        self, starts: Indices, columns: Indices, values: Floats, limits: Floats, owners: Indices
    ) -> None:
        """Add the rows `values . x[columns] <= limits`, given in compressed form."""
        free = np.full(len(limits), -np.inf)
        rows = self._program.add_entries(starts, columns, values, free, limits)
        self.rows, self.owners = np.append(self.rows, rows), np.append(self.owners, owners)
        self.ages = np.append(self.ages, np.zeros(len(rows), np.intp))
        self._limits = np.append(self._limits, limits)
        self.added += len(rows)
        self._program.context.statistics.count(cuts=len(rows))

    def add_local(self, cuts: Sequence[LocalCut]) -> None:
        """Add cuts whose scopes hold the program's present box."""
        first = len(self.rows)
        self._local += cuts
        scopes = [(first + n, *each) for n, cut in enumerate(cuts) for each in cut.scope]
        self._scopes = np.vstack([self._scopes, np.reshape(scopes, (-1, 4))])
        self.add(
            np.cumsum([0, *(len(cut.columns) for cut in cuts)]),
            np.concatenate([cut.columns for cut in cuts]),
            np.concatenate([cut.values for cut in cuts]),
            np.array([cut.limit for cut in cuts]),
            np.full(len(cuts), -1),
        )

    def adopt(self, other: CutRows) -> None:
        """Take over the cuts that another program, on the same columns, keeps for good."""
        if (is_kept := other.ages == KEPT).any():
            matrix, first = other._program.data.matrix()[other.rows[is_kept]], len(self.rows)
            entries = matrix.indptr, matrix.indices, matrix.data
            self.add(*entries, other._limits[is_kept], other.owners[is_kept])
            self.ages[first:] = KEPT

    def state(self) -> LpState | None:
        """Return the present state, if there are local cuts. Tangents would unsettle a basis."""
        if not self._local:
            return None
        has_tangents = len(self._local) < len(self.rows)
        return LpState(self._local.copy(), None if has_tangents else self._program.basis())

    def restore(self, state: LpState) -> None:
        """Replace the local cuts by those of a state, whose scopes must hold the present box."""
        self._delete(self.owners < 0)
        self.add_local(state.cuts)
        self._program.context.statistics.count(cuts=-len(state.cuts))
        self._program.context.work.add(10 * len(state.cuts))
        self._program.start_from(state.basis)

    def follow_box(self) -> None:
        """Switch on exactly those local cuts whose scopes hold the program's box."""
        if not len(self._scopes):
            return
        program, limits = self._program, self._limits.copy()
        (numbers, columns), (low, high) = self._scopes.T[:2].astype(np.intp), self._scopes.T[2:]
        limits[numbers[(program.lower[columns] < low) | (program.upper[columns] > high)]] = np.inf
        changed = limits != program.data.row_upper[self.rows]
        program.set_row_limits(self.rows[changed], limits[changed])

    def grow_older(self, solution: Solution) -> None:
        """Age the cuts that are slack, and now and then delete old ones: each slows every pivot."""
        if len(solution.duals) != self._program.row_count:
            return
        is_slack = solution.duals[self.rows] == 0
        self.ages = np.where(self.ages < 0, self.ages, (self.ages + 1) * is_slack)
        self._rounds += 1
        is_due = not self._rounds % parameters.ROUNDS_BETWEEN_PURGES
        if is_due and (self.ages != FIRST).sum() >= parameters.FEWEST_CUTS_TO_PURGE:
            self._delete(self.ages > parameters.OLDEST_CUT)

    def age_local(self, solution: Solution) -> None:
        """Age the separators' cuts, and delete those that have been slack for some rounds.

        The solution loses the multipliers of the deleted rows, which are zero.
        """
        if self._local and solution.is_optimal and len(solution.duals) == self._program.row_count:
            is_local = self.owners < 0
            self.ages[is_local] = ((self.ages + 1) * (solution.duals[self.rows] == 0))[is_local]
            is_stale = is_local & (self.ages > parameters.OLDEST_LOCAL_CUT)
            solution.duals = np.delete(solution.duals, self.rows[is_stale])
            self._delete(is_stale)

    def local_prices(self, solution: Solution) -> Floats:
        """Return, for each column, how much the multipliers of the local cuts charge it."""
        data = self._program.data
        if not self._local or len(solution.duals) != len(data.row_lower):
            return np.zeros(len(data.lower))
        duals, rows = np.zeros(len(solution.duals)), self.rows[self.owners < 0]
        duals[rows], entries = solution.duals[rows], slice(data.starts[rows[0]], None)
        charges = np.abs(duals[data.rows[entries]] * data.values[entries])
        return np.bincount(data.columns[entries], charges, len(data.lower)).astype(float)

    def _delete(self, is_stale: Flags) -> None:
        if not is_stale.any():
            return
        self._program.delete_rows(self.rows[is_stale])
        shifts, is_kept = np.cumsum(is_stale), ~is_stale
        self._local = list(compress(self._local, is_kept[self.owners < 0].tolist()))
        self.rows, self._limits = (self.rows - shifts)[is_kept], self._limits[is_kept]
        self.ages, self.owners = self.ages[is_kept], self.owners[is_kept]
        numbers = self._scopes[:, 0].astype(np.intp)
        self._scopes[:, 0] -= shifts[numbers]
        self._scopes = self._scopes[is_kept[numbers]]
