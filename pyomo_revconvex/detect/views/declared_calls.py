"""What detection adds, and what it must refuse, where a model calls a declared function."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

from pyomo_revconvex.detect.graph.nodes import Call, Graph, Row, Sum
from pyomo_revconvex.detect.graph.refusals import refuse
from pyomo_revconvex.detect.rewrite.definitions import Definitions
from pyomo_revconvex.detect.rewrite.normal_form import NormalForm
from pyomo_revconvex.functions import Declared
from pyomo_revconvex.problem import Problem, Term
from pyomo_revconvex.run import InapplicableError

USE_ALONE = (
    "make the declared function the only nonconvex part, with linear arguments or convex ones in "
    "which it increases, and add nothing to one that is only quasiconcave"
)


def declared_calls(graph: Graph) -> dict[int, Declared]:
    return {
        node: content.function
        for node, content in graph.nodes.items()
        if isinstance(content, Call) and isinstance(content.function, Declared)
    }


def keeping_declared_calls(written: Graph, definitions: Definitions) -> Definitions:
    """Add a free row for each call: its domain binds even if it defines an unused variable."""
    rows = [
        Row(Sum({node: 1.0}), -math.inf, math.inf, written.origins[node].component)
        for node in declared_calls(written)
    ]
    return replace(definitions, rows=rows + definitions.rows)


def with_declared_domains(form: NormalForm) -> NormalForm:
    """Return the model with rows that keep each declared function in its domain."""
    graph, rows = form.graph, []
    for node, function in declared_calls(graph).items():
        args = list(graph.children(node))
        function.probe(graph.box(args))
        for arg, (low, high) in zip(args, function.declaration.domain, strict=True):
            least, most = graph.range(arg)
            limits = (low if least < low else -math.inf), (high if most > high else math.inf)
            if least < low or most > high:
                rows.append(Row(graph.as_sum(arg), *limits, graph.origins[node].component))
    return replace(form, rows=form.rows + rows)


def relaxable(graph: Graph, lifted: Problem) -> Problem | InapplicableError:
    """Return the problem, or why it cannot be relaxed; refuse it if it needs derivatives."""
    for node, function in _declared(lifted, lifted.convex):
        curvature = function.declaration.curvature
        allowed = "minimise it or bound it from above"
        if function.declaration.sign < 0:
            allowed = "maximise it or bound it from below"
        refuse(
            graph.origins[node],
            f"used in this direction a {curvature} function needs derivatives, and a declared "
            "one has only values",
            f"only {allowed}, also through the bounds of a variable that it defines",
        )
    for node, function in _declared(lifted, lifted.nonconvex):
        reason = f"only values of '{function.declaration.name}' are known, which give no relaxation"
        return InapplicableError(reason, "use 'polyannex' or 'polyannex.annex'", node)
    return lifted


def _declared(problem: Problem, terms: Iterable[Term]) -> list[tuple[int, Declared]]:
    return [
        (int(problem.nodes[term.result]), term.function)
        for term in terms
        if isinstance(term.function, Declared)
    ]
