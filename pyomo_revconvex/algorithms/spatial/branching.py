"""Where to split a box."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.algorithms.spatial.separators.intersection_cuts import deepest_split, zones_of
from pyomo_revconvex.arrays import Flags, Floats
from pyomo_revconvex.core.solution import Solution
from pyomo_revconvex.functions import Gated, Product, SignedQuotient, Step, Univariate
from pyomo_revconvex.problem import Problem, Term
from pyomo_revconvex.subsolvers.lifted_lp import LiftedLp

# The score of a term that has no value at the point; any other scores at most 2.
_OUTSIDE_DOMAIN = 1000.0


class Restriction(NamedTuple):
    """One child: new bounds on a column, and how far they move it from the parent's point."""

    column: int
    lower: float
    upper: float
    distance: float = 0.0
    # For the split of a term: the cost that its violation hides from the parent's bound.
    error: float = 0.0

    @property
    def side(self) -> int:
        return int(self.lower > -math.inf)

    def applied_to(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Return the child's box, whose bounds on the column may cross."""
        lower, upper, column = lower.copy(), upper.copy(), self.column
        lower[column], upper[column] = (
            max(lower[column], self.lower),
            min(upper[column], self.upper),
        )
        return lower, upper


class Brancher:
    """Splits integers, either-or groups, and the arguments of violated terms."""

    def __init__(self, problem: Problem, lower: Floats, upper: Floats) -> None:
        self._problem, self._zones = problem, zones_of(problem)
        self._integers = np.flatnonzero(problem.integer)
        # A big-M turns a tiny fraction into a large violation.
        largest = np.ones(len(lower))
        np.maximum.at(largest, problem.matrix.indices, np.abs(problem.matrix.data))
        self._tolerances = np.clip(
            tolerances.BIG_M_LEAK / largest[self._integers],
            tolerances.ROUNDING,
            tolerances.INTEGRALITY,
        )
        self._root_widths = upper - lower
        # Pseudocosts: the gain in the bound for a unit of distance, down and up.
        self._gains, self._counts = np.zeros((2, len(lower))), np.zeros((2, len(lower)))
        # The same for terms: the gain for a unit of error.
        self._yields, self._trials = np.zeros((2, len(lower))), np.zeros((2, len(lower)))
        # The recent gain of a split on a fractional integer, and of any other split.
        self._recent_gains, self._choices = [0.0, 0.0], 0

    def prefers_terms(self) -> bool:
        """Return whether to split a term before the integers, as splitting those gains little."""
        self._choices += 1
        on_integers, on_terms = self._recent_gains
        # Now and then the other kind is tried, to keep its figure current.
        is_trial = self._choices % 16 == 0
        return bool(self._problem.nonconvex) and (on_terms > 2 * on_integers) != is_trial

    def learn(self, restriction: Restriction, gain: float) -> None:
        if math.isfinite(gain):
            kind = int(not restriction.distance)
            self._recent_gains[kind] += 0.05 * (max(gain, 0.0) - self._recent_gains[kind])
        if restriction.error > 0 and math.isfinite(gain):
            place = restriction.side, restriction.column
            self._yields[place] += min(max(gain, 0) / restriction.error, parameters.GREATEST_YIELD)
            self._trials[place] += 1
        if restriction.distance > tolerances.INTEGRALITY and math.isfinite(gain):
            self._gains[restriction.side, restriction.column] += max(gain, 0) / restriction.distance
            self._counts[restriction.side, restriction.column] += 1

    def on_integers(self, x: Floats, *, exactly: bool = False) -> list[Restriction]:
        """Split a fractional integer of x, which must be within the box."""
        values = x[self._integers]
        fractional = np.abs(values - values.round()) > (0.0 if exactly else self._tolerances)
        if not fractional.any():
            return []
        columns, values = self._integers[fractional], values[fractional]
        down = values - np.floor(values)
        counts = self._counts[:, columns]
        mean = self._gains.sum() / max(self._counts.sum(), 1.0) or 1.0
        unit_gains = np.where(counts > 0, self._gains[:, columns] / np.maximum(counts, 1), mean)
        gains = np.maximum(unit_gains * [down, 1 - down], tolerances.TELLING_GAIN * mean)
        best = int((gains[0] * gains[1]).argmax())
        column, floor, distance = int(columns[best]), math.floor(values[best]), float(down[best])
        children = [
            Restriction(column, -math.inf, floor, distance),
            Restriction(column, floor + 1, math.inf, 1 - distance),
        ]
        return children if distance < 0.4 else children[::-1]

    def on_terms(
        self,
        relaxation: LiftedLp,
        solution: Solution,
        lower: Floats,
        upper: Floats,
        cutoff: float = math.inf,
    ) -> list[Restriction]:
        """Split an argument of a violated term, to lift the LP's bound toward its `cutoff`."""
        return next(self.candidates(relaxation, solution, lower, upper, cutoff), [])

    def candidates(
        self, relaxation: LiftedLp, solution: Solution, lower: Floats, upper: Floats, cutoff: float
    ) -> Iterator[list[Restriction]]:
        """Yield the splits that `on_terms` chooses among, the most promising first."""
        x, scales = solution.x, relaxation.program.scales
        resolution = 2 * tolerances.HIGHS_TOLERANCE
        for group in self._problem.either_or:
            if all(x[gap] > resolution * scales[gap] and upper[gap] > 0 for gap in group):
                yield [Restriction(gap, -math.inf, 0.0) for gap in sorted(group, key=x.item)]
                return
        violations = relaxation.violations(x)
        prices = relaxation.prices(solution)
        scores: dict[int, float] = {}
        errors: dict[int, float] = {}
        culprits: dict[int, tuple[float, Term]] = {}
        gains = violations * prices
        # Where the bound hangs on no violated term, the gains are noise and must not decide.
        least_gain = tolerances.TELLING_GAIN * abs(solution.bound) + tolerances.TINY
        if cutoff < math.inf:
            least_gain = max(least_gain, parameters.TELLING_GAP_SHARE * (cutoff - solution.bound))
        total_gain = max(float(gains.sum(where=gains > 0)), least_gain)
        for number in (violations > 0).nonzero()[0].tolist():
            term = relaxation.terms[number]
            size = abs(x.item(term.result))
            if (
                violations[number]
                <= resolution * scales[term.result] + tolerances.PROPAGATION_PADDING * size
            ):
                continue
            if sides := _sides_of_switch(term, lower, upper, self._problem.integer):
                yield sides
                return
            span = self._root_widths[term.result]
            span = span if span < math.inf else max(size, 1.0) * 100
            miss = min(violations[number] / max(span, tolerances.TINY), 1.0)
            # The price of a cost is known, whereas that of a term in a row may be zero by chance.
            if self._problem.is_only_cost[term.result]:
                miss *= parameters.MISS_WEIGHT_OF_COSTS
            score = gains[number] / total_gain + miss
            score = score if score < math.inf else _OUTSIDE_DOMAIN
            for column, share in self._shares(term, lower, upper):
                scores[column] = scores.get(column, 0.0) + score * share
                errors[column] = errors.get(column, 0.0) + gains.item(number)
                if score >= culprits.get(column, (0.0,))[0]:
                    culprits[column] = score, term
        for column in self._by_promise(scores) if scores else ():
            error = errors[column] if errors[column] < math.inf else 0.0
            yield self._on_term(culprits[column][1], column, error, x, (lower, upper))

    def _on_term(
        self, term: Term, column: int, error: float, x: Floats, box: tuple[Floats, Floats]
    ) -> list[Restriction]:
        zones, (lower, upper) = self._zones, box
        own = [zone for zone in zones if term.result in zone.results]
        # The term's own zone goes first, as the bound hangs on it.
        for chosen in (own, zones) if own else ():
            if found := deepest_split(chosen, x, lower, upper):
                return self.children(*found, x.item(found[0]), upper)
        return [each._replace(error=error) for each in self._split(term, column, x, lower, upper)]

    def _by_promise(self, scores: dict[int, float]) -> list[int]:
        """Return the columns by falling score, weighted by what their earlier splits yielded."""
        columns, prior = np.array(list(scores)), parameters.PRIOR_TRIALS
        mean = self._yields.sum() / max(self._trials.sum(), 1.0) or 1.0
        yields = (self._yields[:, columns] / mean + prior) / (self._trials[:, columns] + prior)
        promises = np.array(list(scores.values())) * np.sqrt(yields.prod(0))
        return [*map(int, columns[(-promises).argsort(kind="stable")])]

    def on_open_range(self, lower: Floats, upper: Floats) -> list[Restriction]:
        """Split where a term has no estimators, which may be why the LP is unbounded."""
        terms = self._problem.nonconvex
        for term in terms:
            if sides := _sides_of_switch(term, lower, upper, self._problem.integer):
                return sides
            if _is_complementarity(term, lower, upper):
                return [Restriction(arg, 0.0, 0.0) for arg in term.args]
        for group in self._problem.either_or:
            if all(upper[gap] > 0 for gap in group):
                return [Restriction(gap, -math.inf, 0.0) for gap in group]
        choices = [
            (min(abs(lower[arg]), abs(upper[arg])) % math.inf, arg, term)
            for term in terms
            for arg in term.args
            if upper[arg] - lower[arg] == math.inf and _is_splittable(lower[arg], upper[arg])
        ]
        if not choices:
            return self._on_vast_range(lower, upper)
        _, column, term = min(choices, key=lambda choice: np.nan_to_num(choice[0], nan=-1.0))
        return self._split(term, column, np.clip(0.0, lower, upper), lower, upper)[::-1]

    def _on_vast_range(self, lower: Floats, upper: Floats) -> list[Restriction]:
        """Split an argument whose range spans so many decades that an LP may not resolve it."""
        for column in (arg for term in self._problem.nonconvex for arg in term.args):
            near, far = sorted((lower.item(column), upper.item(column)), key=abs)
            least = max(abs(near), self._problem.natural_units.item(column))
            if tolerances.LOOSE_BOUND * least < abs(far) < math.inf:
                return self.children(
                    column, math.copysign(math.sqrt(least * abs(far)), far), near, upper
                )
        return []

    def _shares(self, term: Term, lower: Floats, upper: Floats) -> list[tuple[int, float]]:
        """Return the arguments that can be split, each with its share of the blame."""
        widths = {}
        for arg in term.args:
            low, high = lower.item(arg), upper.item(arg)
            if _is_splittable(low, high):
                root = self._root_widths.item(arg)
                root = root if root < math.inf else max(abs(low), abs(high), 1.0)
                widths[arg] = (high - low) / root if high - low < math.inf else 1.0
        widest = max(widths.values(), default=1.0)
        return [(arg, width / widest) for arg, width in widths.items()]

    def _split(
        self, term: Term, column: int, x: Floats, lower: Floats, upper: Floats
    ) -> list[Restriction]:
        if _is_complementarity(term, lower, upper):
            return [
                Restriction(arg, 0.0, 0.0) for arg in sorted(term.args, key=lambda a: abs(x[a]))
            ]
        low, high = lower.item(column), upper.item(column)
        value = min(max(x.item(column), low), high)
        return self.children(column, _split_point(term, low, high, value), value, upper)

    def children(self, column: int, point: float, value: float, upper: Floats) -> list[Restriction]:
        """Split a column at a point, with the side that holds `value` first."""
        below = above = point
        if self._problem.integer[column]:
            below = min(math.floor(point), upper.item(column) - 1)
            above = below + 1
        children = [Restriction(column, -math.inf, below), Restriction(column, above, math.inf)]
        return children if value <= below else children[::-1]


def _sides_of_switch(term: Term, lower: Floats, upper: Floats, integer: Flags) -> list[Restriction]:
    """Once its switch is set, a step or a gate is exact even on an open range.

    The switch of a quotient is the sign of its divisor.
    """
    if isinstance(term.function, SignedQuotient) and lower[b := term.args[1]] < 0 < upper[b]:
        least = float(integer[b])
        return [Restriction(b, least, math.inf), Restriction(b, -math.inf, -least)]
    if not isinstance(term.function, Step | Gated):
        return []
    switch = term.result if isinstance(term.function, Step) else term.args[0]
    if not lower[switch] < 0.5 < upper[switch]:
        return []
    return [Restriction(switch, 0.0, 0.0), Restriction(switch, 1.0, 1.0)]


def _is_complementarity(term: Term, lower: Floats, upper: Floats) -> bool:
    return (
        isinstance(term.function, Product)
        and abs(lower[term.result]) + abs(upper[term.result]) <= tolerances.HELD_AT_ZERO
        and not any(lower[arg] == upper[arg] == 0 for arg in term.args)
    )


def _is_splittable(low: float, high: float) -> bool:
    if high - low == math.inf:
        return low < tolerances.FARTHEST and high > -tolerances.FARTHEST
    return high - low > tolerances.NARROWEST_BOX * max(abs(low), abs(high), tolerances.SMALLEST_BOX)


def _split_point(term: Term, low: float, high: float, value: float) -> float:
    function = term.function
    if isinstance(function, Univariate) and (inside := function.breaks_in((low, high))):
        return min(inside, key=lambda point: abs(point - value))
    if high - low == math.inf:
        if low < 0 < high:
            return 0.0
        reach = max(2 * abs(value), 10 * min(abs(low), abs(high)), 1.0)
        return reach if high == math.inf else -reach
    margin = 0.2 * (high - low)
    return min(max(0.6 * value + 0.2 * (low + high), low + margin), high - margin)
