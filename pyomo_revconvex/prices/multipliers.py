"""Multipliers from the LP of a linearisation, and the check of the KKT conditions on them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Flags, Floats, dot
from pyomo_revconvex.core.context import Context
from pyomo_revconvex.prices.linearisation import Linearisation
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.run import Status, Stop
from pyomo_revconvex.subsolvers import LinearProgram


class Balance(NamedTuple):
    """Checked multipliers. Only active rows have duals, and each has the sign of its side."""

    duals: Floats
    # `cost - matrix.T @ duals`, and zero where only noise is left.
    reduced_costs: Floats
    # The columns whose reduced cost no active bound accounts for.
    is_unbalanced: Flags


class StepProgram:
    """Solves the LPs of one model's linearisations, each from the basis of the one before."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._last: LinearProgram | None = None

    def best_step(self, view: Linearisation, radius: float) -> tuple[Floats, Floats]:
        """Return a step and its duals. Arguments move by at most `radius` times their stride."""
        model = view.model
        reach = np.where(model.is_argument, radius * model.strides, np.inf)
        bounds = np.maximum(view.lower, -reach), np.minimum(view.upper, reach)
        step, duals = self.solve(view, model.cost, *bounds)
        if not len(view.kinks):
            return step, duals
        # That LP held each kink fixed. Its duals show on which side of the pieces each node lies.
        sides = np.where(view.adjoints(duals) < 0, -1, 1)[view.owners]
        return self.solve(view, model.cost, *bounds, sides * np.isin(view.owners, view.kinks))

    def solve(
        self,
        view: Linearisation,
        cost: Floats,
        lower: Floats,
        upper: Floats,
        sides: Floats | float = 0.0,
        row_relaxation: float = 0.0,
    ) -> tuple[Floats, Floats]:
        """Return the LP's step and duals. A link may be missed in the direction of its side.

        The stated rows are relaxed, relative to their size, so that bounds become active first.
        """
        row_lower, row_upper = _round_zero(view.row_lower, view.row_upper, view.row_noise)
        row_lower, row_upper = (
            row_lower - row_relaxation * view.row_sizes,
            row_upper + row_relaxation * view.row_sizes,
        )
        row_lower[view.stated_count :] = np.where(sides < 0, -np.inf, 0.0)
        row_upper[view.stated_count :] = np.where(sides > 0, np.inf, 0.0)
        size = view.model.size
        if not size:
            return np.empty(0), np.zeros(len(row_lower))
        problem = Problem(
            *(cost, 0.0, view.matrix, row_lower, row_upper),
            *_round_zero(lower, upper, view.noise),
            integer=np.zeros(size, bool),
            variable_count=size,
            nodes=np.arange(size),
            first_reach=view.model.scales,
        )
        program = LinearProgram(problem, self._context, view.model.strides)
        program.set_cost(cost)
        program.expect_fixed_columns()
        if self._last is not None:
            program.start_like(self._last)
        solution, self._last = program.solve(), program
        if not solution.is_optimal:
            raise Stop(Status.NUMERICAL_TROUBLE, "The LP for the prices has no optimum.")
        return solution.x, solution.duals


def _round_zero(lower: Floats, upper: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """Return limits that allow a step of zero, and are zero where they are active."""
    return np.where(lower >= -noise, 0.0, lower), np.where(upper <= noise, 0.0, upper)


def is_held(rates: Floats, lower: Floats, upper: Floats, noise: Floats) -> Flags:
    """Return where the limit that a multiplier of this sign needs is active."""
    return np.where(rates > 0, lower >= -noise, upper <= noise)


def objective_size(view: Linearisation) -> float:
    return max(float(dot(np.abs(view.model.cost), np.abs(view.z))), 1.0)


def checked_multipliers(
    view: Linearisation, cost: Floats, duals: Floats, lower: Floats, upper: Floats
) -> Balance:
    """Measure duals on the linearisation itself, whatever the LP has said of them."""
    is_active = is_held(duals, view.row_lower, view.row_upper, view.row_noise)
    is_active[view.stated_count :] = True
    duals, scales = np.where(is_active, duals, 0.0), view.model.scales
    reduced = cost - view.matrix.T @ duals
    noise = tolerances.STATIONARY * (np.abs(cost) + abs(view.matrix).T @ np.abs(duals))
    is_balanced = is_held(reduced, lower, upper, view.noise)
    reduced[np.abs(reduced) <= noise] = 0.0
    # At an interior minimum all terms vanish, so the Hessian has to set the scale of the noise.
    noise = tolerances.ROUNDING * (abs(view.hessian(duals)) @ scales)
    # The terms of a multiplied-out square are far larger than its value, and would hide a slope.
    objective = float(dot(view.model.cost, view.z)) + view.model.written.objective.constant
    noise += tolerances.IDLE_SLOPE * min(objective_size(view), max(abs(objective), 1.0)) / scales
    reduced[~is_balanced & (np.abs(reduced) <= noise)] = 0.0
    return Balance(duals, reduced, ~is_balanced & (reduced != 0))
