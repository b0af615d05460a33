"""The worked examples of the papers, with their printed data."""

import pyomo.environ as pyo
from pyomo.core.expr import MinExpression


def _tuy_nghia(a, b, c, squares, slopes, constant):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(10), domain=pyo.NonNegativeReals)
    m.rows = pyo.Constraint(
        range(len(a)), rule=lambda m, i: sum(a[i][j] * m.x[j] for j in range(10)) <= b[i]
    )
    m.reverse = pyo.Constraint(
        expr=sum(
            -q * m.x[j] ** 2 + s * m.x[j]
            for j, (q, s) in enumerate(zip(squares, slopes, strict=True))
        )
        + constant
        <= 0
    )
    m.cost = pyo.Objective(expr=sum(c[j] * m.x[j] for j in range(10)))
    return m


def tuy_nghia_1():
    """Tuy and Nghia, Example 1: printed optimum -66.530648."""
    a = [
        [-3.0, 2.3, -4.2, 4.3, -0.2, -1.4, 4.4, 1.0, 0.2, 0.1],
        [-1.3, 3.0, -0.3, 0.0, 1.7, -2.6, -1.1, -2.0, 1.9, 1.0],
        [0.0, -0.4, -0.4, -0.6, -4.4, -0.6, 1.5, 1.6, -3.9, -1.9],
        [0.8, 2.0, -1.5, 3.3, 2.2, 2.7, -3.5, 4.2, -1.4, -1.0],
        [-4.7, 3.6, 1.0, -3.1, 0.5, 3.6, 2.4, -0.8, 0.9, -1.9],
        [1.0] * 10,
    ]
    b = [4.29, 0.56, 0.8, 2.85, 3.19, 500]
    c = [72, -50, 270, 90, 16, 129, -83, 67, 159, 78]
    return _tuy_nghia(a, b, c, [8, 10, 2], [-16.436, 83.821, 51.448], 15)


def tuy_nghia_2():
    """Tuy and Nghia, Example 2. The printed optimum, -23271.932, is not global for its data.

    SCIP and Gurobi both find and prove -30055.7275.
    """
    a = [
        [3.5, 3.2, -0.7, 2.5, 0.9, -4.6, -0.6, -2.2, 2.1, -3.1],
        [4.7, -4.6, 2.5, 3.2, -2.8, -2.7, 0.6, -1.7, -4.0, -2.7],
        [-1.2, -2.8, -1.1, 2.5, -3.0, -2.1, 2.3, -0.8, 2.6, -2.0],
        [1.1, 0.3, -2.3, -1.9, -3.7, -2.3, 0.1, 3.8, 4.6, 1.1],
        [-3.0, -3.2, -4.6, 3.8, -2.4, -0.4, 2.1, 0.8, 3.1, -1.9],
        [1.5, 0.5, -4.9, -2.7, 0.0, 1.0, -1.5, -2.8, -2.3, -0.4],
        [-2.7, 0.2, 2.6, -3.7, -4.7, 3.8, -4.6, 4.1, -2.3, 0.8],
        [1.0] * 10,
    ]
    b = [1.89, -4.81, 0.44, 2.03, 2.64, -5.59, -4.85, 500]
    c = [-47, 184, 82, 74, 105, -3, -123, -105, 56, 104]
    return _tuy_nghia(a, b, c, [8, 7, 7, 3], [63.19, 40.478, 65.653, 31.306], 90000)


def thach_burkard_oettli():
    """Example 4.1, first eight rows: isolated feasible points on x * y = 1; optimum at (0.2, 5)."""
    knot = [2.2 - 2.0 ** (1 - k) for k in range(9)]
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0.2, 2.2))
    m.y = pyo.Var(bounds=(0.4, 5))
    m.chords = pyo.Constraint(
        range(8), rule=lambda m, k: m.x + knot[k] * knot[k + 1] * m.y >= knot[k] + knot[k + 1]
    )
    m.reverse = pyo.Constraint(expr=m.x * m.y <= 1)
    m.cost = pyo.Objective(expr=-m.x - m.y)
    return m


def muu():
    """Muu's example: optimum at (2, 4)."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, None))
    m.y = pyo.Var(bounds=(0, 6))
    m.first = pyo.Constraint(expr=2 * m.x + m.y <= 8)
    m.second = pyo.Constraint(expr=3 * m.x - m.y <= 3)
    m.reverse = pyo.Constraint(expr=m.x**2 - m.y >= 0)
    m.cost = pyo.Objective(expr=-m.y)
    return m


def _thach():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(domain=pyo.NonNegativeReals)
    m.y = pyo.Var(domain=pyo.NonNegativeReals)
    m.line = pyo.Constraint(expr=m.x + m.y <= 30)
    m.disc = pyo.Constraint(expr=(0.1 * m.x - 3) ** 2 + (0.1 * m.y - 2.5) ** 2 <= 11.25)
    m.parabola = pyo.Constraint(expr=-m.x + 18 * m.y**2 / 484 <= 10)
    m.cost = pyo.Objective(expr=(m.x - 3.68) ** 2 + (m.y - 12) ** 2)
    return m, (484 - m.x**2 - m.y**2) / 10, 45 - (0.1 * m.x - 6) ** 2 - (0.1 * m.y - 4) ** 2


def thach_1():
    """Thach, Example 1: printed optimum 89.272 at (6.4520, 21.0326)."""
    m, first, _ = _thach()
    m.reverse = pyo.Constraint(expr=first <= 0)
    return m


def thach_2():
    """Thach, Example 2, not stable: the optimum 17.542 is the isolated feasible point (0, 10)."""
    m, first, second = _thach()
    m.reverse = pyo.Constraint(expr=MinExpression((first, second)) <= 0)
    return m


OPTIMA = {
    tuy_nghia_1: -66.53061,
    tuy_nghia_2: -30055.7275,
    thach_burkard_oettli: -5.2,
    muu: -4.0,
    thach_1: 89.27246,
    thach_2: 17.5424,
}
