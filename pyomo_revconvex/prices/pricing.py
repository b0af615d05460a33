"""The prices of a solved model, and the rows and variables that have none."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import bmat
from scipy.sparse.csgraph import connected_components

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Flags, Floats
from pyomo_revconvex.core.context import Context
from pyomo_revconvex.detect.graph.written import WrittenModel
from pyomo_revconvex.prices.linearisation import Linearisation, NodeModel
from pyomo_revconvex.prices.multipliers import (
    Balance,
    StepProgram,
    checked_multipliers,
    is_held,
    objective_size,
)
from pyomo_revconvex.prices.newton import kkt_step
from pyomo_revconvex.prices.stationary import stationary_point
from pyomo_revconvex.run import Clock, Settings, suppress_trouble

_NO_MULTIPLIERS = "no multipliers were found that meet the KKT conditions there"
_ISOLATED = "the optimum is an isolated point, at which the multipliers grow without limit"
_STEEP = "a slope is infinite there, as that of a root is at zero"
_UNKNOWN = "no slope is known there: at a pole, at 0 / 0, or at a declared function's kink or edge"
_IMPLICIT = "it is held by a function's domain, a jump or an ordered set, and not by a bound"
# A multiplier that the feasibility tolerance changes by this fraction is not reported.
_UNSTABLE = 0.1


@dataclass(frozen=True)
class Prices:
    """In the user's sense, at `point`. The rows are the linear ones and then the nonlinear ones."""

    point: Floats
    duals: Floats
    reduced_costs: Floats
    # By its number, why a row or variable has no price. Its entry above means nothing then.
    rows_without: dict[int, str]
    variables_without: dict[int, str]


def find_prices(written: WrittenModel, point: Floats, settings: Settings, clock: Clock) -> Prices:
    """Return the prices at the point, or at a KKT point close by. It may raise `Stop`."""
    # The clock of the solve may have run out long before prices are asked for.
    written = replace(written, graph=copy(written.graph))
    written.graph.clock = clock
    with np.errstate(all="ignore"):
        model, context = NodeModel(written, point), Context(settings, clock)
        tolerance = settings.feasibility_tol
        view, found = stationary_point(model, point, StepProgram(context), tolerance)
        if found.is_unbalanced.any() and model.lengthen_strides(point):
            with suppress_trouble():
                second = stationary_point(model, point, StepProgram(context), tolerance)
                if second[1].is_unbalanced.sum() < found.is_unbalanced.sum():
                    view, found = second
            model.strides = model.scales
        gaps = _Gaps(view)
        gaps.spread(found.is_unbalanced, _NO_MULTIPLIERS)
        if view.steep:
            _mark_steep(view, found, StepProgram(context), gaps)
        if found.duals[: view.stated_count][model.is_nonlinear].any():
            _mark_unstable(view, found, tolerance, gaps)
        _mark_implicit(view, found, gaps)
    duals, own = found.duals[: view.stated_count], slice(len(point))
    # A member of an ordered set that is held at zero is priced as if it were fixed.
    reduced = found.reduced_costs + model.stated.T @ (duals * model.states_a_set)
    sense = written.sense
    return Prices(
        view.x, sense * duals + 0.0, sense * reduced[own] + 0.0, gaps.rows, gaps.variables
    )


class _Gaps:
    """Collects the rows and variables without a price, each with the first reason for that."""

    def __init__(self, view: Linearisation) -> None:
        self._view = view
        self.rows: dict[int, str] = {}
        self.variables: dict[int, str] = {}

    def mark(self, rows: Flags | None, columns: Flags, reason: str) -> None:
        """Mark rows, and the variables that these rows and columns depend on."""
        view = self._view
        if rows is not None:
            stated = rows[: view.stated_count]
            self.rows = dict.fromkeys(np.flatnonzero(stated).tolist(), reason) | self.rows
            columns = columns | (abs(view.model.stated).T @ stated > 0)
        self.variables = dict.fromkeys(view.model.variables_under(columns), reason) | self.variables

    def spread(self, columns: Flags, reason: str) -> None:
        """Mark all that active rows tie to these columns."""
        if not columns.any():
            return
        view, model = self._view, self._view.model
        is_active = (view.row_lower >= -view.row_noise) | (view.row_upper <= view.row_noise)
        is_active[view.stated_count :] = True
        # A slope that is zero here still ties a call to its argument, so `view.matrix` won't do.
        ties = (view.matrix != 0).tolil()
        first_link = view.stated_count + len(model.sum_columns)
        for calls in model.calls:
            ties[first_link + np.arange(len(calls.results)), calls.args] = True
            first_link += len(calls.results)
        ties = ties.tocsr().multiply(is_active[:, None]).multiply(model.lower < model.upper).tocsr()
        ties.eliminate_zeros()
        _, labels = connected_components(bmat([[None, ties], [ties.T, None]]), directed=False)
        is_tied = np.isin(labels, labels[len(is_active) :][columns])
        self.mark(is_tied[: len(is_active)], is_tied[len(is_active) :], reason)


def _mark_steep(view: Linearisation, found: Balance, program: StepProgram, gaps: _Gaps) -> None:
    """Mark the multipliers that balance an infinite slope, and so are infinite too."""
    model, adjoints = view.model, view.adjoints(found.duals)
    push, is_unknown, is_outward = np.zeros(model.size), *np.zeros((2, model.size), bool)
    for result, arg, slope in view.steep:
        if np.isnan(slope):
            is_unknown[arg] = True
        elif adjoints[result]:
            push[arg] += np.sign(slope * adjoints[result]) / model.scales[arg]
            is_outward[arg] |= slope * adjoints[result] < 0
    gaps.spread(is_unknown, _UNKNOWN)
    lower, upper = model.lower - view.z, model.upper - view.z
    gaps.mark(None, push != 0, _STEEP)
    if (is_held(push, lower, upper, view.noise) | (push == 0)).all():
        return
    reach = np.where(push != 0, tolerances.NUDGE * model.scales, np.inf)
    bounds = np.maximum(lower, -reach), np.minimum(upper, reach)
    _, duals = program.solve(view, push, *bounds, row_relaxation=tolerances.ACTIVE)
    infinite = checked_multipliers(view, push, duals, lower, upper)
    gaps.mark(infinite.duals != 0, infinite.reduced_costs != 0, _STEEP)
    # What is left over rests on the edge of the domain, unless it pulls away from that.
    gaps.spread(infinite.is_unbalanced & is_outward, _STEEP)


def _mark_unstable(view: Linearisation, found: Balance, tolerance: float, gaps: _Gaps) -> None:
    """Mark the multipliers that rounding makes arbitrary, as where two curves touch."""
    model, duals = view.model, found.duals
    is_active, is_free = duals != 0, (found.reduced_costs == 0) & (view.lower < view.upper)
    is_active[view.stated_count : view.first_piece] = True
    changes = np.zeros(len(duals))
    changes[: view.stated_count] = np.where(model.is_nonlinear, tolerance, 0.0)
    changes *= -np.sign(duals) * view.row_sizes
    wanted, damping = (np.zeros(model.size), changes), tolerances.FAINT_DAMPING
    _, change = kkt_step(view, view.hessian(duals), is_active, is_free, wanted, damping)
    # A multiplier that is all but zero may change by much of itself, and still by nothing.
    least = np.maximum(_UNSTABLE * np.abs(duals), objective_size(view) / view.row_sizes)
    is_unstable = ~(np.abs(change) <= least) & (duals != 0)
    gaps.mark(is_unstable, np.zeros(model.size, bool), _ISOLATED)


def _mark_implicit(view: Linearisation, found: Balance, gaps: _Gaps) -> None:
    model, reduced = view.model, found.reduced_costs
    is_bound = is_held(reduced, model.lower - view.z, model.upper - view.z, view.noise)
    in_products = model.states_a_set & model.is_nonlinear & (found.duals[: view.stated_count] != 0)
    is_implicit = ((reduced != 0) & ~is_bound) | (abs(model.stated).T @ in_products > 0)
    gaps.mark(None, is_implicit, _IMPLICIT)
