"""Fits and likelihoods, mostly on free variables."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import combinations
from random import Random

import numpy as np

from campaign.cases import Case, Row, Variable, affine, call, total
from campaign.stories.parts import (
    FREE,
    POSITIVE,
    amount,
    amounts,
    cheapest,
    often_large,
    story,
    unknowns,
    weighted,
)
from pyomo_revconvex.arrays import Floats


def fit(rng: Random) -> Case:
    """Return a line or a parabola through noisy data, in the 1-norm, 2-norm or 4-norm."""
    norm, width = rng.choice([1, 2, 2, 4, 4]), rng.choice([2, 2, 3])
    first, spacing = rng.choice([(0, 1), (0, 1), (1, 1), (10, 10), (2015, 1)][: 7 - width])
    times = first + spacing * np.arange(width + rng.randint(1, 4))
    design = np.vander(times, width, increasing=True).astype(float)
    decade = often_large(rng, 0, 4 if norm == 4 else 7)
    level = amount(rng, decade, decade + 1)
    noise, trend = rng.choice([0.01, 0.1, 0.2]), rng.uniform(-0.05, 0.3)
    data = np.array([level * rng.gauss(1 + trend * n, noise) for n in range(len(times))])
    data = data.round(0 if level > 1e3 else 3)
    residuals = [affine(row, -value) for row, value in zip(design, data, strict=True)]
    loss = total(call("abs", r) if norm == 1 else r**norm for r in residuals)
    if norm == 1:
        # Some best curve passes through as many points as it has coefficients.
        subsets = map(list, combinations(range(len(times)), width))
        best = cheapest(loss, (np.linalg.solve(design[some], data[some]) for some in subsets))
    else:
        best = _least_squares(design, data)
    if norm == 4:
        best = _newton(design, best, lambda y: ((y - data) ** 3, 3 * (y - data) ** 2))
    return story([FREE] * width, loss, [], best)


def likelihood(rng: Random) -> Case:
    stories = [_poisson_regression, _poisson_regression, _rate, _mean_life, _shares, _spread]
    return rng.choice(stories)(rng)


def _poisson_regression(rng: Random) -> Case:
    times = rng.choice([1, 1, 10]) * np.arange(rng.randint(3, 6))
    level, growth = amount(rng, 0.5, 7), rng.uniform(-0.3, 0.5)
    counts = [math.ceil(level * math.exp(rng.gauss(growth * n, 0.2))) for n in range(len(times))]
    design = np.vander(times, 2, increasing=True).astype(float)
    forms = [affine(row) for row in design]
    loss = total(call("exp", form) for form in forms) - weighted(counts, forms)
    start = _least_squares(design, np.log(counts))
    best = _newton(design, start, lambda y: (np.exp(y) - counts, np.exp(y)))
    return story([FREE] * 2, loss, [], best)


def _rate(rng: Random) -> Case:
    """Return the rates of Poisson counts, or of exponential waiting times: events over exposure."""
    count = rng.randint(1, 3)
    events, exposures = [*map(round, amounts(rng, count, 0, 6))], amounts(rng, count, 0, 9)
    rates = unknowns(count)
    loss = weighted(exposures, rates) - weighted(events, (call("log", rate) for rate in rates))
    variable = rng.choice([FREE, POSITIVE, Variable(1e-12, math.inf)])
    return story([variable] * count, loss, [], np.divide(events, exposures))


def _mean_life(rng: Random) -> Case:
    count, mean, (life,) = rng.randint(5, 500), amount(rng, 0, 8), unknowns(1)
    loss = count * call("log", life) + call("over", count * mean, life)
    return story([Variable(rng.choice([1e-6, 1e-3, 0.5]), math.inf)], loss, [], [mean])


def _shares(rng: Random) -> Case:
    counts = [round(amount(rng, 0, rng.choice([2, 4, 7]))) for _ in range(rng.randint(2, 4))]
    shares = unknowns(len(counts))
    loss = -weighted(counts, (call("log", share) for share in shares))
    variables = [rng.choice([FREE, POSITIVE, Variable(0, 1)])] * len(counts)
    return story(variables, loss, [Row(total(shares), 1, 1)], np.divide(counts, sum(counts)))


def _spread(rng: Random) -> Case:
    """Return a normal sample's likelihood in the logarithm of its standard deviation."""
    count, variance, (spread,) = rng.randint(5, 5000), amount(rng, -4, 10), unknowns(1)
    loss = count * spread + count * variance / 2 * call("exp", -2 * spread)
    return story([FREE], loss, [], [math.log(variance) / 2])


def _least_squares(design: Floats, data: Floats) -> Floats:
    return np.linalg.lstsq(design, data, rcond=None)[0]


def _newton(
    design: Floats, start: Floats, derivatives: Callable[[Floats], tuple[Floats, Floats]]
) -> Floats:
    """Minimise a sum of convex functions of `design @ x`, given their first two derivatives."""
    x = start
    for _ in range(30):
        slopes, curvatures = derivatives(design @ x)
        weights = np.sqrt(curvatures) + 1e-100
        x = x - _least_squares(design * weights[:, None], slopes / weights)
    return x
