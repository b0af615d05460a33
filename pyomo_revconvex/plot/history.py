"""Draws the lower and the upper bound of a solve against time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_revconvex.plot.canvas import axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def bounds(results: Any, ax: Axes | None = None) -> Axes:
    """Draw the interval that was known to hold the optimum, against the time of the solve.

    Parameters
    ----------
    results
        What `solve` of a `polyannex` solver returned, under either factory.
    ax
        Where to draw; by default in a new figure. The axes are returned.
    """
    history = getattr(getattr(results, "extra_info", None), "history", None)
    if history is None:
        raise TypeError(f"Expected the results of polyannex, not {type(results).__name__}.")
    ax = axes_or_new(ax)
    table = [(step.seconds, step.lower_bound, step.upper_bound) for step in history]
    seconds, lower, upper = np.ma.masked_invalid(np.reshape(table, (-1, 3))).T
    for values, label in ((upper, "upper bound"), (lower, "lower bound")):
        ax.step(
            seconds, values, where="post", marker="o", markevery=[-1] if table else [], label=label
        )
    ax.fill_between(seconds, lower, upper, step="post", color="0.92", zorder=0)
    ax.set(xlabel="Seconds", ylabel="Objective")
    ax.legend()
    return ax
