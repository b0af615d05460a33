"""Logical constraints as linear rows: each connective says that at least so many parts hold."""

from __future__ import annotations

import math
import weakref
from typing import Any

from pyomo.common.numeric_types import native_types, value
from pyomo.core import quicksum
from pyomo.core.base.boolean_var import BooleanVarData
from pyomo.core.expr import logical_expr as nodes

from pyomo_revconvex.detect.graph.nodes import Origin
from pyomo_revconvex.detect.graph.refusals import bad_data, refuse
from pyomo_revconvex.detect.read.auxiliaries import auxiliary
from pyomo_revconvex.detect.read.branches import is_known
from pyomo_revconvex.detect.read.sides import Side

_COUNTS = (nodes.AtLeastExpression, nodes.AtMostExpression, nodes.ExactlyExpression)
_CONNECTIVES = (
    *_COUNTS,
    nodes.NotExpression,
    nodes.AndExpression,
    nodes.OrExpression,
    nodes.XorExpression,
    nodes.ImplicationExpression,
    nodes.EquivalenceExpression,
)
_AS_DISJUNCTION = (
    "put each comparison and its opposite into a Disjunction, and use their indicator_var here"
)


class Logic:
    """Gives each proposition a linear expression that is 1 where it holds, and 0 elsewhere."""

    def __init__(self) -> None:
        # Each unfixed Boolean variable with its binary, by its id.
        self.booleans: dict[int, tuple[Any, Any]] = {}
        self._rows: list[Side] = []
        self._component: Any = None

    def rows(self, constraint: Any, switch: Any) -> list[Side]:
        """Return rows that make the constraint hold where the switch is 1."""
        if constraint.expr is None:
            raise bad_data(constraint, "it has no expression")
        self._rows, self._component = [], constraint
        truths: dict[int, Any] = {}
        stack = [(constraint.expr, False)]
        while stack:
            item, is_ready = stack.pop()
            if id(item) in truths:
                continue
            if not isinstance(item, _CONNECTIVES):
                truths[id(item)] = self._atom(item)
                continue
            parts = item.args[1:] if isinstance(item, _COUNTS) else item.args
            if is_ready:
                truths[id(item)] = self._joined(item, [truths[id(part)] for part in parts])
            else:
                stack += [(item, True), *((part, False) for part in parts)]
        return [*self._rows, (0.0, truths[id(constraint.expr)] - switch, None)]

    def binary_of(self, boolean: Any) -> Any:
        if id(boolean) not in self.booleans:
            binary = _own_binary(boolean)
            binary = auxiliary(boolean.name) if binary is None else binary
            self.booleans[id(boolean)] = boolean, binary
        return self.booleans[id(boolean)][1]

    def _atom(self, item: Any) -> Any:
        if isinstance(item, BooleanVarData) and not item.fixed:
            return self.binary_of(item)
        if not is_known(item):
            reason = "it is not built from Boolean variables alone"
            refuse(Origin(self._component, item), reason, _AS_DISJUNCTION)
            return 1
        truth = item if item.__class__ in native_types else value(item, exception=False)
        if truth not in (0, 1):
            raise bad_data(self._component, f"{item} is neither True nor False")
        if isinstance(item, BooleanVarData) and (binary := _own_binary(item)) is not None:
            self._rows.append((float(truth), binary, float(truth)))
        return int(truth)

    def _joined(self, item: Any, parts: list[Any]) -> Any:
        if isinstance(item, nodes.NotExpression):
            return 1 - parts[0]
        if isinstance(item, nodes.AndExpression):
            return self._at_least(len(parts), parts)
        if isinstance(item, nodes.OrExpression):
            return self._at_least(1, parts)
        if isinstance(item, nodes.ImplicationExpression):
            return self._at_least(1, [1 - parts[0], parts[1]])
        if not isinstance(item, _COUNTS):
            differ = self._at_least(1, parts) - self._at_least(2, parts)
            return differ if isinstance(item, nodes.XorExpression) else 1 - differ
        if not is_known(item.args[0]):
            remedy = "compare it with the sum of the associated binaries in a Constraint"
            refuse(Origin(self._component, item), "its count is a variable", remedy)
            return 1
        count = value(item.args[0], exception=False)
        if count is None or math.isnan(count):
            raise bad_data(self._component, f"the count of {item} has no value")
        count = min(max(count, -1), len(parts) + 1)
        least = 0 if isinstance(item, nodes.AtMostExpression) else math.ceil(count)
        most = len(parts) if isinstance(item, nodes.AtLeastExpression) else math.floor(count)
        return self._at_least(least, parts) - self._at_least(most + 1, parts)

    def _at_least(self, count: int, parts: list[Any]) -> Any:
        if not 0 < count <= len(parts):
            return int(count <= 0)
        holds, total = auxiliary(f"{self._component.name}.part"), quicksum(parts)
        self._rows.append((0.0, total - count * holds, None))
        self._rows.append((None, total - (len(parts) - count + 1) * holds, count - 1))
        return holds


def _own_binary(boolean: Any) -> Any:
    # After `core.logical_to_linear`, asking for a binary that is not there adds one to the model.
    is_linked = isinstance(boolean._associated_binary, weakref.ref)
    return boolean.get_associated_binary() if is_linked else None
