"""Local descent on a decomposed model: sequential LPs on the master, with stabilised queries."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.algorithms.periods.master import BendersMaster
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.heuristics.diving import next_to_round_up


class Descent:
    """Replaces the terms by their tangents. It has its own LP, and proves nothing."""

    def __init__(self, master: BendersMaster) -> None:
        self._master, self._search, self._problem = master, master.search, master.problem
        self._lp = master.new_lp(master.problem)
        self._integers = np.flatnonzero(master.problem.integer)
        self._box = master.problem.lower, master.problem.upper

    def steps(self, x: Floats, centre: Floats | None = None) -> Iterator[None]:
        """Descend from the tangents at x, and yield after each query.

        The cuts alone come first, and most starts end there. Queries then stay near a `centre`,
        the best point of this descent so far (in-out stabilisation).
        """
        master, search = self._master, self._search
        if (lowest := self._on_cuts_alone(x)) is None:
            return
        if len(self._integers) or centre is None or not np.isfinite(centre).all():
            centre, least = None, math.inf
        else:
            least = master.cost(centre := master.with_exact_terms(centre))
        step = parameters.DESCENT_STEP
        for _ in range(parameters.MOST_DESCENT_QUERIES):
            trial = lowest if centre is None else centre + step * (lowest - centre)
            trial = master.evaluate(trial)
            yield
            expected = least - master.cost(lowest)
            if (cost := master.cost(trial)) < least:
                is_good = least - cost > step * expected / 2
                centre, least = trial, cost
                step = min(2 * step, 1.0) if is_good else parameters.DESCENT_STEP
            elif self._is_nonlinear_loss(trial, lowest, centre, step, expected):
                step /= 2
            else:
                step = min(step, parameters.DESCENT_STEP)
            if (lowest := self._lowest(trial if centre is None else centre)) is None:
                return
            room = least - master.cost(lowest)
            if room < parameters.DESCENT_ACCURACY * search.gap_at(master.cost(lowest)):
                return
            if master.cost(lowest) - room > search.incumbent or step < tolerances.NUDGE:
                return

    def _is_nonlinear_loss(
        self, trial: Floats, lowest: Floats, centre: Floats | None, step: float, expected: float
    ) -> bool:
        """Return whether the terms, and not the blocks, have taken away a step's expected gain."""
        if centre is None:
            return False
        errors = self._problem.cost * (trial - centre - step * (lowest - centre))
        return bool(errors[: -len(self._lp.pools)].sum() > step * expected / 2)

    def _on_cuts_alone(self, x: Floats) -> Floats | None:
        """Return a local optimum of the master, if that may be better than the incumbent."""
        master, least = self._master, math.inf
        lower, upper = self._box = self._problem.lower.copy(), self._problem.upper.copy()
        for group in self._problem.either_or:
            nearest = min(group, key=x.item)
            lower[nearest] = upper[nearest] = 0.0
        found, best = self._dive(x), None
        for _ in range(parameters.MOST_DESCENT_STEPS):
            if found is None:
                break
            cost = master.cost(master.with_exact_terms(found))
            if not cost < least - self._search.gap_at(cost):
                break
            best, least, found = found, cost, self._lowest(found)
        return best if least < self._search.cutoff else None

    def _dive(self, x: Floats) -> Floats | None:
        """Return the lowest point under the tangents at x, with the integers rounded and held."""
        (lower, upper), columns = self._box, self._integers
        for _ in range(parameters.DEEPEST_DIVE):
            if (found := self._lowest(x)) is None:
                return None
            if not len(chosen := columns[next_to_round_up(found[columns])]):
                lower[columns] = upper[columns] = found[columns] = found[columns].round()
                return found
            lower[chosen] = np.ceil(found[chosen])
        return None

    def _lowest(self, x: Floats) -> Floats | None:
        if not self._lp.linearize(np.clip(x, *self._box), *self._box):
            return None
        solution = self._master.bounded(self._lp)
        return solution.x if solution.is_optimal else None
