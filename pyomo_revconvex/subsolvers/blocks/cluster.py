"""Keeping the blocks of a decomposition on the workers of a Dask cluster.

Each worker has one actor for the executor, and gets one call a round. A call of an actor is not
scheduled as a task, and so takes a fraction of a task's time.
"""

from __future__ import annotations

import asyncio
import copy
import logging
import pickle
import random
import time
import uuid
from collections import Counter
from collections.abc import Callable, Coroutine, Mapping, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, Future, wait
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from distributed import Client, KilledWorker
from distributed.protocol.pickle import dumps

from pyomo_revconvex.core.block_executor import BlockExecutor, BlockTask, TaskOutcome
from pyomo_revconvex.core.context import Context
from pyomo_revconvex.run import HEARTBEAT
from pyomo_revconvex.subsolvers.blocks.host import BlockHost, BlockOrder, BlockReply
from pyomo_revconvex.version import __version__

logger = logging.getLogger("pyomo.contrib.polyannex")

# The seconds to wait for a new worker when all are lost, and for the workers to drop their blocks.
_LONGEST_OUTAGE, _LONGEST_CLOSING = 120.0, 2.0
# A block that loses so many workers in one round is taken to be the cause.
_MOST_LOSSES = 4
_Block = TypeVar("_Block")
_Result = TypeVar("_Result")


def check_client(client: Client) -> None:
    """Raise `ValueError`, with the cause, unless the client can take blocks now."""
    if client.asynchronous:
        raise ValueError("The executor is an asynchronous Dask client; pass a blocking one.")
    if client.status != "running":
        raise ValueError(f"The executor is a Dask client that is {client.status}; open a new one.")
    if not client.nthreads():
        raise ValueError(
            "The executor's Dask cluster has no workers. Start some, and call "
            "client.wait_for_workers(1) before the solve."
        )


@dataclass(eq=False)
class _Link:
    """The caller's end of the connection to one `BlockHost`."""

    address: str
    threads: int
    # The task that has made the host. The host lives for as long as Dask keeps that.
    task: Any
    host: Any = None
    # The blocks that belong here, and those of them that have yet to be sent.
    numbers: list[int] = field(default_factory=list)
    unsent: list[int] = field(default_factory=list)

    @property
    def is_lost(self) -> bool:
        # If the task fails before there is a host, its error is for the user.
        has_failed = self.task.status == "error" and self.host is not None
        return has_failed or self.task.status in ("lost", "cancelled")


class ClusterExecutor(BlockExecutor[_Block]):
    """A `BlockExecutor` whose blocks are spread over the workers that a client has at first use.

    The state of a block follows from its maker and its orders, which are all kept. If a worker is
    lost, others rebuild its blocks and repeat their orders, so later results are the same.
    """

    def __init__(
        self,
        client: Client,
        context: Context,
        makers: Sequence[Callable[[Context], _Block]],
        *,
        is_worth_threads: bool,
    ) -> None:
        super().__init__(context, makers, is_worth_threads=is_worth_threads)
        self._client, self._makers, self._is_worth_threads = client, makers, is_worth_threads
        self._links: dict[str, _Link] = {}
        self._homeless = list(range(len(makers)))
        # Each order that has been answered, after the numbers of its blocks.
        self._history: list[tuple[tuple[int, ...], bytes]] = []

    def close(self) -> None:
        """Have the workers stop and drop their blocks. One that is slow does so by itself."""
        links, self._links, self._history = list(self._links.values()), {}, []
        if links and self._client.status == "running":
            wait([self._in_loop(self._release(link)) for link in links], _LONGEST_CLOSING)

    def _outcomes(self, task: BlockTask, jobs: Mapping[int, Any]) -> Mapping[int, TaskOutcome]:
        context = self._context
        whole = BlockOrder(task, dict(jobs), context.work.lp_limit, replace(context.numerics))
        outcomes: dict[int, TaskOutcome] = {}
        losses: Counter[int] = Counter()
        while whole.jobs:
            context.clock.check()
            for link in [link for link in self._links.values() if link.is_lost]:
                self._drop(link)
            if self._homeless:
                self._place_blocks()
            orders = {link: _order_for(link, whole) for link in self._links.values()}
            calls = {
                link: self._in_loop(self._exchange(link, self._adoption(link), order))
                for link, (numbers, order) in orders.items()
                if numbers or link.unsent
            }
            for link, reply in self._replies(calls).items():
                if reply is None:
                    losses.update(link.numbers)
                    self._drop(link)
                elif reply:
                    outcomes.update(self._taken(pickle.loads(reply)))
                    self._history.append(orders[link])
            whole = whole._replace(jobs={n: job for n, job in jobs.items() if n not in outcomes})
            if max(losses.values(), default=0) >= _MOST_LOSSES:
                raise RuntimeError(
                    f"The same block has lost {_MOST_LOSSES} Dask workers in a row. Their logs "
                    "may tell why; they may have too little memory."
                )
        return outcomes

    def _taken(self, reply: BlockReply) -> dict[int, TaskOutcome]:
        statistics = self._context.statistics
        statistics.count(subproblems=reply.subproblems, cuts=reply.cuts, seconds=reply.seconds)
        self._context.numerics.has_used_conic |= reply.has_used_conic
        return reply.outcomes

    def _place_blocks(self) -> None:
        """Give each block without a worker to the one with the fewest blocks for its threads."""
        threads = self._some_workers()
        # The order has no effect on the answer, and spreads the solves that share a large cluster.
        addresses = random.Random().sample(list(threads), len(threads))
        links = self._links

        def load(address: str) -> float:
            return (len(links[address].numbers) if address in links else 0) / threads[address]

        for number in sorted(self._homeless):
            address = min(addresses, key=load)
            if address not in links:
                links[address] = _Link(address, threads[address], self._new_host(address))
            links[address].numbers.append(number)
            links[address].unsent.append(number)
        self._homeless = []

    def _new_host(self, address: str) -> Any:
        # As bytes, the host is first imported by the worker, and never by the scheduler.
        host, key = pickle.dumps(BlockHost()), f"polyannex-blocks-{uuid.uuid4().hex}"
        return self._client.submit(pickle.loads, host, key=key, workers=[address], actor=True)

    def _adoption(self, link: _Link) -> tuple[bytes, list[bytes]] | None:
        """Return the makers and past orders of the blocks that a worker has yet to get."""
        new = set(link.unsent)
        if not new:
            return None
        history = [order for numbers, order in self._history if not new.isdisjoint(numbers)]
        return dumps({number: self._makers[number] for number in new}), history

    def _drop(self, link: _Link) -> None:
        self._check_connection()
        logger.warning(
            "The Dask worker %s was lost. Its %d blocks are rebuilt.",
            link.address,
            len(link.numbers),
        )
        self._homeless += self._links.pop(link.address).numbers
        self._in_loop(self._release(link))

    def _replies(self, calls: Mapping[_Link, Future[bytes]]) -> dict[_Link, bytes | None]:
        """Wait for all calls. The reply of a worker that is lost on the way is None."""
        replies: dict[_Link, bytes | None] = {}
        try:
            while waiting := {link: call for link, call in calls.items() if link not in replies}:
                is_late = bool(wait(waiting.values(), HEARTBEAT, FIRST_EXCEPTION).not_done)
                self._context.clock.check()
                workers = self._workers() if is_late else None
                for link, call in waiting.items():
                    if call.done() and not (call.cancelled() or call.exception()):
                        replies[link], link.unsent = call.result(), []
                    elif link.is_lost or (workers is not None and link.address not in workers):
                        replies[link] = None
                    elif call.done():
                        # Unless the connection has broken, this raises.
                        with suppress(OSError):
                            call.result()
                        replies[link] = None
        finally:
            for call in calls.values():
                call.cancel()
        return replies

    def _some_workers(self) -> dict[str, int]:
        """Return the threads of each worker. If there is no worker, wait for one."""
        clock = self._context.clock
        deadline = clock.elapsed + _LONGEST_OUTAGE
        while not (workers := self._workers()):
            if clock.elapsed >= deadline:
                raise RuntimeError(
                    f"The executor's Dask cluster has had no workers for {_LONGEST_OUTAGE:.0f} s."
                )
            time.sleep(HEARTBEAT)
            clock.check()
        return workers

    def _workers(self) -> dict[str, int]:
        async def ask() -> dict[str, int]:
            return await self._client.nthreads()

        answer = self._in_loop(ask())
        try:
            while not wait([answer], HEARTBEAT).done:
                self._context.clock.check()
                self._check_connection()
        finally:
            answer.cancel()
        if answer.cancelled() or answer.exception():
            self._check_connection()
            raise RuntimeError("The executor's Dask scheduler does not answer.")
        return answer.result()

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise RuntimeError(
                "The executor's Dask client was closed or lost its scheduler during the solve."
            )

    def _in_loop(self, steps: Coroutine[Any, Any, _Result]) -> Future[_Result]:
        """Start steps in the client's event loop, so that this thread can watch the clock."""
        try:
            self._check_connection()
        except RuntimeError:
            steps.close()
            raise
        return asyncio.run_coroutine_threadsafe(steps, self._client.loop.asyncio_loop)

    async def _exchange(
        self, link: _Link, adoption: tuple[bytes, list[bytes]] | None, order: bytes
    ) -> bytes:
        if link.host is None:
            await self._open(link)
        if adoption is not None:
            await link.host.adopt(*adoption)
        return await link.host.run(order) if order else b""

    async def _open(self, link: _Link) -> None:
        remedy = f"Install pyomo-revconvex {__version__} on every worker."
        try:
            host = await link.task
        except (CancelledError, KilledWorker, OSError, RuntimeError) as error:
            raise ConnectionError(f"{link.address} was lost.") from error
        except Exception as error:
            message = f"The Dask worker {link.address} cannot import the solver: {error}."
            raise RuntimeError(f"{message} {remedy}") from error
        # An actor talks through the client that is current when it is made or copied.
        with self._client.as_current():
            link.host = copy.copy(host)
        if (version := await link.host.version()) != __version__:
            raise RuntimeError(f"The Dask worker {link.address} has version {version}. {remedy}")
        context, threads = self._context, link.threads if self._is_worth_threads else 1
        settings = replace(
            context.settings, executor=None, on_iteration=None, on_method=None, on_polyhedron=None
        )
        await link.host.open(dumps(settings), context.clock.remaining, threads)

    async def _release(self, link: _Link) -> None:
        # A failure here would hide why the solve ends, and a worker that is gone holds nothing.
        with suppress(Exception):
            if link.host is not None and not link.is_lost:
                await asyncio.wait_for(link.host.close(), _LONGEST_CLOSING)
        with suppress(Exception):
            await self._client.cancel([link.task])


def _order_for(link: _Link, whole: BlockOrder) -> tuple[tuple[int, ...], bytes]:
    """Return the numbers of a worker's blocks that have jobs, and their order if there are any."""
    jobs = {number: whole.jobs[number] for number in link.numbers if number in whole.jobs}
    return tuple(jobs), dumps(whole._replace(jobs=jobs)) if jobs else b""
