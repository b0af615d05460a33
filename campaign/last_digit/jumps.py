"""Jumps and gaps that lie on a whole number, on a bound or on a row."""

from __future__ import annotations

import math
from itertools import product
from random import Random

from campaign.cases import Case, Expression, Row, Variable, affine, call
from campaign.last_digit.parts import among
from campaign.stories.parts import unknowns

# So far beside a threshold, a candidate is on that side in any arithmetic.
_ASIDE = 1e-9


def whole_percentages(rng: Random) -> Case:
    """Return a model that rounds a percentage of a whole number, which is whole in decimals."""
    percent, base = _percentage(rng)
    n, extra = unknowns(2)
    below, above = rng.choice([(0, 60), (60, 0), (60, 0), (40, 40)])
    variables = [Variable(max(0, base - below), base + above, True), Variable(0, 2, True)]
    # A sum of two whole numbers reaches the threshold in several ways.
    counted = n + extra if rng.random() < 0.25 else n
    objective, rows = _on_a_share(rng, _share(rng, percent, counted), percent * base // 100, n)
    objective += rng.choice([0.3 * extra, -0.3 * extra, -0.2 * extra**2])
    grid = product(*(range(int(v.lower), int(v.upper) + 1) for v in variables))
    return among(grid, variables, objective, rows)


def percentages_at_bounds(rng: Random) -> Case:
    """Return a model that rounds a percentage of an amount, and has a jump at its bound."""
    percent, base = _percentage(rng)
    (x,), width = unknowns(1), rng.choice([0.5, 7, 19])
    lower, upper = rng.choice([(base, base + width), (base - width, base)])
    objective, rows = _on_a_share(rng, _share(rng, percent, x), percent * base // 100, x)
    # The objective is linear between the jumps, so it is best beside one or at a bound.
    steps = range(math.floor(lower * percent / 100), math.ceil(upper * percent / 100) + 1)
    beside = (100 * step / percent * (1 + _ASIDE * side) for step in steps for side in (-1, 1))
    points = [lower, upper, *(value for value in beside if lower < value < upper)]
    return among(zip(points), [Variable(lower, upper)], objective, rows)


def ratio_jumps(rng: Random) -> Case:
    """Return a model that would gain beyond a jump in a ratio, where a row forbids it to go."""
    x, y = unknowns(2)
    unit, ratio = rng.choice([1, 1, 10, 1000]), rng.randint(2, 7)
    least, most = unit * rng.randint(1, 3), unit * rng.randint(5, 20)
    variables = [Variable(unit, (ratio + rng.randint(1, 3)) * most), Variable(least, most)]
    weight = rng.choice([y + unit * rng.randint(1, 5), affine((), unit * rng.randint(1, 9))])
    rest = rng.randint(1, 200) / 100 * x + rng.randint(1, 99) / 100 * y
    slack = rng.choice([x - ratio * y, x - ratio * y, x / y - ratio])
    # The objective is monotone in the ratio and in both variables.
    if rng.random() < 0.5:
        jump = rng.choice([call("ceil", x / y), call("if", x / y, ratio, 1, 3)])
        objective, row, best = -(jump * weight + rest), Row(slack, upper=0), most
    else:
        jump = rng.choice([call("floor", x / y), call("if", ratio, x / y, 3, 1)])
        objective, row, best = jump * weight + rest, Row(slack, lower=0), least
    return among([(ratio * best, best)], variables, objective, [row])


def whole_log_means(rng: Random) -> Case:
    """Return a model with the logarithmic mean of two integers, which must not be equal."""
    a, b = unknowns(2)
    least, span = rng.choice([1, 1, 2, 10]), rng.randint(4, 24)
    variables = [Variable(least, least + span, True)] * 2
    logarithm = rng.choice([call("log", a / b), call("log", a) - call("log", b)])
    mean, spent = (a - b) / logarithm, a + rng.choice([1, 1, 2]) * b
    middle = least + rng.randint(1, span - 1)
    budget = spent.over([middle, middle]) + rng.choice([0, 0, 1])
    objective, row = rng.choice(
        [
            (-mean, Row(spent, upper=budget)),
            (middle**2 * (logarithm / (a - b)) + 0.4 * spent, Row(spent, upper=budget)),
            (spent, Row(mean, lower=middle - 0.37)),
            (mean + 0.5 * a, Row(spent, lower=budget)),
        ]
    )
    return among(product(range(least, least + span + 1), repeat=2), variables, objective, [row])


def _percentage(rng: Random) -> tuple[int, int]:
    """Return a percentage and a number of which it is whole; mostly floats say otherwise."""
    should_differ = rng.random() < 0.8
    while True:
        percent, base = rng.randint(1, 130), rng.choice([20, 25, 50, 100]) * rng.randint(1, 12)
        whole, rest = divmod(percent * base, 100)
        if not rest and (percent / 100 * base != whole) == should_differ:
            return percent, base


def _share(rng: Random, percent: int, amount: Expression) -> Expression:
    """Return the percentage in one of several spellings, which round differently."""
    plain, hundred = percent / 100 * amount, affine((), 100)
    return rng.choice(
        [plain, plain, plain, (percent * amount) / hundred, amount / hundred * percent]
    )


def _on_a_share(
    rng: Random, share: Expression, threshold: int, x: Expression
) -> tuple[Expression, list[Row]]:
    """Return an objective and rows in which `share` jumps at `threshold`."""
    floor, ceil, sign = call("floor", share), call("ceil", share), rng.choice([-1, 1])
    above, reached = call("if", share, threshold, 0, 1), call("if", threshold, share, 1, 0)
    if rng.random() < 0.5:
        tariff = call("if", share, threshold, 0.2 * x, 0.1 * x + 90)
        jump = rng.choice([floor, floor, ceil, ceil, above, reached, tariff])
        return sign * rng.choice([3, 10, 250]) * jump + rng.choice([-0.05, 0.01, 0.4]) * x, []
    objective, row = rng.choice(
        [
            (-x, Row(floor, upper=threshold - 1)),
            (-x, Row(ceil, upper=threshold)),
            (x, Row(floor, lower=threshold)),
            (x, Row(ceil, lower=threshold + 1)),
            (sign * x, Row(rng.choice([floor, ceil]), threshold, threshold)),
            (-x, Row(rng.choice([above, reached]), upper=0)),
            (x, Row(rng.choice([above, reached]), lower=1)),
        ]
    )
    return objective, [row]
