"""Solving one LP until an answer has a safe bound, with further runs of HiGHS if need be."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from highspy import HighsModelStatus

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Flags, Floats, dot
from pyomo_revconvex.core.context import Context
from pyomo_revconvex.core.solution import Solution, Verdict
from pyomo_revconvex.subsolvers import safe_bound
from pyomo_revconvex.subsolvers.highs import RETRIES, run, run_afresh, temporarily, trouble
from pyomo_revconvex.subsolvers.lp import scaling
from pyomo_revconvex.subsolvers.lp.scaled import ScaledCopy
from pyomo_revconvex.subsolvers.lp_data import LpData

_MOST_RUNS = 24
_MOST_REFITS = 4
_REFINEMENTS = 2
# With this many entries, a run may last long enough for Ctrl-C to matter.
_LONG_LP = 30_000


class LpRecovery:
    """Carries out one solve, with a remedy for each failure of the check:

    - The point has left the scale, or misses a row: choose the units anew round it.
    - The bound is short of the point's cost: refine the multipliers, then magnify the cost.
    - The LP is empty by less than the infeasibility tolerance: relax the model's rows by as much.
    - A ray is blocked: choose the units round the point at which it ends.
    - A unit is so small that HiGHS drops its column's entries: give it the unit of its range.
    - Anything else, or the remedy is spent: start cold, under other options.
    """

    def __init__(
        self, data: LpData, copy: ScaledCopy, context: Context, infeasibility_tol: float
    ) -> None:
        self._data, self._copy, self._context = data, copy, context
        self._infeasibility_tol = infeasibility_tol
        self._best: Solution | None = None
        self._refits, self._looks_unbounded = 0, False
        self._row_relaxation = 0.0
        self._own_limits: tuple[Floats, Floats] | None = None
        self._fenced = np.empty(0, np.intp)

    def solve(self, options: Mapping[str, Any]) -> Solution:
        """Return a checked answer, or raise `Stop`. The options hold for the first run alone."""
        highs, context = self._copy.highs, self._context
        is_long, retries = len(self._data.values) >= _LONG_LP, iter(RETRIES)
        context.statistics.count(subproblems=1)
        with temporarily(highs, options):
            status = run(highs, context, may_be_long=is_long)
        for _ in range(_MOST_RUNS):
            answer = self._checked(status)
            if isinstance(answer, Solution):
                return self._finished(answer)
            if answer:
                status = run(highs, context, may_be_long=is_long)
            elif (retry := next(retries, None)) is not None:
                status = run_afresh(highs, context, retry, may_be_long=is_long)
            else:
                break
        if self._best is None and self._looks_unbounded:
            self._best = Solution(Verdict.UNBOUNDED)
        if self._best is None:
            self._restore()
            claim = highs.modelStatusToString(status)
            raise trouble(f"HiGHS gave no answer to a subproblem that passes the check: {claim}.")
        return self._finished(self._best)

    def _checked(self, status: HighsModelStatus) -> Solution | bool:
        """Return the answer; or else, whether the LP has been changed for another run."""
        if status == HighsModelStatus.kOptimal:
            return self._optimal()
        if status == HighsModelStatus.kInfeasible:
            return self._infeasible()
        if status == HighsModelStatus.kUnbounded:
            return self._unbounded()
        if status == HighsModelStatus.kIterationLimit:
            return False
        return self._refit(self._copy.point()) or self._coarsen()

    def _optimal(self) -> Solution | bool:
        data, copy = self._data, self._copy
        x, duals, largest = copy.optimum()
        if not largest < math.inf:
            return False
        value = float(dot(data.cost, x))
        size = abs(value) + min(1 / copy.cost_factor, 1.0)
        enough, exact = value - tolerances.LP_ACCURACY * size, value - tolerances.EXACT_BOUND * size
        proof = safe_bound.prove(data, data.cost, duals, x, wanted=exact)
        if proof.bound == -math.inf:
            # Mostly the error of HiGHS has left a cost on a free column, which is cheap to remove.
            change = copy.correction(safe_bound.reduced_costs(data, data.cost, duals)[0], duals)
            if change is not None:
                proof = safe_bound.prove(data, data.cost, duals + change, x, wanted=exact)
        if not proof.bound >= enough:
            for refined in self._refined(data.cost, duals, np.zeros(len(duals))):
                other = safe_bound.prove(data, data.cost, refined, x, hard=True)
                proof = other if other.bound >= proof.bound else proof
                if proof.bound >= enough:
                    break
        solution = self._keep(proof, x)
        coarse = self._too_coarse_for(x)
        is_off_scale = coarse is not None or largest > tolerances.LARGEST_SCALED_VALUE
        if is_off_scale and self._refit(x, coarse):
            return True
        if proof.bound >= enough:
            return solution
        if self._magnify(proof, duals, x, value - enough) or self._refit(x):
            return True
        # A bound that is merely short still serves, and other options seldom better it.
        return solution if solution.is_optimal else False

    def _keep(self, proof: safe_bound.Proof, x: Floats) -> Solution:
        """Return the latest point, with the best bound of any run."""
        best = self._best
        if best is None or proof.bound > best.bound:
            if proof.bound == -math.inf:
                self._looks_unbounded = True
                return Solution(Verdict.UNBOUNDED)
            best = self._best = Solution(Verdict.OPTIMAL)
            best.bound, best.duals, best.reduced_costs = proof[:3]
        best.x = x
        return best

    def _infeasible(self) -> Solution | bool:
        data, proof, own_tol = self._data, None, self._infeasibility_tol
        numerics = self._context.numerics
        if (data.lower > data.upper).any():
            return self._empty()
        nothing = np.zeros(len(data.lower))
        near = np.minimum(np.maximum(nothing, data.lower), data.upper)
        for ray, hard in self._dual_rays():
            found = safe_bound.prove(data, nothing, ray, near, hard=hard)
            if not self._row_relaxation and safe_bound.margin_of(data, found, own_tol) > 0:
                margin = safe_bound.margin_of(data, found, numerics.infeasibility_tol)
                return self._empty(found, margin)
            if found.bound > 0 and (proof is None or hard):
                proof = found
                if hard:
                    break
        if proof is None:
            return self._uncross() or self._refit(self._copy.point()) or self._coarsen()
        misfit = safe_bound.misfit(data, proof)
        fraction = self._row_relaxation + misfit.fraction
        if fraction == math.inf:
            # The proof uses only rows of our own, which have no size and do not give way.
            return self._empty(proof, safe_bound.margin_of(data, proof, 0.0))
        if fraction > own_tol:
            excess = misfit.fraction - numerics.infeasibility_tol
            margin = excess * dot(np.abs(proof.duals), misfit.sizes) + self._given_away(proof)
            return self._empty(proof, max(margin, 0.0))
        # Rows that conflict in several places must not take a run for each.
        self._relax_rows(min(max(1.1 * fraction, 2 * self._row_relaxation), 1.1 * own_tol), misfit)
        return True

    def _given_away(self, proof: safe_bound.Proof) -> float:
        """Return how much higher the proof is on the rows' own limits than on the relaxed ones.

        That is not in proportion to its misfit's sizes, as the rows were relaxed by earlier ones.
        """
        if not self._own_limits:
            return 0.0
        used = proof.duals != 0
        own = np.where(proof.duals > 0, *self._own_limits)
        return float(dot(proof.duals[used], (own - proof.limits)[used]))

    def _dual_rays(self) -> Iterator[tuple[Any, bool]]:
        """Yield multipliers that may prove the LP empty, and whether to try them hard."""
        ray = self._copy.dual_ray()
        if ray is not None:
            yield ray, False
            for refined in self._refined(np.zeros(len(self._data.lower)), ray, None):
                yield refined, True
        yield safe_bound.plain_conflict(self._data), True

    def _empty(self, proof: safe_bound.Proof | None = None, margin: float = 0.0) -> Solution:
        """Return the verdict of infeasible. It has no multipliers where limits or bounds cross."""
        solution, data = Solution(Verdict.INFEASIBLE), self._data
        solution.duals = proof.duals if proof else np.zeros(len(data.row_lower))
        solution.reduced_costs = proof.reduced_costs if proof else np.zeros(len(data.lower))
        solution.margin = float(margin)
        return solution

    def _unbounded(self) -> Solution | bool:
        """Check HiGHS's ray, and try for a finite bound if that is blocked."""
        data, copy = self._data, self._copy
        x, ray = copy.point(), copy.primal_ray()
        was_seen, self._looks_unbounded = self._looks_unbounded, True
        if x is not None and ray is not None:
            step = safe_bound.longest_step(data, x, ray)
            if step == math.inf and dot(data.cost, ray) < 0:
                return self._best or Solution(Verdict.UNBOUNDED)
            end = np.clip(x + max(step, 0.0) * ray, data.lower, data.upper)
            if step < math.inf:
                return self._refit(end) or self._fence(end)
        if np.isfinite(data.upper - data.lower).all():
            return self._refit(np.maximum(-data.lower, data.upper))
        return was_seen and (self._best or Solution(Verdict.UNBOUNDED))

    def _refined(self, cost: Floats, duals: Floats, of_basic_rows: Floats | None) -> Iterator[Any]:
        """Yield the multipliers in long floats: as they are, refined, and cleared of noise.

        HiGHS leaves errors in them that are small beside the largest, and sets the smallest to
        zero. For a ray, which has no `of_basic_rows`, one basic column keeps its reduced cost.
        """
        data, copy = self._data, self._copy
        duals, first = duals.astype(np.longdouble), duals
        yield duals
        for _ in range(_REFINEMENTS):
            reduced = safe_bound.reduced_costs(data, cost, duals)[0].astype(float)
            errors = np.zeros(len(duals)) if of_basic_rows is None else duals.astype(float)
            if of_basic_rows is None:
                reduced[np.isfinite(np.where(reduced > 0, data.lower, data.upper))] = 0.0
            change = copy.correction(reduced, errors)
            if change is None:
                break
            duals = duals + change
            yield duals
        scaled = np.abs(duals / copy.factors)
        is_noise = (np.abs(duals) <= np.abs(first) / 2) | (first == 0)
        yield np.where(is_noise, 0.0, duals)
        yield np.where(scaled <= tolerances.ROUNDING * scaled.max(initial=0.0), 0.0, duals)

    def _too_coarse_for(self, x: Floats) -> Flags | None:
        """Return the columns whose large units let x miss a bound or a row, if there are any."""
        data, units = self._data, self._copy.units
        if not self._copy.has_large_units:
            return None
        allowed, terms = tolerances.CUT_RESOLUTION, data.terms_at(x)
        values, sizes = data.by_row(terms), np.maximum(np.abs(x), 1.0)
        counted = np.where(data.integer, tolerances.EXACT_TERM_SHARE, 1.0) * sizes
        row_sizes = np.maximum(data.by_row(np.abs(data.terms_at(counted))), 1.0)
        misses = np.maximum(data.row_lower - values, values - data.row_upper)
        is_missed = misses > allowed * row_sizes
        is_coarse = np.maximum(data.lower - x, x - data.upper) > allowed * sizes
        is_coarse[data.columns[is_missed[data.rows]]] = True
        if is_coarse.any():
            is_coarse &= units > np.maximum(sizes, scaling.finest_units(data))
        return is_coarse if is_coarse.any() else None

    def _refit(self, x: Floats | None, by_value: Flags | None = None) -> bool:
        data = self._data
        if self._refits == _MOST_REFITS:
            return False
        x = np.clip(0.0 if x is None else x, data.lower, data.upper)
        units = scaling.units_near(data, x, by_value)
        if self._refits and np.array_equal(units, self._copy.units):
            return False
        self._refits += 1
        self._copy.rescale(units, x)
        return True

    def _coarsen(self) -> bool:
        """Undo the tiny units that a point at a bound such as 1e-20 has given to wide columns."""
        data, units = self._data, self._copy.units
        plain = scaling.power_of_two(np.clip(np.maximum(-data.lower, data.upper), units, 1.0))
        is_tiny = units < tolerances.HIGHS_VISIBLE * plain
        if not is_tiny.any():
            return False
        self._refits = _MOST_REFITS
        self._copy.rescale(np.where(is_tiny, plain, units), None)
        return True

    def _magnify(self, proof: safe_bound.Proof, duals: Floats, x: Floats, allowed: float) -> bool:
        """Scale the cost so that HiGHS sees the small rates to which the bound is lost."""
        data, copy = self._data, self._copy
        is_lost = proof.reduced_costs * (x - proof.ends) > allowed / len(x)
        rates = np.concatenate(
            [(proof.reduced_costs * copy.units)[is_lost], (duals / copy.factors)[proof.duals == 0]]
        )
        least = float(np.abs(rates).min(where=rates != 0, initial=math.inf))
        largest = float(np.abs(data.cost * copy.units).max(initial=tolerances.TINY))
        factor = min(
            tolerances.HIGHS_VISIBLE / least, tolerances.HIGHS_LARGEST_MAGNIFIED_COST / largest
        )
        if not factor > 2 * copy.cost_factor:
            return False
        copy.pass_cost(2.0 ** math.ceil(math.log2(factor)))
        return True

    def _fence(self, end: Floats) -> bool:
        """Give the open columns bounds well beyond a point, in HiGHS alone."""
        data = self._data
        if len(self._fenced):
            return False
        self._fenced = columns = np.flatnonzero(np.isinf(data.upper - data.lower))
        reach = tolerances.REFITTED_VALUE * np.maximum(np.abs(end), self._copy.units)[columns]
        lower, upper = data.lower[columns], data.upper[columns]
        self._copy.pass_bounds(columns, np.maximum(lower, -reach), np.minimum(upper, reach))
        return True

    def _uncross(self) -> Solution | bool:
        """Deal with a row whose own limits cross, which no multipliers can show."""
        data = self._data
        excess = data.row_lower - data.row_upper
        crossed = np.flatnonzero(excess > 0)
        if not len(crossed):
            return False
        largest = data.largest_by_row(data.values)
        sizes = np.maximum(data.limit_sizes(), np.minimum(largest, 1.0))
        fraction = float((excess[crossed] / sizes[crossed]).max()) / 2
        if fraction > self._infeasibility_tol:
            return self._empty()
        rounding = tolerances.EMPTINESS_MARGIN * sizes
        misfit = safe_bound.Misfit(fraction, sizes * (excess > 0), rounding)
        self._relax_rows(self._row_relaxation + fraction, misfit)
        return True

    def _relax_rows(self, fraction: float, misfit: safe_bound.Misfit) -> None:
        data = self._data
        self._own_limits = self._own_limits or (data.row_lower, data.row_upper)
        step = (fraction - self._row_relaxation) * misfit.sizes + 2 * misfit.rounding
        self._row_relaxation = fraction
        self._set_limits(data.row_lower - step, data.row_upper + step)

    def _set_limits(self, lower: Floats, upper: Floats) -> None:
        data = self._data
        changed = np.flatnonzero((lower != data.row_lower) | (upper != data.row_upper))
        data.row_lower, data.row_upper = lower, upper
        self._copy.pass_limits(changed.tolist())

    def _restore(self) -> None:
        if self._own_limits:
            self._set_limits(*self._own_limits)
        if len(columns := self._fenced):
            self._copy.pass_bounds(columns, self._data.lower[columns], self._data.upper[columns])

    def _finished(self, solution: Solution) -> Solution:
        self._restore()
        solution.row_relaxation = self._row_relaxation
        return solution
