"""Newton's method on the KKT conditions, for a given set of active rows and bounds."""

from __future__ import annotations

import numpy as np
from scipy.sparse import bmat, csr_array, diags, identity
from scipy.sparse.linalg import splu

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Flags, Floats
from pyomo_revconvex.prices.linearisation import Linearisation

_MOST_STEPS = 25
_DENSE_ROW = 100
# A step of this multiple of the scale has left the neighbourhood of the optimum.
_LONGEST_STEP = 10.0


def kkt_step(
    view: Linearisation,
    hessian: csr_array | None,
    is_active: Flags,
    is_free: Flags,
    wanted: tuple[Floats, Floats],
    damping: float,
) -> tuple[Floats, Floats]:
    """Return the changes of the point and of the duals, or NaN if they are not determined.

    `wanted` has the reduced costs that are to vanish, and the change of each row. Without a
    Hessian the step is the shortest. `damping` lets active rows depend on each other.
    """
    model, step, change = view.model, np.zeros(len(is_free)), np.zeros(len(is_active))
    scales = model.strides[is_free]
    matrix = view.matrix[is_active][:, is_free] @ diags(scales)
    sizes = view.row_sizes_at(model.strides)
    sizes = np.where(sizes > 0, sizes, 1.0)[is_active]
    matrix = diags(1 / sizes) @ matrix
    unit = float(np.abs(model.cost * model.scales).max(initial=0.0)) or 1.0
    top = identity(len(scales))
    if hessian is not None:
        bends = diags(scales / unit) @ hessian[is_free][:, is_free] @ diags(scales)
        top = bends + tolerances.NEWTON_DAMPING * top
    system = bmat([[top, matrix.T], [matrix, -damping * identity(len(sizes))]], format="csc")
    right = np.append(-wanted[0][is_free] * scales / unit, wanted[1][is_active] / sizes)
    # The row of a capacity touches every hour. As an early pivot it would fill the factors.
    weights = np.where(np.diff(system.indptr) > _DENSE_ROW, tolerances.LATE_PIVOT, 1.0)
    try:
        solution = splu((diags(weights) @ system).tocsc()).solve(weights * right)
    except RuntimeError:
        solution = np.full(len(right), np.nan)
    step[is_free] = solution[: len(scales)] * scales
    change[is_active] = -solution[len(scales) :] * unit / sizes
    return step, change


def settle(view: Linearisation, step: Floats, duals: Floats | None) -> Floats:
    """Return the point after an LP's step, moved so that what is active there holds exactly.

    With the LP's `duals` it is also moved to where the objective is stationary.
    """
    model, stated, moved = view.model, view.stated_count, view.matrix @ step
    at_lower = (moved - view.row_lower <= view.row_noise)[:stated]
    is_active = at_lower | (view.row_upper - moved <= view.row_noise)[:stated]
    is_free = np.minimum(step - view.lower, view.upper - step) > view.noise
    own, x = slice(model.variable_count), view.x + step[: model.variable_count]
    for _ in range(_MOST_STEPS if is_free[own].any() else 0):
        model.written.graph.clock.check()
        x = np.clip(x, model.lower[own], model.upper[own])
        earlier, view = view, Linearisation(model, x)
        if not np.isfinite(view.z).all():
            break
        changes = np.append(
            np.where(at_lower, view.row_lower[:stated], view.row_upper[:stated]),
            view.row_lower[stated:],
        )
        hessian, reduced = None, np.zeros(model.size)
        if duals is not None:
            # The number of links changes where the point meets a kink.
            links = earlier.adjoints(duals)[view.owners]
            links[view.first_piece - stated :] = 0.0
            duals = np.append(np.where(is_active, duals[:stated], 0.0), links)
            hessian, reduced = view.hessian(duals), model.cost - view.matrix.T @ duals
        step, change = kkt_step(
            *(view, hessian, np.append(is_active, np.ones(len(view.owners), bool))),
            *(is_free & (view.lower < view.upper), (reduced, changes), tolerances.NEWTON_DAMPING),
        )
        length = float(np.abs(step / model.strides)[own].max())
        if not length < _LONGEST_STEP:
            break
        x, duals = x + step[own], None if duals is None else duals + change
        if length <= tolerances.SETTLED_STEP:
            break
    return x
