"""The part of a solve that lives on a worker of a cluster, and the messages that it exchanges.

Messages travel as bytes, so the cluster's scheduler needs neither this package nor time for them.
"""

from __future__ import annotations

import asyncio
import pickle
import traceback
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from pyomo_revconvex.core.block_executor import BlockTask, LocalBlocks, TaskOutcome
from pyomo_revconvex.core.context import Context, Numerics, Statistics
from pyomo_revconvex.run import Clock
from pyomo_revconvex.subsolvers.highs import own_threads
from pyomo_revconvex.version import __version__

_Result = TypeVar("_Result")


class BlockOrder(NamedTuple):
    """The jobs of one worker in one round, with all else that their results depend on."""

    task: BlockTask
    jobs: dict[int, Any]
    lp_limit: float
    numerics: Numerics


class BlockReply(NamedTuple):
    """The outcomes of an order, and what its tasks have recorded in their context."""

    outcomes: dict[int, TaskOutcome]
    subproblems: int
    cuts: int
    seconds: float
    has_used_conic: bool


class BlockHost:
    """Holds the blocks that one executor has on one worker.

    The methods run in the worker's event loop and leave the work to a thread of the host's own. So
    `close` gets through while HiGHS runs, and no solve waits for another one's round.
    """

    _context: Context
    _blocks: LocalBlocks

    def __init__(self) -> None:
        self._thread: ThreadPoolExecutor | None = None

    async def version(self) -> str:
        return __version__

    async def open(self, settings: bytes, seconds_left: float, threads: int) -> None:
        self._context = Context(pickle.loads(settings), Clock(seconds_left))
        self._blocks = LocalBlocks(self._context, threads)
        self._thread = ThreadPoolExecutor(1, "block")

    async def adopt(self, makers: bytes, history: Iterable[bytes]) -> None:
        """Take over blocks, and bring them to the state in which these orders have left them."""

        def rebuild() -> None:
            self._blocks.makers.update(new := pickle.loads(makers))
            for order in map(pickle.loads, history):
                jobs = {number: job for number, job in order.jobs.items() if number in new}
                self._carry_out(order._replace(jobs=jobs))

        await self._beside(rebuild)

    async def run(self, order: bytes) -> bytes:
        """Return the `BlockReply` to a `BlockOrder`."""
        return await self._beside(lambda: pickle.dumps(self._carry_out(pickle.loads(order))))

    async def close(self) -> None:
        """Stop what runs, and return once the blocks and their threads are gone."""

        def release() -> None:
            with own_threads():
                self._blocks.close()

        if self._thread is not None:
            self._context.clock.cancel()
            released = self._beside(release)
            self._thread.shutdown(wait=False)
            self._thread = None
            await released

    def _beside(self, work: Callable[[], _Result]) -> asyncio.Future[_Result]:
        assert self._thread is not None
        return asyncio.wrap_future(self._thread.submit(work))

    def _carry_out(self, order: BlockOrder) -> BlockReply:
        context = self._context
        context.numerics, context.statistics = replace(order.numerics), (counts := Statistics())
        try:
            outcomes = self._blocks.run(order.task, order.jobs, order.lp_limit)
        except Exception as error:  # noqa: BLE001 - raised by the caller
            outcomes = dict.fromkeys(order.jobs, TaskOutcome(None, error, 0.0))
        return BlockReply(
            {number: _portable(outcome) for number, outcome in outcomes.items()},
            counts.subproblems,
            counts.cuts,
            counts.seconds,
            context.numerics.has_used_conic,
        )


class _WorkerError(Exception):
    """The traceback that an error had on its worker."""


class _PackedError(Exception):
    """Is unpickled as the error that it holds, whatever that one's constructor takes."""

    def __reduce__(self) -> tuple[Any, ...]:
        (error,) = self.args
        trace = "".join(traceback.format_exception(error))
        return _unpacked, (type(error), error.args, vars(error), trace)


def _portable(outcome: TaskOutcome) -> TaskOutcome:
    return outcome if outcome.error is None else outcome._replace(error=_PackedError(outcome.error))


def _unpacked(
    kind: type[Exception], args: tuple[Any, ...], fields: dict[str, Any], trace: str
) -> Exception:
    error = kind.__new__(kind)
    error.args, error.__cause__ = args, _WorkerError(trace)
    vars(error).update(fields)
    return error
