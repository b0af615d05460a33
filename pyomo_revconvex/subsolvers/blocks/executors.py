"""Choosing where the blocks of a decomposition live: on threads, or on a Dask cluster."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from pyomo_revconvex.core.block_executor import BlockExecutor
from pyomo_revconvex.core.context import Context

_Block = TypeVar("_Block")


class ClientHandle:
    """The value of the option `executor`: a Dask client, in a form that options can hold.

    Solvers and results are copied and pickled with their options, which a client does not allow.
    So a copy of the handle shares the client, and a pickled one is read back as None.
    """

    def __init__(self, client: object) -> None:
        # Whoever has a client has imported its module.
        module = sys.modules.get("distributed")
        if module is None or not isinstance(client, module.Client):
            hint = "pass Client(cluster)" if hasattr(client, "scheduler_address") else None
            raise ValueError(
                f"expected a dask.distributed.Client, not {type(client).__name__}; "
                + (hint or "Dask comes with the extra 'pyomo-revconvex[cluster]'")
            )
        self.client: Any = client

    @classmethod
    def of(cls, value: object) -> ClientHandle:
        return value if isinstance(value, ClientHandle) else cls(value)

    def __deepcopy__(self, memo: object) -> ClientHandle:
        return self

    def __copy__(self) -> ClientHandle:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()

    def __repr__(self) -> str:
        return repr(self.client)

    def check(self) -> None:
        """Raise `ValueError`, with the cause, unless the client can take blocks now."""
        from pyomo_revconvex.subsolvers.blocks.cluster import check_client

        check_client(self.client)


def block_executor(
    context: Context, makers: Sequence[Callable[[Context], _Block]], *, is_worth_threads: bool
) -> BlockExecutor[_Block]:
    """Return an executor on the cluster of the option `executor`, or without one on threads.

    A single block stays in this process, as nothing could run beside it.
    """
    if context.settings.executor is None or len(makers) < 2:
        return BlockExecutor(context, makers, is_worth_threads=is_worth_threads)
    from pyomo_revconvex.subsolvers.blocks.cluster import ClusterExecutor

    client = ClientHandle.of(context.settings.executor).client
    return ClusterExecutor(client, context, makers, is_worth_threads=is_worth_threads)
