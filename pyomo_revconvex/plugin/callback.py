"""Passes each progress report to the log and to the user's callback."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_revconvex.plugin.bounds import Bounds, bounds_of
from pyomo_revconvex.run import Progress, Settings


class Callback:
    """The user's function. It notes a request to stop, which a status cannot tell from Ctrl-C."""

    def __init__(self, function: Callable[[Bounds], object]) -> None:
        self._function, self.has_stopped = function, False

    def __call__(self, bounds: Bounds) -> bool:
        answer = self._function(bounds)
        # `lambda record: file.write(...)` returns a count, and does not mean to stop.
        stops = answer is True or answer is np.True_
        self.has_stopped |= stops
        return stops


def with_callback(settings: Settings, callback: Callback | None, sense: int) -> Settings:
    """Return settings that call the callback after any existing listener of an iteration."""
    if callback is None:
        return settings
    # The search silences NumPy's warnings, but not those of the user's code.
    users_errors = np.geterr()

    def on_iteration(progress: Progress) -> bool:
        if settings.on_iteration:
            settings.on_iteration(progress)
        with np.errstate(**users_errors):
            return callback(bounds_of(progress, sense))

    return replace(settings, on_iteration=on_iteration)
