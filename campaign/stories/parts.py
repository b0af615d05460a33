"""What the stories share: numbers as people write them, and the making of a case."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from random import Random

import numpy as np

from campaign.cases import Case, Expression, Row, Variable, affine, total

FREE, POSITIVE, BINARY = Variable(-math.inf, math.inf), Variable(0, math.inf), Variable(0, 1, True)


def amount(rng: Random, least: float, most: float) -> float:
    """Return a number of two or three digits, between these powers of ten."""
    return float(f"{10 ** rng.uniform(least, most):.{rng.choice([2, 3])}g}")


def amounts(rng: Random, count: int, least: int, most: int) -> list[float]:
    """Return numbers from one decade, which lies between these powers of ten."""
    decade = rng.randrange(least, most)
    return [amount(rng, decade, decade + 1) for _ in range(count)]


def often_large(rng: Random, least: int, most: int) -> int:
    """Return a power of ten: half the time one of the top two, where tolerances are strained."""
    return rng.randint(rng.choice([least, most - 1]), most)


def split(rng: Random, whole: int, count: int) -> list[int]:
    """Return positive whole numbers that add up to `whole`."""
    return np.diff([0, *sorted(rng.sample(range(1, whole), count - 1)), whole]).tolist()


def unknowns(count: int) -> list[Expression]:
    return [affine(row) for row in np.eye(count)]


def weighted(weights: Iterable[float], parts: Iterable[Expression]) -> Expression:
    return total(part * weight for weight, part in zip(weights, parts, strict=True))


def cheapest(cost: Expression, points: Iterable[Sequence[float]]) -> list[float]:
    table = np.array(list(points), float)
    return table[cost.over(table.T).argmin()].tolist()


def story(
    variables: Sequence[Variable],
    objective: Expression,
    rows: Sequence[Row],
    answer: Iterable[float] | str,
) -> Case:
    known = answer if isinstance(answer, str) else tuple(map(float, answer))
    return Case(variables, objective, rows, answer=known, is_textbook=True)
