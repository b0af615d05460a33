"""Branch and bound: which node comes next, and the bound that the open nodes leave."""

from __future__ import annotations

import heapq
import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Generic, TypeVar

from pyomo_revconvex.core.state import Search
from pyomo_revconvex.run import Status, Stop

Node = TypeVar("Node")


class NearMissError(Exception):
    """A node holds no point of the exact model, but may hold one within the user's tolerance."""


class OpenNodes(Generic[Node]):
    """The nodes that are open or being worked on.

    A node with no children and a bound under the cutoff stays unresolved: its bound counts to
    the end. The search dives, which keeps the LP's basis warm, for as long as the bound is within
    `dive_depth` of the way from the least bound to the cutoff.
    """

    def __init__(self, search: Search, root: Node, dive_depth: float) -> None:
        self._search, self._dive_depth = search, dive_depth
        self._order = itertools.count(1)
        self._open: list[tuple[float, int, Node]] = [(search.bound, 0, root)]
        self._next: tuple[float, int, Node] | None = None
        self._taken: list[float] = []
        self._unresolved = math.inf
        self._near_misses: list[tuple[float, int, Node]] = []

    @property
    def bound(self) -> float:
        near_misses = self._near_misses[:1] if self._search.point is None else []
        waiting = [entry[0] for entry in (self._next, *self._open[:1], *near_misses) if entry]
        return min(self._unresolved, self._search.cutoff, *waiting, *self._taken)

    def take(self) -> tuple[Node, float] | None:
        """Return the next node and the bound it inherits; `settle` must follow."""
        cutoff = self._search.cutoff
        if self._near_misses and not (self._next or self._open) and self._search.point is None:
            # The exact model has no point, so the tolerance decides.
            self._open, self._near_misses = self._near_misses, []
            self._search.allow(math.inf)
        if self._next is None or self._next[0] >= cutoff:
            if not self._open or self._open[0][0] >= cutoff:
                return None
            self._next = heapq.heappop(self._open)
        (inherited, _, node), self._next = self._next, None
        self._taken.append(inherited)
        return node, inherited

    def settle(self, inherited: float, bound: float, children: Sequence[Node]) -> None:
        """Replace a taken node by its children, the most promising first."""
        self._taken.remove(inherited)
        bound, cutoff = max(bound, inherited), self._search.cutoff
        if bound >= cutoff:
            return
        if not children:
            self._unresolved = min(self._unresolved, bound)
            return
        # Among equal bounds the latest node goes first only until there is a point. After that the
        # earliest does, or one endless subtree with a flat bound would starve all the others.
        sign = -1 if self._search.point is None else 1
        ranks = sorted(sign * next(self._order) for _ in children)
        entries = [(bound, rank, child) for rank, child in zip(ranks, children, strict=True)]
        least = min(self.bound, bound)
        if not bound - least > self._dive_depth * (cutoff - least):
            self._next = entries.pop(0)
        for entry in entries:
            heapq.heappush(self._open, entry)

    def postpone(self, node: Node, inherited: float) -> None:
        """Set a taken node aside; it comes back only if no other node has a point."""
        self._taken.remove(inherited)
        heapq.heappush(self._near_misses, (inherited, -next(self._order), node))

    def conclude(self) -> None:
        """With no node left, prove the bound, or stop if some stayed unresolved."""
        self._search.prove(self.bound)
        if not self._search.is_finished:
            raise Stop(
                Status.NUMERICAL_TROUBLE,
                "A region is too small or too badly scaled to be decided; the gap stays open.",
            )


class Tree(OpenNodes[Node]):
    """One node at a time: `expand` maps it and its inherited bound to a bound and children."""

    def __init__(
        self,
        search: Search,
        root: Node,
        expand: Callable[[Node, float], tuple[float, Sequence[Node]]],
        dive_depth: float = 1.0,
    ) -> None:
        super().__init__(search, root, dive_depth)
        self._expand = expand

    def step(self) -> bool:
        """Expand one node; return false if none was left."""
        taken = self.take()
        if taken:
            try:
                self.settle(taken[1], *self._expand(*taken))
            except NearMissError:
                self.postpone(*taken)
        return taken is not None

    def steps(self) -> Iterator[float]:
        """Search until the gap is closed, and yield the tree's bound after each node."""
        search = self._search
        while self.step():
            search.prove(bound := self.bound)
            search.count_iteration()
            if search.is_finished:
                return
            yield bound
        self.conclude()

    def run(self, most_nodes: int | None = None) -> bool:
        """Search until the gap is closed; return false if the nodes allowed ran out first."""
        deque(itertools.islice(self.steps(), most_nodes), maxlen=0)
        return self._search.is_finished
