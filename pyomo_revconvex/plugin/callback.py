"""Passes each progress report to the log and to the user's callback."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_revconvex.plugin.bounds import Bounds, bounds_of
from pyomo_revconvex.run import Progress, Settings


def with_callback(
    settings: Settings, callback: Callable[[Bounds], object] | None, sense: int
) -> Settings:
    """Return settings that call the callback after any existing listener of an iteration."""
    if callback is None:
        return settings
    # The search silences NumPy's warnings, but not those of the user's code.
    users_errors = np.geterr()

    def on_iteration(progress: Progress) -> bool:
        if settings.on_iteration:
            settings.on_iteration(progress)
        with np.errstate(**users_errors):
            answer = callback(bounds_of(progress, sense))
        # `lambda record: file.write(...)` returns a count, and does not mean to stop.
        return answer is True or answer is np.True_

    return replace(settings, on_iteration=on_iteration)
