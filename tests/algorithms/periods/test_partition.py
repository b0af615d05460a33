"""The master, the blocks and each term's period are found from the matrix alone."""

import pyomo.environ as pyo
import pytest

from pathways import master_of, pathway
from pyomo_revconvex.algorithms.periods.assignment import periods_of_results
from pyomo_revconvex.algorithms.periods.partition import MASTER, decomposed
from pyomo_revconvex.detect import detect
from pyomo_revconvex.run import Clock, Settings
from support import plane, search_of


def variables_of(model):
    return detect(model, Settings(), Clock()).variables


def with_total(model):
    """Pass all lost load through one row, which would join the periods."""
    model.total = pyo.Var(within=pyo.NonNegativeReals)
    model.rows.add(model.total == sum(model.shed.values()))
    model.cost.expr += model.total
    return model


def with_forms(model):
    model.cost.expr += sum((1 + sum(model.new[k, :])) ** 0.7 for k in model.k)
    return model


def with_nights(model):
    """Let one step of each period lack the first kind of plant."""
    for row in list(model.rows.values()):
        if any(str(row.expr).startswith(f"made[0,{p},0]  <=") for p in model.p):
            row.deactivate()
    for p in model.p:
        model.made[0, p, 0].fix(0)
    return model


@pytest.mark.parametrize("variant", [lambda model: model, with_total, with_forms, with_nights])
def test_the_capacities_link_one_period_each_and_the_investments_stay_in_the_master(variant):
    model = variant(pathway(0, periods=4, kinds=3, steps=6))
    variables, split = variables_of(model), decomposed(search_of(model).structure.lifted).partition
    linking = [{variables[column].name for column in columns} for columns in split.linking]
    assert linking == [{f"size[{k},{p}]" for k in range(3)} for p in range(4)]
    assert split.periods.tolist() == [0, 1, 2, 3]
    for variable, block in zip(variables, split.of_columns, strict=False):
        is_operated = variable.parent_component().name in ("made", "shed")
        assert block == (variable.index()[-2] if is_operated else MASTER)


def test_a_model_without_linking_columns_has_no_partition():
    model = plane(lambda x, y: x**0.5 + y**0.5, lambda x, y: x + y >= 3)
    assert decomposed(search_of(model).structure.lifted) is None


@pytest.mark.parametrize(("bill", "life"), [("learning", 9), ("learning", 2), ("delayed", 9)])
def test_a_term_goes_to_the_period_that_pays_for_it(bill, life):
    model = pathway(1, periods=5, life=life, bill=bill)
    variables = variables_of(model)
    with master_of(model, telescopes=False) as master:
        problem = master.problem
        periods = periods_of_results(problem, master.blocks.linking_by_period)
    assert len(problem.nonconvex) == (10 if bill == "learning" else 8)
    for term in problem.nonconvex:
        (own,) = (arg for arg in term.args if arg < problem.variable_count)
        assert periods[term.result] == variables[problem.nodes[own]].index()[1]
