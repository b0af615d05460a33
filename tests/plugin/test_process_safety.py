"""Threads of HiGHS, forks and Ctrl-C. Each runs in a process of its own, which may hang."""

import multiprocessing
import os
import signal
import sys

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_revconvex.subsolvers.milp import mip
from support import assert_feasible, solve

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and signals")


def market_split(rows, items):
    """Points are easy to find; from about six rows on, no solver proves one in minutes."""
    weights = np.random.default_rng(5).integers(0, 100, (rows, items)).tolist()
    model = pyo.ConcreteModel()
    model.pick = pyo.Var(range(items), domain=pyo.Binary)
    model.miss = pyo.Var(range(rows), [-1, 1], domain=pyo.NonNegativeReals)
    model.rows = pyo.ConstraintList()
    for number, row in enumerate(weights):
        picked = sum(weight * model.pick[item] for item, weight in enumerate(row))
        model.rows.add(picked + model.miss[number, 1] - model.miss[number, -1] == sum(row) // 2)
    model.cost = pyo.Objective(expr=sum(model.miss.values()))
    return model


def assert_optimal(**highs_options):
    results = solve(market_split(1, 40), highs_options=highs_options)
    assert results.termination_condition.name == "convergenceCriteriaSatisfied"


def in_a_child(function):
    child = multiprocessing.get_context("fork").Process(target=function)
    child.start()
    child.join(120)
    code = child.exitcode
    child.kill()
    assert code == 0


def run_highs_itself(threads):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", threads)
    highs.addVar(0, 1)
    assert highs.run() == highspy.HighsStatus.kOk


def test_the_number_of_threads_may_change_between_solves_and_users_of_highs():
    def change():
        run_highs_itself(4)
        for threads in (2, 1, 3):
            assert_optimal(threads=threads)
        run_highs_itself(2)

    in_a_child(change)


def test_a_process_that_is_forked_after_a_solve_can_solve():
    def solve_and_fork():
        assert_optimal(threads=2)
        run_highs_itself(2)
        in_a_child(assert_optimal)

    in_a_child(solve_and_fork)


def test_ctrl_c_ends_a_milp_that_would_never_end_and_keeps_its_point():
    def interrupt_at_the_first_point():
        advance, points = mip.Mip.advance, []

        def advance_and_interrupt(running):
            if running.x is not None and not points:
                points.append(running.x)
                os.kill(os.getpid(), signal.SIGINT)
            return advance(running)

        signal.signal(signal.SIGINT, signal.default_int_handler)
        mip.Mip.advance = advance_and_interrupt
        model = market_split(6, 50)
        results = solve(model)
        assert results.termination_condition.name == "interrupted"
        assert_feasible(model)
        assert results.objective_bound <= results.incumbent_objective == pytest.approx(model.cost())

    in_a_child(interrupt_at_the_first_point)
