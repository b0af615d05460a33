"""What these families share: decimal arithmetic on the data, and the making of a case."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from fractions import Fraction

from campaign.cases import Case, Expression, Row, Variable


def as_typed(number: float) -> Fraction:
    """Return the decimal number that a user has typed to get this float."""
    return Fraction(str(number))


def among(
    candidates: Iterable[Iterable[float]],
    variables: Sequence[Variable],
    objective: Expression,
    rows: Sequence[Row],
    miss: float = 0.0,
) -> Case:
    points = tuple(tuple(map(float, point)) for point in candidates)
    return Case(variables, objective, rows, is_textbook=True, candidates=points, miss=miss)
