"""Rows that leave one point, which they meet in decimals but only nearly in floats."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from random import Random

from campaign.cases import Case, Expression, Row, Variable, affine, call, total
from campaign.last_digit.parts import among, as_typed
from campaign.stories.parts import amount, unknowns

# Shares of a row's largest term. All are well inside the default `feasibility_tol`.
_MISSES = (1e-14, 1e-13, 1e-12, 1e-11, 1e-10, 1e-9, 1e-8, 1e-7, 4e-7)


def through_a_bound(rng: Random, miss: float = 0.0) -> Case:
    """Return a model with a row that holds only at one corner of the variables' bounds."""
    count, decade = rng.choice([1, 1, 1, 2, 3]), _decade(rng)
    lowers = [amount(rng, decade - 1, decade - 0.1) for _ in range(count)]
    variables = [Variable(low, amount(rng, decade, decade + 1)) for low in lowers]
    x, side = unknowns(count), rng.choice([1, 1, -1])
    corner, parts, terms = [], [], []
    for number, variable in enumerate(variables):
        sign = -1 if number and rng.random() < 0.3 else 1
        corner.append(variable.upper if sign * side > 0 else variable.lower)
        rate, end = rng.randint(1, 99) / 100, as_typed(corner[-1])
        kind = rng.choice(["with tax", "with tax", "priced", "priced", "squared"])
        if kind == "with tax":
            parts += [sign * x[number], sign * rate * x[number]]
            terms += [sign * end, sign * as_typed(rate) * end]
        elif kind == "priced":
            parts.append(sign * rate * x[number])
            terms.append(sign * as_typed(rate) * end)
        else:
            weight = float(f"{rate}e{-decade}")
            parts.append(sign * weight * x[number] ** 2)
            terms.append(sign * as_typed(weight) * end**2)
    row = _pinning(rng, call("sum", *parts), terms, side, miss)
    return _with_objective(rng, variables, [row], corner, miss)


def through_a_vertex(rng: Random, miss: float = 0.0) -> Case:
    """Return a model with a row that touches the polytope of the other rows at one vertex."""
    count, decade = rng.randint(2, 4), _decade(rng)
    vertex = [amount(rng, decade, decade + 1) for _ in range(count)]
    exact = [*map(as_typed, vertex)]
    # A dominant diagonal keeps the vertex well defined.
    normals = [
        [
            Fraction(rng.randint(150, 400) if i == j else rng.randint(-15, 40), 100)
            for j in range(count)
        ]
        for i in range(count)
    ]
    rows = [
        Row(affine(normal), upper=float(sum(a * v for a, v in zip(normal, exact, strict=True))))
        for normal in normals
    ]
    shares = [Fraction(rng.randint(1, 20), 10) for _ in normals]
    mixed = [
        sum(s * normal[j] for s, normal in zip(shares, normals, strict=True)) for j in range(count)
    ]
    terms = [a * v for a, v in zip(mixed, exact, strict=True)]
    rows.append(_pinning(rng, affine(mixed), terms, 1, miss))
    variables = [Variable(0, rng.choice([10.0 ** (decade + 2), math.inf])) for _ in vertex]
    return _with_objective(rng, variables, rows, vertex, miss)


def near_misses(rng: Random) -> Case:
    """Return a model that has no exact point, but one well within the tolerance."""
    return rng.choice([through_a_bound, through_a_vertex])(rng, rng.choice(_MISSES))


def _decade(rng: Random) -> int:
    """Return a power of ten; half the time one whose last digit is beyond an LP's tolerance."""
    return rng.randint(rng.choice([-6, 7]), 10)


def _pinning(
    rng: Random, body: Expression, terms: Sequence[Fraction], side: int, miss: float
) -> Row:
    """Return a row that asks for the greatest (`side` 1) or least value of `body`, or more."""
    limit = float(sum(terms) + side * Fraction(miss) * max(map(abs, terms)))
    if rng.random() < 0.7:
        return Row(body, limit, limit)
    return Row(body, lower=limit) if side > 0 else Row(body, upper=limit)


def _with_objective(
    rng: Random, variables: list[Variable], rows: list[Row], point: list[float], miss: float
) -> Case:
    """Add an objective, and perhaps a variable that no row holds and that is best at a bound."""
    x, size, points = unknowns(len(point)), max(point), [point]
    unit = rng.choice([1.0, 1.0, 1 / size])
    form = first = x[0] * unit
    if rng.random() < 0.5:
        form = total(rng.choice([1, 2, 0.3]) * unit * each for each in x)
    # A power of a difference near zero would magnify the miss.
    centre = float(f"{form.over(point) * rng.choice([0.3, 0.47, 1.9]):.2g}")
    choices = [(form - centre) ** 2]
    if rng.random() < 0.4:
        most = float(f"{size * rng.uniform(0.1, 2):.2g}")
        variables, points = [*variables, Variable(0, most)], [[*point, 0], [*point, most]]
        form, choices = form + affine([0] * len(point) + [unit]), []
    choices += [
        *[-((form - centre) ** 4)] * 3,
        -((form - centre) ** 2),
        call("sqrt", form),
        3 * form**0.6 - first,
        (first + centre) * (form + 2 * centre),
        -call("abs", form - centre),
        form,
    ]
    return among(points, variables, rng.choice(choices), rows, miss)
