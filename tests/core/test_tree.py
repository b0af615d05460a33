"""Branch and bound on made-up relaxations: node selection, pruning and the bound."""

import math

import numpy as np
import pytest

from pyomo_revconvex import parameters
from pyomo_revconvex.core.algorithm import Proved
from pyomo_revconvex.core.tree import NearMissError, Relaxation, Tree
from pyomo_revconvex.run import BoundOrigin, Status, Stop
from support import plane, search_of


class Scripted(Relaxation):
    """`expand` gives a node's bound and its children."""

    root = "root"

    def __init__(self, expand, **attributes):
        self._expand, self.seen = expand, []
        vars(self).update(attributes)

    def bound(self, node, inherited):
        self.seen.append(node)
        return self._expand(node)

    def branch(self, node, result):
        return result


def search_with_incumbent(value):
    search = search_of(plane(lambda x, y: x + y))
    assert search.offer(np.full(2, value / 2))
    return search


def finish(tree):
    """Return the tree's bound after each node, and its proof."""
    bounds, steps = [], tree.run()
    try:
        while next(steps):
            bounds.append(tree.bound)
    except StopIteration as end:
        return bounds, end.value


NODES = {
    "root": (0, ["a", "b"]),
    "a": (3, ["a1"]),
    "b": (1, ["b1"]),
    "a1": (9, ["pruned"]),
    "b1": (9, []),
}


@pytest.mark.parametrize(
    ("dive_depth", "order"),
    [(0.0, ["root", "a", "b", "b1", "a1"]), (0.9, ["root", "a", "a1", "b", "b1"])],
)
def test_the_node_of_least_bound_is_next_unless_the_tree_dives(dive_depth, order):
    relaxation = Scripted(NODES.get, dive_depth=dive_depth)
    finish(Tree(search_with_incumbent(4), relaxation))
    assert relaxation.seen == order


def test_the_bound_is_the_least_of_the_open_nodes_and_ends_at_the_cutoff():
    search = search_with_incumbent(4)
    bounds, proof = finish(Tree(search, Scripted(NODES.get)))
    assert bounds == [0, 0, 1, 3, pytest.approx(4, rel=1e-4)]
    assert proof == Proved(search.cutoff, BoundOrigin.CHECKED)
    assert search.is_finished


def test_a_node_that_is_still_being_solved_holds_the_bound_down():
    tree = Tree(search_with_incumbent(4), relaxation := Scripted(NODES.get, width=2))
    tree.step()
    tree.step()
    assert relaxation.seen == ["root", "a", "b"]
    assert tree.bound == 0


def test_a_node_under_the_cutoff_without_children_is_no_proof():
    search = search_with_incumbent(4)
    with pytest.raises(Stop) as caught:
        finish(Tree(search, Scripted((NODES | {"b1": (2, [])}).get)))
    assert caught.value.status is Status.NUMERICAL_TROUBLE
    assert search.bound == 2


def test_the_bound_has_the_origin_of_the_relaxation():
    search = search_with_incumbent(4)
    _, proof = finish(Tree(search, Scripted(NODES.get, origin=BoundOrigin.MILP)))
    assert proof.origin is BoundOrigin.MILP
    assert search.checked_bound == -math.inf


def test_a_near_miss_is_searched_again_before_a_model_is_called_infeasible():
    search = search_of(plane(lambda x, y: x + y))
    strict = search.tolerance

    def expand(node):
        if search.tolerance == strict:
            raise NearMissError
        return math.inf, []

    finish(Tree(search, relaxation := Scripted(expand)))
    assert relaxation.seen == ["root", "root"]


def test_an_endless_subtree_with_a_flat_bound_does_not_starve_an_older_node():
    def expand(node):
        if node == "root":
            return 0.0, [1, "old"]
        # Each dive ends after a few nodes, and leaves siblings that are as good as any.
        return (np.inf, []) if node == "old" or node % 4 == 0 else (0.0, [node + 1, node + 2])

    tree = Tree(search_with_incumbent(2), relaxation := Scripted(expand))
    for _ in range(20):
        tree.step()
    assert "old" in relaxation.seen


@pytest.mark.parametrize("width", [1, 2])
def test_without_memory_the_tree_sees_the_same_leaves_and_keeps_few_nodes_open(width, monkeypatch):
    def most_open():
        waiting, counts = {"root"}, []

        def expand(node):
            waiting.remove(node)
            depth = len(node) - len("root")
            children = [node + "0", node + "1"] if depth < 7 else []
            waiting.update(children)
            counts.append(len(waiting))
            return (depth / 4 if children else math.inf), children

        search = search_with_incumbent(4)
        bounds, _ = finish(Tree(search, Scripted(expand, width=width)))
        assert (len(counts), waiting) == (255, set())
        assert bounds == sorted(bounds)
        assert search.is_finished
        return max(counts)

    assert most_open() >= 64
    monkeypatch.setattr(parameters, "MOST_TREE_BYTES", 0)
    assert most_open() <= 8 * width + 2
