"""What a persistent solver keeps of its model from one solve to the next."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData

from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.core.warm_start import WarmStart
from pyomo_revconvex.detect.read.kept_rows import KeptRows
from pyomo_revconvex.run import Settings


class Instance:
    """Each solve finds the edits by itself, so nothing here depends on being told of them."""

    def __init__(self, model: BlockData) -> None:
        self.model = model
        self.rows = KeptRows()
        self.lock = threading.Lock()
        self._warm_start = WarmStart()
        # The variables are held so that their ids stay theirs.
        self._variables: list[Any] = []
        self._values: dict[int, float] = {}
        self._feasibility_tol: float | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy starts afresh: a basis cannot be pickled, and ids mean nothing elsewhere."""
        return Instance, (self.model,)

    def warm_start_for(self, variables: list[Any], settings: Settings) -> WarmStart:
        warm_start, feasibility_tol = self._warm_start, settings.feasibility_tol
        if feasibility_tol != self._feasibility_tol:
            # What counted as empty under one tolerance need not under another.
            warm_start.forget()
        self._feasibility_tol = feasibility_tol
        values = [self._values.get(id(variable), np.nan) for variable in variables]
        warm_start.point = np.array(values, float) if self._values else None
        return warm_start

    def remember(self, variables: list[Any], point: Floats) -> None:
        self._variables = variables
        self._values = dict(zip(map(id, variables), point.tolist(), strict=True))


@contextmanager
def claimed(instance: Instance | None, model: BlockData) -> Iterator[Instance | None]:
    """Yield the instance for one solve, if it is this model's and no other solve is using it."""
    if instance is None or instance.model is not model or not instance.lock.acquire(blocking=False):
        yield None
        return
    try:
        yield instance
    finally:
        instance.lock.release()
