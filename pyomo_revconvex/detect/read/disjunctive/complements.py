"""A `Complementarity` as rows that always hold, and cases of which one must."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from pyomo.common.numeric_types import value
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression

from pyomo_revconvex.detect.graph.nodes import Origin
from pyomo_revconvex.detect.graph.refusals import bad_data, refuse
from pyomo_revconvex.detect.read.expressions import is_constant
from pyomo_revconvex.detect.read.sides import Side


class _Limit(NamedTuple):
    holds: Side
    # None if the limit is infinite.
    binds: Side | None


def cases_of(condition: Any) -> tuple[list[Side], list[list[Side]]]:
    """Return the rows that always hold, and those of each case."""
    if not hasattr(condition, "_args"):
        raise bad_data(condition, "it has no expression")
    first, second = sorted(condition._args, key=_limit_count, reverse=True)
    if (_limit_count(first), _limit_count(second)) not in ((1, 1), (2, 0)):
        reason = "it does not have exactly two limits"
        remedy = "pair two inequalities, or pair a range or an equality with a bare expression"
        refuse(Origin(condition), reason, remedy)
        return [], []
    if isinstance(first, EqualityExpression):
        return [(0.0, first.args[0] - first.args[1], 0.0)], []
    if isinstance(first, InequalityExpression):
        limits = [_limit(*first.args), _limit(*second.args)]
        cases = [[limit.binds] for limit in limits if limit.binds]
        if not cases:
            raise bad_data(condition, "both its limits are infinite")
    else:
        limits = [_limit(*first.args[:2]), _limit(*first.args[1:])]
        signs: list[Side] = [(0.0, second, None), (None, second, 0.0)]
        cases = [[each.binds, sign] for each, sign in zip(limits, signs, strict=True) if each.binds]
        cases.append([(0.0, second, 0.0)])
    return [limit.holds for limit in limits if limit.binds], cases


def _limit_count(part: Any) -> int:
    if isinstance(part, EqualityExpression | RangedExpression):
        return 2
    return int(isinstance(part, InequalityExpression))


def _limit(smaller: Any, larger: Any) -> _Limit:
    for end, no_limit in ((smaller, -math.inf), (larger, math.inf)):
        if end is None or (is_constant(end) and value(end, exception=False) == no_limit):
            return _Limit((None, 0.0, None), None)
    if is_constant(smaller):
        return _Limit((smaller, larger, None), (None, larger, smaller))
    if is_constant(larger):
        return _Limit((None, smaller, larger), (larger, smaller, None))
    return _Limit((0.0, larger - smaller, None), (None, larger - smaller, 0.0))
