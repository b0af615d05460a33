"""After `set_instance` a solver does less work, and answers as a fresh one would."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_revconvex import parameters
from pyomo_revconvex.core.cuts import Cut
from pyomo_revconvex.core.warm_start import WarmStart
from pyomo_revconvex.detect import detect
from pyomo_revconvex.detect.read import reading
from pyomo_revconvex.detect.read.kept_rows import KeptRows
from pyomo_revconvex.run import BoundOrigin, Clock, Settings
from support import assert_feasible

PLANTS, HOURS = range(3), range(10)
LENIENT = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}


def plants(shape="curves", *, is_plain=False):
    """Return plants with economies of scale. Each shape is solved in another way.

    Where all rows are plain, they are kept as one matrix.
    """
    rng, m = np.random.default_rng(3), pyo.ConcreteModel()
    m.need, m.supply, m.price, m.most = (
        pyo.Param(initialize=value, mutable=True) for value in (1.0, 1.0, 1.0, 12.0)
    )
    m.power = pyo.Param(initialize=0.6, mutable=True)
    m.size = pyo.Var(PLANTS, bounds=(0, m.most))
    m.make = pyo.Var(PLANTS, HOURS, bounds=(0, 40))
    m.loss = pyo.Expression(expr=0.0)
    m.rows, m.extra = pyo.ConstraintList(), pyo.ConstraintList()
    for t in HOURS:
        m.rows.add(
            sum(m.make[:, t])
            >= m.need * rng.uniform(2, 8) + (m.loss if t < 2 and not is_plain else 0)
        )
        for p in PLANTS:
            share = rng.uniform(0.2, 1) * (m.supply if p == 0 else 1)
            m.rows.add(m.make[p, t] <= share * m.size[p])
    m.fuel = pyo.Param(PLANTS, initialize={0: 0.1, 1: 0.3, 2: 0.2}, mutable=True)
    running = sum(m.fuel[p] * m.make[p, t] for p in PLANTS for t in HOURS)
    building = sum((m.price if p else 1) * (4 + p) * m.size[p] ** m.power for p in PLANTS)
    if shape == "budget":
        m.budget = pyo.Constraint(expr=building <= 50)
    costs = {
        "curves": running + building,
        "budget": running,
        "product": (running + 1) * (sum(m.size.values()) + 9 * m.price),
        "linear": running + m.price * sum(m.size.values()),
    }
    m.cost = pyo.Objective(expr=costs[shape])
    return m


def toggle(component):
    (component.deactivate if component.active else component.activate)()


def replace_objective(m, n, a):
    expression = m.cost.expr
    m.del_component(m.cost)
    m.cost = pyo.Objective(expr=expression + a * m.make[n % 3, n])


def add_variable(m, n, a):
    m.add_component(f"new{len(m.extra)}", new := pyo.Var(bounds=(0, a)))
    m.extra.add(new + m.make[0, n] >= 1)


def turn_round(m, n, a):
    m.cost.expr, m.cost.sense = -m.cost.expr, -int(m.cost.sense)


# Each takes the model, a number from 0 to 9, and a factor round 1.
EDITS = {
    "cost curve": lambda m, n, a: m.price.set_value(a),
    "exponent": lambda m, n, a: m.power.set_value(a / 2.5),
    "demand": lambda m, n, a: m.need.set_value(a),
    "coefficient": lambda m, n, a: m.supply.set_value(a),
    "linear cost": lambda m, n, a: m.fuel[n % 3].set_value(a - 0.7),
    "bound by Param": lambda m, n, a: m.most.set_value(12 * a),
    "bound": lambda m, n, a: m.make[n % 3, n].setub(None if n < 3 else 2 + a),
    "lower bound": lambda m, n, a: m.size[n % 3].setlb(a),
    "fix": lambda m, n, a: (m.size[n % 3] if n < 4 else m.make[n % 3, n]).fix(2),
    "unfix": lambda m, n, a: (m.size.unfix(), m.make.unfix()),
    "domain": lambda m, n, a: setattr(
        m.size[n % 3], "domain", pyo.Integers if n < 5 else pyo.Reals
    ),
    "named expression": lambda m, n, a: m.loss.set_value(a * (m.make[1, 5] if n < 5 else 2)),
    "row rewritten": lambda m, n, a: m.rows[4 * n + 1].set_value(sum(m.make[:, n]) >= 4 * a),
    "row off or on": lambda m, n, a: toggle(m.rows[4 * (n % 3) + 1 + n % 2]),
    "row added": lambda m, n, a: m.extra.add(m.size[n % 3] <= 4 * a),
    "nonconvex row added": lambda m, n, a: m.extra.add(m.size[0] * m.size[1] >= a),
    "convex row added": lambda m, n, a: m.extra.add(m.make[0, n] ** 2 + m.make[1, n] ** 2 <= 9 * a),
    "rows removed": lambda m, n, a: [row.deactivate() for row in m.extra.values()],
    "variable added": add_variable,
    "objective replaced": replace_objective,
    "sense": turn_round,
}
# Edits that keep the shape of the LP leave most to be kept, so they come up more often.
NAMES = [*EDITS, *[*EDITS][:6] * 2]
SEQUENCES = st.lists(
    st.tuples(st.sampled_from(NAMES), st.integers(0, 9), st.integers(4, 18)), min_size=4, max_size=6
)


def assert_same_answer(kept, model):
    again, fresh = (each.solve(model, **LENIENT) for each in (kept, SolverFactory(kept.name)))
    assert again.termination_condition == fresh.termination_condition
    if fresh.incumbent_objective is not None:
        value, sense = fresh.incumbent_objective, int(model.cost.sense)
        assert again.incumbent_objective == pytest.approx(value, rel=1.1e-4, abs=2e-6)
        assert sense * (again.objective_bound - value) <= 1e-6 * max(abs(value), 1)
        again.solution_loader.load_vars()
        assert_feasible(model)
    return again.extra_info.subproblems, fresh.extra_info.subproblems


def persistent(model, name="polyannex"):
    solver = SolverFactory(name)
    solver.set_instance(model)
    solver.solve(model)
    return solver


@pytest.mark.parametrize("shape", ["curves", "budget", "product", "linear"])
@settings(max_examples=8)
@given(edits=SEQUENCES, is_plain=st.booleans())
def test_random_edits_give_the_answers_of_a_fresh_solver(shape, edits, is_plain):
    solver = persistent(model := plants(shape, is_plain=is_plain))
    for name, number, tenths in edits:
        EDITS[name](model, number, tenths / 10)
        assert_same_answer(solver, model)


@pytest.mark.parametrize("name", EDITS)
@pytest.mark.parametrize("is_plain", [False, True])
def test_each_edit_is_read_as_a_fresh_reading_would(name, is_plain):
    def read(kept):
        with reading.keeping_rows(kept):
            written = reading.read_model(model, Clock())
        rows = written.linear
        numbers = rows.matrix.toarray(), rows.lower, rows.upper, written.integer
        names = [[each.name for each in part] for part in (written.variables, rows.components)]
        return [each.tolist() for each in numbers], written.graph.lower, written.graph.upper, names

    model, kept = plants(is_plain=is_plain), KeptRows()
    if not is_plain:
        model.make[2, 7].fix(1)
    before = read(kept)
    EDITS[name](model, 4, 1.3)
    assert read(kept) == read(None)
    assert name not in ("demand", "fix") or read(kept) != before
    model.supply = 0
    assert read(kept) == read(None)


def test_only_changed_rows_are_read_again(monkeypatch):
    solver, names, sides = persistent(model := plants()), [], reading.sides_of
    monkeypatch.setattr(reading, "sides_of", lambda row: names.append(row.name) or sides(row))
    model.rows[40].set_value(model.make[2, 9] <= model.size[2])
    solver.solve(model)
    # The other two hold a named expression.
    assert names == ["rows[1]", "rows[5]", "rows[40]"]


@pytest.mark.parametrize("block_size", [20, 2500])
@pytest.mark.parametrize("edit", ["cost curve", "demand"])
def test_a_sweep_takes_half_the_lps(edit, block_size, monkeypatch):
    monkeypatch.setattr(parameters, "FEWEST_BLOCK_ENTRIES", block_size)
    solver, counts = persistent(model := plants()), []
    for factor in (1.02, 1.04, 0.98, 0.96):
        EDITS[edit](model, 0, factor)
        counts.append(assert_same_answer(solver, model))
    again, fresh = np.sum(counts, axis=0)
    assert 2 * again <= fresh


def test_support_cuts_outlast_a_cost_curve_but_not_a_row():
    solver = persistent(model := plants("product"), "polyannex.outer")
    again, fresh = assert_same_answer(solver, model)
    assert again < fresh
    model.need = 0.5
    assert_same_answer(solver, model)


@pytest.mark.parametrize("name", [name for name in EDITS if name != "nonconvex row added"])
def test_a_cut_is_kept_as_it_stands_only_for_the_same_region(name):
    def cuts():
        return warm_start.cuts_round(detect(model, Settings(), Clock()).structure.standard)

    model, warm_start = plants(), WarmStart()
    cuts().append(Cut(np.ones(4), 1.0, BoundOrigin.CHECKED))
    EDITS[name](model, 4, 1.3)
    # Nothing is fixed or added as yet, so the last two change nothing.
    is_harmless = name in ("cost curve", "exponent", "sense", "unfix", "rows removed")
    assert bool(cuts()) == is_harmless


def test_an_infeasible_step_leaves_nothing_false_behind():
    solver = persistent(model := plants())
    for load, condition in [(50, "provenInfeasible"), (0.5, "convergenceCriteriaSatisfied")]:
        model.need = load
        assert solver.solve(model, **LENIENT).termination_condition.name == condition
        assert_same_answer(solver, model)


@pytest.mark.parametrize("is_plain", [False, True])
def test_bad_data_is_reported_and_can_be_mended(is_plain):
    solver = persistent(model := plants(is_plain=is_plain))
    model.need, model.supply = 0.2, float("nan")
    with pytest.raises(ValueError, match="NaN"):
        solver.solve(model)
    model.supply = 2
    assert_same_answer(solver, model)


def test_only_set_instance_makes_a_solver_persistent(factory, model, build_model):
    solver = factory("polyannex")
    assert not solver.is_persistent()
    with pytest.raises(RuntimeError, match="set_instance"):
        solver.update_parameters()
    with pytest.raises(TypeError, match="Expected a model"):
        solver.set_instance("model.py")
    solver.set_instance(model)
    assert solver.is_persistent()
    model.cap = pyo.Constraint(expr=model.x <= 5)
    solver.add_constraints([model.cap])
    solver.solve(model)
    solver.solve(other := build_model())
    assert (model.x.value, other.x.value) == pytest.approx((5, 9))


def test_a_copy_of_a_persistent_solver_starts_afresh():
    solver = persistent(model := plants())
    model, solver = copy.deepcopy((model, solver))
    again, fresh = assert_same_answer(solver, model)
    assert again == fresh
    assert pickle.loads(pickle.dumps(solver._instance)).model.need.value == 1


def test_threads_may_share_a_persistent_solver():
    solver = persistent(model := plants())
    with ThreadPoolExecutor(2) as pool:
        results = [*pool.map(lambda _: solver.solve(model, **LENIENT), range(4))]
    values = [each.incumbent_objective for each in results]
    assert values == pytest.approx([pyo.value(model.cost)] * 4, rel=1.1e-4)
