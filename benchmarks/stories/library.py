"""Nonconvex stories on the rows of any MPS file with positive costs, as in Netlib and MIPLIB."""

from functools import partial
from pathlib import Path

import highspy
import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csc_array

from stories.curves import power, product


def _read(path):
    """Return the rows of an MPS file as a model, with its costs and the optimum of its LP."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    if highs.readModel(str(path)) == highspy.HighsStatus.kError:
        raise ValueError(f"HiGHS cannot read {path}")
    lp = highs.getLp()
    entries, shape = lp.a_matrix_, (lp.num_row_, lp.num_col_)
    matrix = csc_array((entries.value_, entries.index_, entries.start_), shape).tocsr()
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(lp.num_col_))
    for x, lower, upper in zip(m.x.values(), lp.col_lower_, lp.col_upper_, strict=True):
        x.bounds = float(lower), float(upper)
    # An LP has no entries here.
    for j, kind in enumerate(lp.integrality_):
        m.x[j].domain = pyo.Integers if int(kind) else pyo.Reals
    m.rows = pyo.ConstraintList()
    for i, (lower, upper) in enumerate(zip(lp.row_lower_, lp.row_upper_, strict=True)):
        span = slice(*matrix.indptr[i : i + 2])
        terms = zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True)
        if span.stop > span.start:
            body = sum(a * m.x[j] for j, a in terms)
            m.rows.add(body == lower if lower == upper else (lower, body, upper))
    highs.setOptionValue("solve_relaxation", True)
    highs.run()
    optimum = highs.getObjectiveValue()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal or optimum <= 0:
        raise ValueError(f"{path} has no positive optimum to scale the curves by")
    return m, np.array(lp.col_cost_), float(f"{optimum:.3g}")


def _priced(m, prices):
    return sum(float(prices[j]) * m.x[j] for j in np.flatnonzero(prices).tolist())


def _bill(m, cost, optimum, suppliers, rng, curve):
    """Give each costed column to a supplier, and return what they charge after discounts."""
    owner, share = rng.integers(0, suppliers, len(cost)), optimum / suppliers
    m.spend = pyo.Var(range(suppliers), within=pyo.NonNegativeReals)
    m.bill = pyo.ConstraintList()
    for s, spend in m.spend.items():
        m.bill.add(spend == _priced(m, cost * ((owner == s) & (cost > 0))))
    return sum(share * curve(spend / share, 0.7) for spend in m.spend.values())


def discounts(path, suppliers, seed, curve=power):
    """Split the purchases among suppliers that give volume discounts."""
    m, cost, optimum = _read(path)
    rng = np.random.default_rng(seed)
    m.cost = pyo.Objective(expr=_bill(m, cost, optimum, suppliers, rng, curve))
    return m


def budget(path, suppliers, seed, curve=power):
    """Keep the discounted bill within a budget, and minimise a second criterion."""
    m, cost, optimum = _read(path)
    rng = np.random.default_rng(seed)
    m.budget = pyo.Constraint(expr=_bill(m, cost, optimum, suppliers, rng, curve) <= 1.01 * optimum)
    m.cost = pyo.Objective(expr=_priced(m, cost * rng.uniform(0.2, 1.8, len(cost))))
    return m


def criteria(path, count, seed, curve=power):
    """Minimise the product of several criteria, such as cost, time and risk."""
    m, cost, optimum = _read(path)
    rng = np.random.default_rng(seed)
    m.score = pyo.Var(range(count), bounds=(0.01, None))
    m.scoring = pyo.ConstraintList()
    for score in m.score.values():
        m.scoring.add(score == _priced(m, cost * rng.lognormal(0, 1, len(cost)) / optimum))
    m.cost = pyo.Objective(expr=product(m.score.values(), curve))
    return m


def library_models(path, ranks):
    """Return the three stories on one file, named and built as those of `GROUPS`."""
    name = Path(path).name.split(".")[0]
    return {
        f"{story.__name__}_{name}": partial(story, path, rank)
        for story, rank in zip((discounts, budget, criteria), ranks, strict=True)
    }
