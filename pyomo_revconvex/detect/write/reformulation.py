"""A detected model as Pyomo components again, with a variable for each form."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from pyomo.common.errors import InfeasibleConstraintException
from pyomo.core import Block, ConstraintList, Objective, SOSConstraint, VarList

from pyomo_revconvex.core.context import Context
from pyomo_revconvex.detect.detection import Detection
from pyomo_revconvex.detect.graph import forms
from pyomo_revconvex.detect.graph.nodes import Origin, Row, Sum, bottom_up, combination
from pyomo_revconvex.detect.rewrite.rewriting import Rewriter
from pyomo_revconvex.detect.rewrite.signs import Signs
from pyomo_revconvex.detect.views.form_search import find_forms
from pyomo_revconvex.detect.views.rank import MOST_COMPARED
from pyomo_revconvex.detect.write.writing import ExpressionWriter
from pyomo_revconvex.functions import Abs


class Reformulation(NamedTuple):
    """A block that is not yet part of any model, and what it stands for."""

    block: Any
    replaced: list[Any]
    # The variables of the replaced components, each with the range that the model implies.
    ranges: list[tuple[Any, float, float]]


class _Definition(NamedTuple):
    """`variable - value` is zero, or for an epigraph has the sign `side`."""

    variable: int
    value: Sum
    side: int


def reformulate(detection: Detection) -> Reformulation:
    """Return an equivalent of the model's nonlinear components; the model is not changed."""
    return _Reformulator(detection).result()


class _Reformulator:
    def __init__(self, detection: Detection) -> None:
        self._detection, self._written = detection, detection.written
        self._form, self._graph = detection.form, detection.form.graph
        components = (row.component for row in self._written.nonlinear)
        self._replaced = {id(each): each for each in components if each.ctype is not SOSConstraint}
        self._has_new_objective = min(self._written.objective.terms, default=0) < 0
        if self._has_new_objective:
            objective = self._written.objective_component
            self._replaced[id(objective)] = objective
        self._found = find_forms(self._form)
        # Some solvers take no `abs`, so none is brought into a model that had none.
        has_abs = any(call.function == Abs() for _, call in self._written.graph.calls())
        self._writer = ExpressionWriter(self._graph, detection.variables, may_use_abs=has_abs)
        self._writer.regrouped = self._found.regrouped
        self._block = block = Block(concrete=True)
        block.form, block.argument = VarList(), VarList()
        block.form_definition, block.argument_definition = ConstraintList(), ConstraintList()
        block.row = ConstraintList()

    def result(self) -> Reformulation:
        definitions, domain_rows = self._definitions()
        linear = self._form.linear
        # A range between two expressions may have one linear side.
        sides = [linear.row(n) for n, c in enumerate(linear.components) if id(c) in self._replaced]
        rows = [row for row in self._form.rows if id(row.component) in self._replaced]
        rows += sides + domain_rows
        objective = self._objective(definitions)
        bodies = [objective, *(row.body for row in rows), *(d.value for d in definitions)]
        self._add_forms(bodies, [d.value for d in definitions if not d.side])
        for variable, value, side in definitions:
            difference = combination([(1.0, Sum({variable: 1.0})), (-1.0, value)])
            limits = -math.inf if side < 0 else 0.0, math.inf if side > 0 else 0.0
            rows.append(Row(difference, *limits, None))
        for row in rows:
            self._add_row(row)
        if self._has_new_objective:
            sense = self._written.sense
            expression = self._writer.sum(objective.times(sense))
            self._block.objective = Objective(expr=expression, sense=sense)
        ranges = [
            (variable, *self._graph.range(number))
            for number, variable in enumerate(self._written.variables)
            if number not in self._detection.definitions.values
        ]
        return Reformulation(self._block, list(self._replaced.values()), ranges)

    def _definitions(self) -> tuple[list[_Definition], list[Row]]:
        """Return the rows that detection has substituted away: their variables must keep values."""
        written, clock = self._written, self._graph.clock
        signs = Signs(
            self._graph, self._graph, self._form.linear, Context(self._detection.settings, clock)
        )
        values = self._detection.definitions.values
        rewriter = Rewriter(written.graph, values, self._graph, signs)
        rewriter.integer = written.integer
        inequalities = {id(row.component) for row in written.nonlinear if row.lower != row.upper}
        definitions = []
        for variable, component in self._detection.defining_components.items():
            if id(component) not in self._replaced:
                continue
            total = rewriter.rewrite(Sum({variable: 1.0}))
            self._graph.origin = Origin(component)
            push = -1 if written.objective.terms.get(variable, 0.0) < 0 else 1
            # Split its quadratics as detection did.
            splits = [
                rewriter.regrouped(total, sign, alone=alone).total
                for sign in (push, -push)
                for alone in (True, False)
            ]
            value = min(splits, key=lambda split: len(self._new_nodes(split)))
            side = push if id(component) in inequalities else 0
            definitions.append(_Definition(variable, value, side))
        return definitions, rewriter.domain_rows

    def _new_nodes(self, total: Sum) -> list[int]:
        return [node for node in total.terms if node < 0 and node not in self._found.used]

    def _objective(self, definitions: list[_Definition]) -> Sum:
        """Return the objective, with each epigraph variable back in it to hold its row tight."""
        if not self._has_new_objective:
            return Sum({})
        parts = [(1.0, self._form.objective)]
        for variable, value, side in definitions:
            if side:
                cost = self._written.objective.terms[variable]
                parts += [(cost, Sum({variable: 1.0})), (-cost, value)]
        return combination(parts)

    def _add_forms(self, bodies: list[Sum], exact: list[Sum]) -> None:
        block, found, writer = self._block, self._found, self._writer
        for node in [*found.linear, *found.curved]:
            writer.stand_ins[node] = self._new_variable(block.form, node)
        arguments = self._add_linear_arguments(bodies)
        # Slack in a form would give a defined variable a wrong value.
        tight = self._nodes_under(exact)
        for node in [*found.linear, *found.curved]:
            signs = {1, -1} if node in tight else found.curved.get(node, {1, -1})
            variable, value = writer.stand_ins[node], writer.node(node)
            if len(signs) == 2:
                block.form_definition.add(variable == value)
            else:
                block.form_definition.add(variable >= value if 1 in signs else variable <= value)
        for node in arguments:
            block.argument_definition.add(writer.stand_ins[node] == writer.node(node))

    def _add_linear_arguments(self, bodies: list[Sum]) -> list[int]:
        """Write each linear argument in the forms; return those that need a variable instead."""
        graph, found, stand_ins = self._graph, self._found, self._writer.stand_ins
        calls = filter(None, map(graph.as_call, self._nodes_under(bodies)))
        linear = (arg for call in calls for arg in call.args if graph.is_affine(arg))
        nodes = list(dict.fromkeys([*found.linear, *found.arguments, *linear]))
        count = len(found.linear)
        # If they are too many, the arguments of convex functions are the first to be left out.
        choices = (nodes, nodes[: len(found.arguments)]) if count else ()
        compared = next((some for some in choices if len(some) <= MOST_COMPARED), [])
        _, weights, shifts = forms.independent([*map(graph.as_sum, compared)])
        variables = [stand_ins[node] for node in found.linear]
        for node, row, shift in zip(compared, weights, shifts.tolist(), strict=True):
            if node not in stand_ins and not row[count:].any():
                pairs = zip(row[:count].tolist(), variables, strict=True)
                stand_ins[node] = sum(a * variable for a, variable in pairs if a) + shift
        others = [n for n in nodes if n not in stand_ins and len(graph.as_sum(n).terms) > 1]
        for node in others:
            stand_ins[node] = self._new_variable(self._block.argument, node)
        return others

    def _nodes_under(self, sums: list[Sum]) -> dict[int, None]:
        def children(node: int) -> Iterable[int]:
            total = self._found.regrouped.get(node)
            return total.terms if total else self._graph.children(node)

        return dict.fromkeys(bottom_up((node for total in sums for node in total.terms), children))

    def _new_variable(self, variables: Any, node: int) -> Any:
        variable = variables.add()
        variable.bounds = tuple(map(_finite_or_none, self._graph.range(node)))
        return variable

    def _add_row(self, row: Row) -> None:
        if not row.body.terms:
            if not row.lower <= row.body.constant <= row.upper:
                raise InfeasibleConstraintException(f"'{row.component.name}' can never hold.")
        elif row.lower == row.upper:
            self._block.row.add(self._writer.sum(row.body) == float(row.upper))
        elif math.isfinite(row.lower) or math.isfinite(row.upper):
            body = self._writer.sum(row.body)
            self._block.row.add((_finite_or_none(row.lower), body, _finite_or_none(row.upper)))


def _finite_or_none(limit: float) -> float | None:
    return float(limit) if math.isfinite(limit) else None
