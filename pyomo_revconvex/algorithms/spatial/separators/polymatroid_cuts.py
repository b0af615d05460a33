"""Extended polymatroid cuts: the convex envelope of a concave function of a sum.

On the corners of the summands' box such a function is submodular, so its envelope is the Lovasz
extension. Take the summands in any order, and charge each the rise that the function makes when it
is added in full to those before it. That is a valid cut, and the deepest one takes first those
that are fullest at the point.

The sum has a range of its own, such as a plant's capacity. Any concave function that is under the
term on that range gives valid cuts, and the best one for a point follows the term in the middle and
a chord at each end. That cut or the secant is the envelope over the box and the range together.

References
----------
L. Lovasz, Submodular functions and convexity, in Mathematical Programming: The State of the Art
(1983).
A. Atamturk and V. Narayanan, Polymatroids and mean-risk minimization in discrete optimization,
Operations Research Letters 36 (2008).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.algorithms.spatial.separators.oriented_rows import oriented_bounds
from pyomo_revconvex.algorithms.spatial.separators.sums import find_sums
from pyomo_revconvex.arrays import Floats, Indices, entry_rows, first_least
from pyomo_revconvex.core.cuts import LocalCut, Separator
from pyomo_revconvex.core.solution import Solution
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.subsolvers.lifted_lp import LiftedLp
from pyomo_revconvex.subsolvers.tangents import CurveBatch

# Running sums are counted in whole parts of a range, so that they have no rounding error.
_PARTS = 2**38
# The rounding of a cut is that of so many values, and of one more for each summand.
_FIXED_VALUES = 20


class _Minorants(NamedTuple):
    """For each sum, a concave function on the whole line that is under its term on the box.

    It is the term between `start` and `end`, which are inside the box, and beyond those it follows
    the chord to each end. Chords are finite where a root's tangent is not.
    """

    start: Floats
    end: Floats
    first_slope: Floats
    last_slope: Floats
    # What rounding can change in one of its values.
    noise: Floats


class _Chain(NamedTuple):
    """The summands that count, sum by sum and the fullest first, until the range is used up."""

    entries: Indices
    sums: Indices
    # What each can add to its sum, and the sum with it and all before it added in full.
    spans: Floats
    points: Floats
    # The same sum with each as full as it is.
    amounts: Floats


class _Cuts(NamedTuple):
    """For each sum, `sign * result >= constants + slopes * target + rates . z[summands]`."""

    constants: Floats
    slopes: Floats
    rates: Floats


class PolymatroidSeparator(Separator[Solution, LiftedLp]):
    """Adds the deepest cut of each concave term whose argument is at least a sum."""

    def __init__(self, problem: Problem) -> None:
        self.sums = sums = find_sums(problem)
        self._count, terms = len(problem.cost), [problem.nonconvex[n] for n in sums.terms.tolist()]
        self._curves = CurveBatch(terms)
        self._results = np.array([term.result for term in terms], np.intp)
        self._sides = np.where(sums.targets < self._count, 1.0, -1.0)
        least, most = oriented_bounds(problem.lower, problem.upper)
        self._owners, self._summands = entry_rows(sums.weights), sums.weights.indices
        self._weights, self._least = sums.weights.data, least[self._summands]
        self._spans = self._weights * (most[self._summands] - self._least)
        sizes = np.abs(sums.constants) + sums.weights @ np.abs(least)
        self._bases = sums.constants + sums.weights @ least - tolerances.ROUNDING * sizes
        # A mean of the earlier points. Cuts that are deep there too end the rounds much sooner.
        self._centre: Floats | None = None

    def separate(self, solution: Solution, lp: LiftedLp) -> None:
        if not len(self._owners):
            return
        x, targets = solution.x, self.sums.targets
        z, (least, most) = np.concatenate([x, -x]), oriented_bounds(*lp.box)
        low, high, filled = least[targets], most[targets], z[self._summands] - self._least
        centre = filled if self._centre is None else self._centre
        self._centre = centre + parameters.CENTRE_STEP * (filled - centre)
        heights = self._curves.signs * x[self._results]
        wanted = np.maximum(
            tolerances.CUT_RESOLUTION * lp.program.scales[self._results],
            parameters.LEAST_POLYMATROID_DEPTH * lp.violations(x)[self.sums.terms],
        )
        is_open = np.ones(len(lp.terms), bool)
        for pull in (parameters.CENTRE_PULL, tolerances.TIE_BREAK):
            shift = pull * (centre - filled)
            chain = self._chain(high, filled + shift)
            totals = z[targets] + self._by_sum(self._weights * shift)
            cuts = self._greedy(chain, self._minorants(low, high, chain, totals))
            charged = self._by_sum(cuts.rates * z[self._summands])
            depths = cuts.constants + cuts.slopes * z[targets] + charged - heights
            deep = np.flatnonzero((depths > wanted) & (depths < np.inf) & is_open[self.sums.terms])
            deep = deep[np.argsort(-depths[deep], kind="stable")]
            terms, firsts = np.unique(self.sums.terms[deep], return_index=True)
            is_open[terms] = False
            lp.add(self._as_rows(cuts, deep[firsts], lp))
        lp.program.context.work.add(400 + len(self._owners) / 3 + 80 * self._curves.group_count)

    def _heights(self, points: Floats, sums: Indices) -> Floats:
        return self._curves.heights(self._sides[sums] * points, sums)

    def _by_sum(self, entries: Floats) -> Floats:
        return np.bincount(self._owners, entries, len(self._bases)).astype(float)

    def _minorants(self, low: Floats, high: Floats, chain: _Chain, totals: Floats) -> _Minorants:
        """Return the minorants that give the deepest cuts where the arguments are at `totals`.

        The chain's amounts against its points are a concave curve. The chords end where the lines
        from `(low, low)` and from `(high, total)` touch that curve.
        """
        last_step = tolerances.END_CHORD * (high - low)
        # A range may be far wider than the summands can fill, as where a network has cycles.
        first_step = np.minimum(last_step, tolerances.END_CHORD * self._by_sum(self._spans))
        start, end, count = low + first_step, high - last_step, len(low)
        is_inside = (chain.points > start[chain.sums]) & (chain.points < end[chain.sums])
        sums = chain.sums[is_inside]
        points, amounts = chain.points[is_inside], chain.amounts[is_inside]
        rises = (amounts - low[sums]) / (points - low[sums])
        steepest = first_least(-rises, sums)
        # From an empty range the curve starts at its steepest, and any first chord is as good.
        steepest = steepest[(low > self._bases + first_step)[sums[steepest]]]
        start[sums[steepest]] = points[steepest]
        rests = (totals[sums] - amounts) / (high[sums] - points)
        flattest = first_least(rests, sums)
        end[sums[flattest]] = np.maximum(points[flattest], start[sums[flattest]])
        points = np.concatenate([low, start, end, high])
        values = self._heights(points, np.tile(np.arange(count), 4)).reshape(4, count)
        rises = np.diff(values, axis=0)
        first, last = rises[0] / (start - low), rises[2] / (high - end)
        # An error in either slope grows with the distance over which that slope is used.
        near = np.abs(self._bases) + np.abs(low)
        sizes = np.abs(values).max(axis=0) + np.abs(last) * (near + np.abs(high))
        noise = tolerances.LAST_DIGITS * sizes * (near / first_step + 1 / tolerances.END_CHORD)
        return _Minorants(start, end, first, last, noise)

    def _rise(self, minorants: _Minorants, points: Floats, sums: Indices) -> Floats:
        """Return the minorants less their last slopes.

        That never falls, so a sum that is only under the argument may stand in for it.
        """
        start, end, first, last, _ = (each[sums] for each in minorants)
        inside = np.minimum(np.maximum(points, start), end)
        short = np.maximum(start - points, 0.0)
        return self._heights(inside, sums) - last * inside - (first - last) * short

    def _chain(self, high: Floats, filled: Floats) -> _Chain:
        owners, firsts, rooms = self._owners, self.sums.weights.indptr[:-1], high - self._bases
        # No summand can be more than the whole argument.
        spans = np.minimum(self._spans, rooms[owners])
        is_live = (spans > 0) & np.isfinite(rooms)[owners]
        rooms = np.minimum(rooms, self._by_sum(np.where(is_live, spans, 0.0)))
        levels = np.clip(np.where(is_live, self._weights * filled / spans, 0.0), 0.0, 1.0)
        order = np.argsort(owners - 0.5 * levels, kind="stable")
        parts = (np.where(is_live, spans / rooms[owners], 0.0)[order] * _PARTS).astype(np.int64)
        running, held = np.cumsum(parts), np.cumsum(parts * levels[order])
        running -= (running - parts)[firsts][owners]
        held -= (held - parts * levels[order])[firsts][owners]
        # Beyond the top of the range the rise is flat.
        places = np.flatnonzero((running - parts < _PARTS) & (parts > 0))
        sums, entries = owners[places], order[places]
        points, amounts = (
            self._bases[sums] + rooms[sums] * (each[places] / _PARTS) for each in (running, held)
        )
        return _Chain(entries, sums, spans[entries], points, amounts)

    def _greedy(self, chain: _Chain, minorants: _Minorants) -> _Cuts:
        """Return the cuts that charge each summand of the chain the rise that it adds."""
        entries, sums, spans, points, _ = chain
        count = len(self._bases)
        every = np.concatenate([np.arange(count), sums])
        values = self._rise(minorants, np.concatenate([self._bases, points]), every)
        bases, after = values[:count], values[count:]
        before = np.where(np.diff(sums, prepend=-1) > 0, bases[sums], np.roll(after, 1))
        steps, rates = after - before, np.zeros(len(self._owners))
        steps[steps <= minorants.noise[sums]] = 0.0
        rates[entries] = steps * self._weights[entries] / spans
        shifts = rates * self._least
        noise = minorants.noise * (_FIXED_VALUES + np.bincount(sums, minlength=count))
        noise += tolerances.ROUNDING * self._by_sum(np.abs(shifts))
        return _Cuts(bases - self._by_sum(shifts) - noise, minorants.last_slope, rates)

    def _as_rows(self, cuts: _Cuts, chosen: Indices, lp: LiftedLp) -> list[LocalCut]:
        count, numbers = self._count, np.full(len(self._bases), -1)
        numbers[chosen] = own = np.arange(len(chosen))
        entries = np.flatnonzero((numbers[self._owners] >= 0) & (cuts.rates != 0))
        summands, args = self._summands[entries], self.sums.targets[chosen] % count
        rates = np.where(summands < count, 1.0, -1.0) * cuts.rates[entries]
        values = rates, (self._sides * cuts.slopes)[chosen], -self._curves.signs[chosen]
        rows = np.concatenate([numbers[self._owners[entries]], own, own])
        columns = np.concatenate([summands % count, args, self._results[chosen]])
        matrix = csr_array((np.concatenate(values), (rows, columns)), (len(chosen), count))
        ends, limits = matrix.indptr.tolist(), (-cuts.constants[chosen]).tolist()
        return [
            LocalCut(matrix.indices[start:end], matrix.data[start:end], limit, [(arg, *box)])
            for start, end, limit, arg, box in zip(
                ends, ends[1:], limits, args.tolist(), lp.box_of(args.tolist()), strict=False
            )
        ]
