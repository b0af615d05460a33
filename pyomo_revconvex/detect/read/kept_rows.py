"""Linear rows that were read for an earlier solve, and are taken as they are if nothing changed."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from pyomo.common.numeric_types import native_types
from pyomo.core.expr import numeric_expr, relational_expr

from pyomo_revconvex.detect.graph.nodes import Row, Sum
from pyomo_revconvex.detect.read.expressions import ExpressionReader

# These cannot be edited in place, and leave nothing in the graph if the row is linear. A named
# Expression can be edited, and an external function may depend on anything.
_PLAIN = frozenset(
    getattr(module, f"{name}Expression")
    for module, names in (
        (numeric_expr, "Linear MonomialTerm Sum Product Division Negation"),
        (numeric_expr, "NPV_Sum NPV_Product NPV_Division NPV_Negation NPV_Pow"),
        (relational_expr, "Equality Inequality"),
    )
    for name in names.split()
) | {relational_expr.RangedExpression}


class _Kept(NamedTuple):
    # The whole relation, which Pyomo replaces whenever a constraint is edited, and its body.
    relation: Any
    body: Any
    parameters: list[Any]
    values: list[Any]
    # The variable of each of the row's terms, its id, and the number that it had.
    variables: list[Any]
    ids: list[int]
    columns: list[int]
    row: Row


class KeptRows:
    """Holds the rows of the last reading only. The result is the same as without it."""

    def __init__(self) -> None:
        self._earlier: dict[int, _Kept] = {}
        self._present: dict[int, _Kept] = {}

    def begin(self) -> None:
        self._earlier, self._present = self._present, {}

    def recall(self, constraint: Any, reader: ExpressionReader) -> tuple[Row, Any] | None:
        """Return the row and its body, and have its variables numbered, unless it has changed."""
        kept = self._earlier.get(id(constraint))
        if kept is None or kept.relation is not constraint.expr:
            return None
        if kept.parameters and kept.values != _values_of(kept.parameters):
            return None
        columns: list[Any] = [*map(reader.numbers.get, kept.ids)]
        if None in columns:
            if any(variable.fixed for variable in kept.variables):
                return None
            reader.read(numeric_expr.LinearExpression([*kept.variables]), constraint)
            columns = [*map(reader.numbers.get, kept.ids)]
        if columns != kept.columns:
            total = kept.row.body
            total = Sum(dict(zip(columns, total.terms.values(), strict=True)), total.constant)
            kept = kept._replace(columns=columns, row=kept.row._replace(body=total))
        self._present[id(constraint)] = kept
        return kept.row, kept.body

    def keep(self, row: Row, body: Any, variables: list[Any]) -> None:
        """Offer the only row of a constraint; `variables` are all so far, by their numbers."""
        if min(row.body.terms, default=0) < 0:
            return
        relation, own = row.component.expr, [variables[number] for number in row.body.terms]
        ids, earlier = [*map(id, own)], self._earlier.get(id(row.component))
        if earlier is not None and earlier.relation is relation and earlier.ids == ids:
            others = earlier.parameters
        else:
            known = set(ids)
            others = [leaf for leaf in _leaves(relation) if id(leaf) not in known]
        if any(leaf.is_expression_type() or not leaf.is_parameter_type() for leaf in others):
            return
        kept = _Kept(relation, body, others, _values_of(others), own, ids, [*row.body.terms], row)
        self._present[id(row.component)] = kept


def _values_of(parameters: Iterable[Any]) -> list[Any]:
    return [parameter(exception=False) for parameter in parameters]


def _leaves(expression: Any) -> Iterator[Any]:
    """Yield all under plain nodes that is neither such a node nor a number."""
    stack, seen = [expression], set()
    while stack:
        item = stack.pop()
        if item.__class__ not in _PLAIN:
            if item.__class__ not in native_types:
                yield item
        elif id(item) not in seen:
            seen.add(id(item))
            stack.extend(item.args)
