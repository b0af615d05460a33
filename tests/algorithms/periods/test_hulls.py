"""No cut and no shaved range loses a true plan, and the hulls are far tighter than secants."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from pathways import master_of, network, pathway
from pyomo_revconvex.algorithms.periods.assignment import Assignment
from pyomo_revconvex.algorithms.periods.averages import with_mean_flows
from pyomo_revconvex.algorithms.periods.descent import Descent
from pyomo_revconvex.algorithms.periods.hull import HullRound, Hulls
from pyomo_revconvex.algorithms.periods.node_lp import NodeLp
from pyomo_revconvex.tighten.fbbt import Fbbt
from support import scip_optimum


def least(problem, cost, columns, values):
    """Return SciPy's result for the linear rows of a problem, with some columns fixed."""
    lower, upper = problem.lower.copy(), problem.upper.copy()
    lower[columns] = upper[columns] = values
    rows = np.vstack([problem.matrix.toarray(), -problem.matrix.toarray()])
    limits = np.append(problem.row_upper, -problem.row_lower)
    kept = np.isfinite(limits)
    return linprog(cost, rows[kept], limits[kept], bounds=np.column_stack([lower, upper]))


def true_points(master, rng, count):
    """Yield plans on the master's columns, near the best one and far from it."""
    problem, blocks = master.problem, master.blocks
    own = slice(problem.variable_count)
    for _ in range(count):
        cost = np.zeros(len(problem.cost))
        cost[own] = rng.normal(size=problem.variable_count)
        step = rng.choice([0.02, 0.1, 0.4, 1])
        mixed = master.best + step * (least(problem, cost, [], []).x - master.best)
        x = Fbbt(problem, master.search.context).lifted(mixed[own])
        for period in range(len(blocks.linking_by_period)):
            part, _, places, (column,) = blocks.operation_of(period)
            found = least(part, part.cost, places >= 0, x[places[places >= 0]])
            x[column] = found.fun if found.success else np.inf
        if np.isfinite(x).all():
            yield x


def rounds(master, count):
    """Yield the bound, the Lagrangian cuts and the shaved box after each round at the root."""
    problem, cuts, state = master.problem, (), None
    for _ in Descent(master).steps(master.start, master.start):
        pass
    lp, box = NodeLp(master, problem), (problem.lower, problem.upper)
    solution, assignment = (
        lp.solve(*box, cuts),
        Assignment(problem, master.blocks.linking_by_period),
    )
    hulls = Hulls(master, assignment, lp.lp.hidden_costs(solution))
    yield solution.bound + problem.offset, cuts, box
    for _ in range(count):
        bound = solution.bound + problem.offset
        if bound >= master.search.cutoff:
            return
        state, rest = state or hulls.first_state(lp.lp, solution), hulls.rest(lp.lp)
        found = HullRound(hulls, state, rest.within(*box), solution.x, bound)
        state, cuts = found.state, (*cuts, *found.price())
        solution, shaved = lp.solve(*box, cuts), (box[0].copy(), box[1].copy())
        found.shave(lp.greatest, *shaved)
        yield solution.bound + problem.offset, cuts, shaved


def test_no_cut_and_no_shaved_range_loses_a_true_plan():
    seen = {"cuts": 0, "shaved": 0}

    @settings(max_examples=6)
    @given(st.integers(0, 2**32), st.sampled_from(["learning", "delayed"]), st.booleans())
    def check(seed, bill, has_slack):
        with master_of(pathway(seed, bill=bill, has_slack=has_slack)) as master:
            search, steps = master.search, rounds(master, 2)
            next(steps)
            # With a poorer incumbent, there are better plans that shaving must keep.
            search.incumbent = search.cutoff = 1.1 * search.incumbent
            *_, (_, cuts, (lower, upper)) = steps
            pooled = [pool.cut(n) for pool in master.blocks.pools for n in range(len(pool))]
            for x in true_points(master, np.random.default_rng(seed), 25):
                for cut in (*cuts, *pooled):
                    assert x[cut.columns] @ cut.values <= cut.limit + 1e-6
                seen["cuts"] += len(cuts)
                if master.cost(x) < search.cutoff:
                    assert (lower - 1e-7 <= x).all()
                    assert (x <= upper + 1e-7).all()
                    seen["shaved"] += (upper < master.problem.upper).any()

    check()
    assert min(seen.values()) > 20


@pytest.mark.parametrize("seed", range(3))
def test_the_hulls_close_most_of_what_secants_leave(seed):
    optimum = scip_optimum(pathway(seed))
    with master_of(pathway(seed)) as master:
        first, *_, last = (bound for bound, _, _ in rounds(master, 5))
    assert last <= optimum * (1 + 1e-6)
    assert optimum - last < 0.25 * (optimum - first)


@pytest.mark.parametrize("seed", range(3))
def test_the_mean_network_keeps_every_plan_and_knows_of_the_demand(seed):
    rng = np.random.default_rng(seed)
    with master_of(network(seed)) as master:
        problem, extended = master.problem, with_mean_flows(master.blocks)
        part, _, places, (value,) = master.blocks.operation_of(0)
    assert len(extended.cost) > len(problem.cost) + 30
    cost, linking = np.eye(len(extended.cost))[value], places[places >= 0]
    for scale in (0, 1, 3, 10):
        z = scale * rng.random(len(linking))
        true = least(part, part.cost, places >= 0, z).fun
        assert (
            (0.4 * true if scale == 0 else 0)
            <= least(extended, cost, linking, z).fun
            <= true + 1e-7
        )


def test_steps_that_differ_in_their_entries_have_no_mean_network():
    model = network(0)
    for row in model.rows.values():
        if row.equality:
            row.set_value(row.body + 0.01 * row.index() * model.stored[0, 0] == row.upper)
    with master_of(model) as master:
        assert with_mean_flows(master.blocks) is master.problem
