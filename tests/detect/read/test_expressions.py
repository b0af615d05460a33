"""Expressions that are shared, or hold fixed parts, are read once and read right."""

import pyomo.environ as pyo
import pytest

from support import assert_solves, plane, solve


def test_a_sum_that_recurs_at_each_step():
    def balance(x, y):
        total = x + pyo.sqrt(y)
        for _ in range(60):
            total = 1.0 * (0.5 * total + 0.55 * total) - 1
        return total

    growth = 1.05**60
    model = plane(balance, lambda x, y: x + y >= 4)
    # Not judged by `pyomo.value`, which would walk each of the 2**60 paths.
    found = solve(model, time_limit=20).incumbent_objective
    assert found == pytest.approx(2 * growth - (growth - 1) / 0.05)


def test_functions_and_factors_of_a_fixed_variable():
    model = plane(lambda x, y: (1 + y) * pyo.exp(pyo.cos(y - 2) - 1) * (x + 1) / (2 * y))
    model.y.fix(2)
    assert_solves(model, 0.75)


def test_exponent_without_a_value_names_its_row():
    model = plane(lambda x, y: x)
    model.p = pyo.Param(mutable=True)
    model.rows.add(model.x**model.p <= 1)
    with pytest.raises(ValueError, match=r"Bad data in 'rows\[1\]'"):
        solve(model)
