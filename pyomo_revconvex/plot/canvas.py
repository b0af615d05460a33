"""Provides the axes to draw on. Matplotlib is optional, so it is imported only when needed."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Pictures need Matplotlib: pip install matplotlib, or install pyomo-revconvex[plot]."
        ) from error
    return pyplot.subplots(layout="constrained")[1]
