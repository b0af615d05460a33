"""What people do without a global solver: Pyomo's Piecewise on HiGHS."""

import math

import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr, fbbt

SEGMENTS = 10
# A guess at a size that the rows leave open. Sizes are about 1 in the stories.
LARGEST_SIZE = 5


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


def approximate_objective(model, largest_size=LARGEST_SIZE):
    """Replace the powers in a story's cost by chords, or its product by chords of logarithms."""
    for row in model.component_data_objects(pyo.Constraint):
        fbbt(row)
    model.chords = pyo.Block(pyo.Any)

    def chord(size, function):
        low, high = compute_bounds_on_expr(size)
        low, high = max(low, 0.0), min(math.inf if high is None else high, largest_size)
        if math.isclose(low, high):
            return function(high)
        block = model.chords[len(model.chords)]
        block.size, block.value = pyo.Var(bounds=(low, high)), pyo.Var()
        block.link = pyo.Constraint(expr=block.size == size)
        block.pieces = pyo.Piecewise(
            block.value,
            block.size,
            pw_pts=[low + (high - low) * j / SEGMENTS for j in range(SEGMENTS)] + [high],
            f_rule=lambda _, y: function(y),
            pw_constr_type="EQ",
            pw_repn="INC",
        )
        return block.value

    def replaced(node):
        if isinstance(node, int | float) or node.polynomial_degree() in (0, 1):
            return node
        if node.getname() == "pow":
            return chord(node.args[0], lambda y: y ** node.args[1])
        return node.create_node_with_local_data([replaced(arg) for arg in node.args])

    model.cost.deactivate()
    if hasattr(model, "score"):
        stand_in = sum(chord(score, math.log) for score in model.score.values())
    else:
        stand_in = replaced(model.cost.expr)
    model.stand_in = pyo.Objective(expr=stand_in)


def true_cost(model):
    """Return the story's own cost at the loaded point."""
    for variable in model.component_data_objects(pyo.Var):
        if None not in (variable.value, variable.lb) and variable.value < variable.lb:
            variable.set_value(variable.lb, skip_validation=True)
    return pyo.value(model.cost)


def true_error(model, optimum):
    """Return the loaded point's relative excess cost and violation on the exact model."""
    for y in model.y.values():
        y.value = min(max(y.value, y.lb), y.ub)
    excess = (pyo.value(model.objective) - optimum) / abs(optimum)
    row = getattr(model, "limit", getattr(model, "outside", None))
    violation = 0.0 if row is None else max(0.0, -row.slack()) / abs(row.ub or row.lb)
    return excess, violation
