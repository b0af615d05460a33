"""Recognising problem (P): a convex region, and one quasiconcave objective or row."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.detect.graph.nodes import Origin, Row, Sum, combination
from pyomo_revconvex.detect.graph.quadratics import split_quadratics
from pyomo_revconvex.detect.rewrite.normal_form import NormalForm
from pyomo_revconvex.detect.views.composition import (
    USE_BOXES,
    Composition,
    decompose,
    keeping_too_many_forms,
)
from pyomo_revconvex.detect.views.declared_calls import declared_calls
from pyomo_revconvex.detect.views.lifting import Lifter
from pyomo_revconvex.functions import Maximum
from pyomo_revconvex.functions.intervals import magnitude
from pyomo_revconvex.problem import StandardProblem
from pyomo_revconvex.reach import reach_of
from pyomo_revconvex.run import BoundOrigin, InapplicableError, TooManyFormsError

_MOST_MERGED_ROWS = 8


class Side(NamedTuple):
    """`body <= limit`; the objective if there is no limit."""

    body: Sum
    limit: float | None
    component: Any


def separate(form: NormalForm) -> tuple[list[Row], list[Side]]:
    """Return the convex rows, and the sides of rows and the objective that are not convex."""

    def is_convex(body: Sum) -> bool:
        return not form.curvature.split(body)[1].terms

    convex, nonconvex = [], []
    if not is_convex(form.objective):
        nonconvex.append(Side(form.objective, None, form.objective_component))
    for body, lower, upper, component in form.rows:
        if math.isfinite(upper) and not is_convex(body):
            nonconvex.append(Side(Sum(body.terms), upper - body.constant, component))
            upper = math.inf
        if math.isfinite(lower) and not is_convex(negation := Sum(body.terms).times(-1.0)):
            nonconvex.append(Side(negation, body.constant - lower, component))
            lower = -math.inf
        if math.isfinite(lower) or math.isfinite(upper):
            convex.append(Row(body, lower, upper, component))
    return convex, nonconvex


def standard_problem(form: NormalForm) -> tuple[StandardProblem, int]:
    """Return the model as (P) and its rank, or raise InapplicableError."""
    rows, sides = separate(form)
    if not sides:
        raise InapplicableError("the model is convex", USE_BOXES)
    has_declared = bool(declared_calls(form.graph))
    # Merging moves concave parts into the region, where their derivatives are needed.
    most = 1 if has_declared or sides[0].limit is None else _MOST_MERGED_ROWS
    if len(sides) > most:
        reason = f"the model has {len(sides)} nonconvex parts, and the method takes one"
        culprit = next(iter(form.curvature.split(sides[1].body)[1].terms))
        raise InapplicableError(reason, USE_BOXES, culprit)
    side = sides[0] if len(sides) == 1 else _merged(form, sides)
    try:
        composition = _decomposed(form, side)
    except TooManyFormsError as error:
        if len(sides) == 1:
            raise
        reason = f"merged with the other nonconvex rows {error.reason}"
        raise InapplicableError(reason, USE_BOXES, error.node) from None
    lifter = Lifter(form, rows)
    columns = np.array([lifter.column(node) for node in composition.components])
    for node in composition.components:
        lifter.push(node, 1)
    problem = StandardProblem(
        region=lifter.problem(Sum({}) if side.limit is None else form.objective),
        forms=columns,
        monotone=composition.monotone,
        phi=composition.phi,
        level=side.limit,
        level_size=1.0 if side.limit is None else _size(form, side),
        domain=composition.domain,
        has_linear_part=composition.has_linear_part,
        cost_axis=composition.cost_axis,
        parts=None if has_declared else composition.parts,
        merges_rows=len(sides) > 1,
    )
    if has_declared:
        problem = replace(problem, points_per_call=1, origin=BoundOrigin.DECLARATION)
    return problem, composition.rank


def _decomposed(form: NormalForm, side: Side) -> Composition:
    form.graph.origin = Origin(side.component)
    try:
        return decompose(form.curvature, side.body)
    except InapplicableError as error:
        squares = with_squares(form, side.body)
        if squares is side.body:
            raise
        with keeping_too_many_forms(error):
            return decompose(form.curvature, squares)


def with_squares(form: NormalForm, body: Sum) -> Sum:
    """Return the sum with its products as differences of squares, if that drops no noise."""
    split = split_quadratics(form.graph, body, 1, only_squares=True)
    return split.total if split.error <= tolerances.HARMLESS_NOISE else body


def _size(form: NormalForm, side: Side) -> float:
    weights, limit = np.array([*side.body.terms.values()]), abs(side.limit or 0.0)
    ranges = np.array([magnitude(form.graph.range(node)) for node in side.body.terms])
    columns = np.arange(len(weights))
    reach = reach_of(0 * columns, columns, weights, np.array([limit]), ranges, 0)
    # A row whose terms are held at zero has a size too, or meeting it exactly would not count.
    size = (np.abs(weights) * np.minimum(reach, 1.0)).max() or np.abs(weights).max()
    return max(limit, min(float(size), 1.0))


def _merged(form: NormalForm, sides: list[Side]) -> Side:
    """Return several rows as one, after Thach.

    With convex parts c and concave parts h, the largest `c[i] + h[i]` is the sum of all h plus
    the largest `c[i] - (sum of the other h)`, which is convex.
    """
    convex, concave = [], []
    for side in sides:
        form.graph.origin = Origin(side.component)
        excess = combination([(1.0, with_squares(form, side.body))], -(side.limit or 0.0))
        parts = form.curvature.split(excess.times(1 / _size(form, side)))
        for node in form.curvature.split(parts[1].times(-1.0))[1].terms:
            raise InapplicableError("it is neither convex nor concave", USE_BOXES, node)
        convex.append(parts[0])
        concave.append(parts[1])
    total = combination((1.0, part) for part in concave)
    pieces = dict.fromkeys(
        form.graph.node(combination([(1.0, own), (1.0, other), (-1.0, total)]))
        for own, other in zip(convex, concave, strict=True)
    )
    largest = Sum({form.graph.call(Maximum(), *pieces): 1.0})
    return Side(combination([(1.0, total), (1.0, largest)]), 0.0, sides[0].component)
