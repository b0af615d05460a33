"""Branch and bound: which node comes next, and the bound that the open nodes leave."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

from pyomo_revconvex.methods.search import Search
from pyomo_revconvex.run import Status, Stop

Node = TypeVar("Node")


class Tree(Generic[Node]):
    """`expand` bounds a node and returns that bound and the children, the most promising first.

    A node with no children and a bound under the cutoff stays unresolved: its bound counts to
    the end. The search dives, which keeps the LP's basis warm, for as long as the bound is within
    `patience` of the way from the least bound to the cutoff.
    """

    def __init__(
        self,
        search: Search,
        root: Node,
        expand: Callable[[Node, float], tuple[float, Sequence[Node]]],
        patience: float = 1.0,
    ) -> None:
        self._search, self._expand, self._patience = search, expand, patience
        self._order = itertools.count()
        self._open: list[tuple[float, int, Node]] = [(search.bound, 0, root)]
        self._next: tuple[float, int, Node] | None = None
        self._unresolved = math.inf

    @property
    def bound(self) -> float:
        waiting = [entry[0] for entry in (self._next, *self._open[:1]) if entry]
        return min(self._unresolved, self._search.cutoff, *waiting)

    def step(self) -> bool:
        """Expand one node; return false if none was left."""
        search = self._search
        while self._next is None or self._next[0] >= search.cutoff:
            if not self._open or self._open[0][0] >= search.cutoff:
                return False
            self._next = heapq.heappop(self._open)
        inherited, _, node = self._next
        bound, children = self._expand(node, inherited)
        bound, self._next = max(bound, inherited), None
        if bound >= search.cutoff:
            return True
        if not children:
            self._unresolved = min(self._unresolved, bound)
            return True
        # Among equal bounds the latest node goes first.
        entries = [(bound, -next(self._order), child) for child in reversed(children)]
        least = min(self.bound, bound)
        if not bound - least > self._patience * (search.cutoff - least):
            self._next = entries.pop()
        for entry in entries:
            heapq.heappush(self._open, entry)
        return True

    def run(self, most_nodes: float = math.inf) -> bool:
        """Search until the gap is closed; return false if the nodes allowed ran out first."""
        search, count = self._search, 0
        while self.step():
            search.prove(self.bound)
            search.count_iteration()
            count += 1
            if search.is_finished:
                return True
            if count >= most_nodes:
                return False
        search.prove(self.bound)
        if not search.is_finished:
            raise Stop(
                Status.NUMERICAL_TROUBLE,
                "A region is too small or too badly scaled to be decided; the gap stays open.",
            )
        return True
