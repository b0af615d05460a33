"""Branch and bound on any relaxation: node selection, and the bound that the open nodes leave."""

from __future__ import annotations

import heapq
import itertools
import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from typing import Generic, Protocol, TypeVar

from pyomo_revconvex import parameters
from pyomo_revconvex.core.algorithm import Proved, Running, Steps
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.run import BoundOrigin, Clock, Status, Stop

Node = TypeVar("Node")
Result = TypeVar("Result")


class NearMissError(Exception):
    """A node holds no point of the exact model, but may hold one within the user's tolerance."""


class Relaxation(ABC, Generic[Node, Result]):
    """Bounds and splits the nodes of a tree, and offers the points that it finds to the search."""

    root: Node
    origin = BoundOrigin.CHECKED
    # How many nodes may be between `bound` and `branch` at once.
    width = 1
    # The tree dives while a node's bound is within this part of the way from the least bound to
    # the cutoff. That keeps the LP's basis warm.
    dive_depth = 0.0
    # About the memory that an open node takes.
    node_bytes = 1000

    @abstractmethod
    def bound(self, node: Node, inherited: float) -> Result | None:
        """Solve the node's relaxation, or start to; None if it is pruned without that."""

    @abstractmethod
    def branch(self, node: Node, result: Result) -> tuple[float, Sequence[Node]]:
        """Return the node's bound and its children, the most promising first.

        A node under the cutoff that gets no children stays unresolved, and its bound counts.
        """


class Goal(Protocol):
    """What a branch and bound must know of its caller."""

    clock: Clock

    @property
    def cutoff(self) -> float:
        """A node whose bound reaches this is pruned. It never rises."""


class NodeQueue(Generic[Node, Result]):
    """Best-bound search with dives. While the open nodes fill their memory, it is depth first."""

    def __init__(
        self, goal: Goal, relaxation: Relaxation[Node, Result], bound: float = -math.inf
    ) -> None:
        self._goal, self._relaxation = goal, relaxation
        self._order = itertools.count(1)
        self._open: list[tuple[float, int, Node]] = [(bound, 0, relaxation.root)]
        self._dive: tuple[float, int, Node] | None = None
        # The nodes of a depth-first search, in the order of their bounds.
        self._stack: list[tuple[float, int, Node]] = []
        self._running: deque[tuple[float, Node, Result]] = deque()
        self._near_misses: list[tuple[float, int, Node]] = []
        self._unresolved = math.inf

    @property
    def bound(self) -> float:
        near_misses = self._near_misses[:1] if self._goal.cutoff == math.inf else []
        entries = (self._dive, *self._open[:1], *self._stack[:1], *near_misses, *self._running)
        return min(self._unresolved, self._goal.cutoff, *(each[0] for each in entries if each))

    def step(self) -> bool:
        """Finish one node without recording its bound; return false if none was left."""
        relaxation, running = self._relaxation, self._running
        while len(running) < relaxation.width and (entry := self._take()):
            self._goal.clock.check()
            try:
                if (result := relaxation.bound(entry[2], entry[0])) is not None:
                    running.append((entry[0], entry[2], result))
            except NearMissError:
                heapq.heappush(self._near_misses, entry)
        if not running:
            return False
        inherited, node, result = running.popleft()
        bound, children = relaxation.branch(node, result)
        self._add(max(bound, inherited), children)
        return True

    def _take(self) -> tuple[float, int, Node] | None:
        cutoff, entry, self._dive = self._goal.cutoff, self._dive, None
        if entry and entry[0] < cutoff:
            return entry
        while self._stack:
            if (entry := self._stack.pop())[0] < cutoff:
                return entry
        is_left = self._open and self._open[0][0] < cutoff
        return heapq.heappop(self._open) if is_left else None

    def _add(self, bound: float, children: Sequence[Node]) -> None:
        cutoff = self._goal.cutoff
        if bound >= cutoff:
            return
        if not children:
            self._unresolved = min(self._unresolved, bound)
            return
        # Among equal bounds the latest node goes first only until there is a point. After that the
        # earliest does, or one endless subtree with a flat bound would starve all the others.
        sign = -1 if cutoff == math.inf else 1
        ranks = sorted(sign * next(self._order) for _ in children)
        entries = [(bound, rank, child) for rank, child in zip(ranks, children, strict=True)]
        if len(self._open) * self._relaxation.node_bytes > parameters.MOST_TREE_BYTES:
            # With several nodes under way, a child may have a lower bound than those under it.
            above = [each for each in self._stack if each[0] > bound]
            self._stack[len(self._stack) - len(above) :] = [*entries[::-1], *above]
            return
        least = min(self.bound, bound)
        if not bound - least > self._relaxation.dive_depth * (cutoff - least):
            self._dive = entries.pop(0)
        for entry in entries:
            heapq.heappush(self._open, entry)


class Tree(NodeQueue[Node, Result]):
    """The branch and bound of a whole search, which records its bound and reports each node."""

    def __init__(self, search: Search, relaxation: Relaxation[Node, Result]) -> None:
        super().__init__(search, relaxation, search.checked_bound)
        self._search = search

    def run(self) -> Steps:
        """Search until the gap is closed, and yield after each node."""
        search, relaxation = self._search, self._relaxation
        while self.step():
            search.prove(bound := self.bound, relaxation.origin)
            search.count_iteration()
            yield Running(search.log_gap(bound))
        search.prove(self.bound, relaxation.origin)
        if self.bound < search.cutoff:
            message = "A region is too small or too badly scaled to be decided; the gap stays open."
            raise Stop(Status.NUMERICAL_TROUBLE, message)
        return Proved(self.bound, relaxation.origin)

    def _take(self) -> tuple[float, int, Node] | None:
        is_empty = not (self._dive or self._open or self._stack)
        if self._near_misses and is_empty and self._search.point is None:
            # The exact model has no point, so the tolerance decides.
            self._open, self._near_misses = self._near_misses, []
            self._search.allow(math.inf)
        return super()._take()
