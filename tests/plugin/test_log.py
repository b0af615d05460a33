import io
import logging
import math
from itertools import pairwise

import pyomo.environ as pyo
import pytest

from pyomo_revconvex.plugin.log import SolveLog
from pyomo_revconvex.run import HEARTBEAT, LONGEST_SILENCE, Outcome, Progress, Status


def rows(text):
    return [line.split() for line in text.splitlines() if line[:9].strip().isdigit()]


def test_the_log_of_a_maximisation(factory, build_model, capsys):
    results = factory("polyannex").solve(build_model(pyo.maximize), tee=True)
    text = capsys.readouterr().out
    assert f"Method: {results.extra_info.method} ({results.extra_info.reason})" in text
    assert "2 variables, 1 constraint," in text
    assert any(row[-1] == "*" for row in rows(text))
    for row in rows(text):
        assert float(row[2]) - 1e-6 <= -12 <= float(row[3]) + 1e-6
    assert text.splitlines()[-1].startswith("Optimal after")
    assert "objective -12, bound -1" in text.splitlines()[-1]


def test_the_log_can_go_to_a_logger(factory, model, caplog):
    with caplog.at_level(logging.INFO, logger="planning"):
        factory("polyannex").solve(model, tee=logging.getLogger("planning"))
    assert caplog.messages[-1].startswith("Optimal after")


def test_only_a_better_incumbent_is_starred():
    log = SolveLog([])
    for second, incumbent in enumerate([math.inf, 5.0, 5.0, 0.0]):
        log.iteration(Progress(second, second, -1.0, incumbent, second, "outer"))
    assert [row[-1] == "*" for row in rows(log.text)] == [False, True, False, True]
    assert [row[4] for row in rows(log.text)] == ["-", "120.00%", "120.00%", "-"]


@pytest.mark.parametrize(("improvement", "most"), [(0.0, 20), (1.0, 44)])
def test_ten_busy_seconds_give_few_rows(improvement, most):
    log = SolveLog([])
    for step in range(10_000):
        log.iteration(Progress(step, step / 1000, -1e6, -improvement * step, step, "outer"))
    assert most - 2 <= len(rows(log.text)) <= most


@pytest.mark.parametrize("step", [0.01, 0.3, 0.49, LONGEST_SILENCE + HEARTBEAT])
def test_rows_are_at_most_a_second_apart(step):
    log = SolveLog([])
    for count in range(round(10 / step)):
        log.iteration(Progress(0, count * step, 0.0, 1.0, count, "outer"))
    seconds = [float(row[5]) for row in rows(log.text)]
    assert max(later - earlier for earlier, later in pairwise([*seconds, count * step])) <= 1


def test_each_line_is_flushed():
    written = io.BytesIO()
    log = SolveLog([io.TextIOWrapper(written, newline="")])
    log.method("outer", "the rank is low")
    assert written.getvalue() == b"Method: outer (the rank is low)\n"


@pytest.mark.parametrize("status", Status)
def test_the_closing_line_says_optimal_only_if_it_is(status):
    log = SolveLog([])
    log.finish(Outcome(status, "The end."), 1.0)
    assert ("optimal" in log.text.lower()) == (status is Status.OPTIMAL)
