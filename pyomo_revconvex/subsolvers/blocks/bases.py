"""A basis that can travel between processes, which HiGHS's own cannot."""

from __future__ import annotations

from typing import Any

from highspy import HighsBasis, HighsBasisStatus

_BY_CODE = {int(status): status for status in HighsBasisStatus.__members__.values()}


class PortableStatuses:
    """The statuses of a valid basis, as HiGHS keeps them or as a byte for each column and row.

    Changing from one form to the other takes as long as a warm solve, so it is done only on need.
    """

    def __init__(self, statuses: HighsBasis | tuple[bytes, bytes]) -> None:
        self._statuses = statuses

    def __reduce__(self) -> tuple[Any, ...]:
        kept = self._statuses
        if not isinstance(kept, tuple):
            kept = bytes(map(int, kept.col_status)), bytes(map(int, kept.row_status))
        return PortableStatuses, (kept,)

    def for_highs(self) -> HighsBasis:
        if not isinstance(self._statuses, tuple):
            return self._statuses
        basis = HighsBasis()
        basis.col_status, basis.row_status = (
            [*map(_BY_CODE.__getitem__, each)] for each in self._statuses
        )
        basis.valid = True
        return basis
