"""What people do without a global solver: Pyomo's Piecewise on HiGHS."""

import math

import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import fbbt

SEGMENTS = 10


def approximate(model, family):
    """Replace a family's nonlinear terms by chords. Its exact parts stay, deactivated."""
    function = {
        "product": math.log,
        "product_limit": math.log,
        "concave_qp": lambda y: y**2,
        "keep_out": lambda y: y**2,
        "plants": lambda y: y**0.6,
    }[family]
    for row in getattr(model, "forms", {}).values():
        fbbt(row)
    model.chord = pyo.Var(model.y.index_set())
    model.pieces = pyo.Piecewise(
        model.y.index_set(),
        model.chord,
        model.y,
        pw_pts={
            i: [y.lb + (y.ub - y.lb) * j / SEGMENTS for j in range(SEGMENTS)] + [y.ub]
            for i, y in model.y.items()
        },
        f_rule=lambda _, i, y: function(y),
        pw_constr_type="EQ",
        pw_repn="INC",
        warn_domain_coverage=False,
    )
    total = sum(model.chord.values())
    if family == "product_limit":
        model.limit.deactivate()
        model.stand_in = pyo.Constraint(expr=total <= math.log(model.limit.ub))
    elif family == "keep_out":
        model.outside.deactivate()
        model.stand_in = pyo.Constraint(expr=total >= model.outside.lb)
    else:
        model.objective.deactivate()
        model.stand_in = pyo.Objective(expr=total if family == "product" else _with_chords(model))


def _with_chords(model):
    """Return the objective with each power of a form replaced by its chord."""
    chords = {id(y): model.chord[i] for i, y in model.y.items()}

    def replaced(node):
        if isinstance(node, int | float) or not node.is_expression_type():
            return node
        if node.getname() == "pow":
            return chords[id(node.args[0])]
        return node.create_node_with_local_data([replaced(arg) for arg in node.args])

    return replaced(model.objective.expr)


def true_error(model, optimum):
    """Return the loaded point's relative excess cost and violation on the exact model."""
    for y in model.y.values():
        y.value = min(max(y.value, y.lb), y.ub)
    excess = (pyo.value(model.objective) - optimum) / abs(optimum)
    row = getattr(model, "limit", getattr(model, "outside", None))
    violation = 0.0 if row is None else max(0.0, -row.slack()) / abs(row.ub or row.lb)
    return excess, violation
