"""Linear rows that were read for an earlier solve, and are taken as they are if nothing changed."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core.expr import numeric_expr, relational_expr
from scipy.sparse import csr_array, vstack

from pyomo_revconvex.detect.graph.nodes import Row, Sum
from pyomo_revconvex.detect.graph.written import LinearRows, linear_rows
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


class _Whole(NamedTuple):
    """A reading in which every row was kept."""

    rows: LinearRows
    relations: list[Any]
    variables: list[Any]
    # How many of the variables the objective had brought in, before the rows were read.
    first_count: int
    rows_with_parameters: list[int]


class KeptRows:
    """A cache of the linear rows of the last reading. It does not change the result."""

    def __init__(self) -> None:
        self._earlier: dict[int, _Kept] = {}
        self._present: dict[int, _Kept] = {}
        self._whole: _Whole | None = None

    def begin(self) -> None:
        self._earlier, self._present, self._whole = self._present, {}, None

    def keep_whole(self, rows: LinearRows, variables: list[Any], first_count: int) -> None:
        """Offer the rows of a model that has only linear ones."""
        kept = list(self._present.values())
        if len(kept) == len(rows.components):
            numbers = [number for number, each in enumerate(kept) if each.parameters]
            relations = [each.relation for each in kept]
            self._whole = _Whole(_own_copy(rows), relations, [*variables], first_count, numbers)

    def recall_whole(
        self,
        constraints: list[Any],
        reader: ExpressionReader,
        variables: list[Any],
        read: Callable[[Any], tuple[Row, Any]],
    ) -> LinearRows | None:
        """Return all rows at once if only Params and bounds have changed, as in most sweeps."""
        whole = self._whole
        if not (
            whole is not None
            and _are_same(constraints, whole.rows.components)
            and _are_same([constraint.expr for constraint in constraints], whole.relations)
            and _are_same(variables, whole.variables[: whole.first_count])
            # Integers may have a row read as a count, depending on its numbers.
            and not any(each.fixed or not each.is_continuous() for each in whole.variables)
        ):
            return None
        # Should bad data end this reading, the next must not find the arrays half up to date.
        self._earlier, self._whole = self._present, None
        reader.read(numeric_expr.LinearExpression([*whole.variables]), None)
        order, changed = np.arange(len(constraints)), list[Row]()
        for number in whole.rows_with_parameters:
            kept = self._present[id(constraints[number])]
            if kept.values != _values_of(kept.parameters):
                row, body = read(constraints[number])
                self.keep(row, body, variables)
                if self._present[id(row.component)] is kept:
                    return None
                order[number] = len(constraints) + len(changed)
                changed.append(row)
        old, new = whole.rows, linear_rows(changed, len(variables))
        rows = LinearRows(
            csr_array(vstack([old.matrix, new.matrix], format="csr"))[order],
            np.append(old.lower, new.lower)[order],
            np.append(old.upper, new.upper)[order],
            constraints,
            np.append(old.constants, new.constants)[order],
        )
        self._whole = whole._replace(rows=_own_copy(rows))
        return rows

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


def _are_same(first: list[Any], second: list[Any]) -> bool:
    return len(first) == len(second) and all(map(operator.is_, first, second))


def _own_copy(rows: LinearRows) -> LinearRows:
    """Copy the rows, as SciPy may sort the entries of a matrix in place."""
    return rows._replace(matrix=rows.matrix.copy())


def _values_of(parameters: Iterable[Any]) -> list[Any]:
    """Return the values; one that is no plain number equals nothing, as it may hide a change."""
    values = (parameter(exception=False) for parameter in parameters)
    return [value if value.__class__ in native_types else object() for value in values]


def _leaves(expression: Any) -> Iterator[Any]:
    """Yield the leaves under plain nodes, except for numbers."""
    stack, seen = [expression], set()
    while stack:
        item = stack.pop()
        if item.__class__ not in _PLAIN:
            if item.__class__ not in native_types:
                yield item
        elif id(item) not in seen:
            seen.add(id(item))
            stack.extend(item.args)
