"""The forms of any model: the linear or convex parts that its nonconvex functions are called on."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

from pyomo_revconvex.detect.graph import forms
from pyomo_revconvex.detect.graph.nodes import Sum
from pyomo_revconvex.detect.rewrite.normal_form import NormalForm
from pyomo_revconvex.detect.views.rank import MOST_COMPARED


class FoundForms(NamedTuple):
    # Independent linear forms. Each linear argument of a nonconvex function depends on them.
    linear: list[int]
    # Nonlinear forms with their signs: `sign * node` is convex and is pushed down.
    curved: dict[int, set[int]]
    # Each sum under a nonconvex function, with its linear and convex terms gathered in one form.
    regrouped: dict[int, Sum]
    # The linear arguments, of which `linear` is a basis.
    arguments: list[int]
    # Every nonlinear node of the objective and the rows.
    used: set[int]


def find_forms(form: NormalForm) -> FoundForms:
    graph, pushes = form.graph, form.pushes()
    nonconvex = form.nonconvex_among(pushes)
    leaves: dict[int, set[int]] = defaultdict(set)
    regrouped = {}
    for node, signs in nonconvex.items():
        content = graph.nodes[node]
        if not isinstance(content, Sum):
            for arg in content.args:
                if arg not in nonconvex:
                    leaves[arg] |= pushes.get(arg, set())
            continue
        terms = {child: a for child, a in content.terms.items() if child in nonconvex}
        if others := {child: a for child, a in content.terms.items() if child not in nonconvex}:
            leaf = graph.node(Sum(others))
            terms[leaf] = 1.0
            # A form with slack could take the sum out of the range on which slopes were proved.
            leaves[leaf] |= signs if graph.range(node) == graph.range_of(content) else {1, -1}
            leaves[leaf] |= pushes.get(leaf, set())
        regrouped[node] = Sum(terms, content.constant)
    arguments = [node for node in leaves if graph.is_affine(node) and graph.as_sum(node).terms]
    arguments.sort(key=lambda node: len(graph.as_sum(node).terms))
    linear = arguments
    if len(arguments) <= MOST_COMPARED:
        linear = [arguments[n] for n in forms.independent([*map(graph.as_sum, arguments)])[0]]
    curved = {node: signs for node, signs in leaves.items() if not graph.is_affine(node)}
    return FoundForms(linear, curved, regrouped, arguments, set(pushes))
