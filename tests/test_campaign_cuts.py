"""The campaign's families reach the cuts and the searches that they are there for."""

from random import Random

import pytest

from campaign.shuffling import has_choice, shuffled
from campaign.trials import generate, numbers
from pyomo_revconvex import analyze, parameters
from pyomo_revconvex.algorithms.flows import algorithm
from pyomo_revconvex.algorithms.spatial.separators.polymatroid_cuts import PolymatroidSeparator
from pyomo_revconvex.algorithms.spatial.separators.threshold_cuts import ThresholdSeparator
from support import plane, solve

NETWORKS = ["one_way_network", "seasonal_ring", "lot_sizing"]


@pytest.mark.parametrize("family", ["pooled_sites", *NETWORKS])
def test_a_family_is_led_by_cuts_and_gets_them(family, monkeypatch):
    cuts, columns = [], []
    separate, split = PolymatroidSeparator.separate, algorithm.with_split_flows

    def counted(separator, solution, lp):
        before = lp.cut_count
        separate(separator, solution, lp)
        cuts.append(lp.cut_count - before)

    def measured(problem):
        larger = split(problem)
        columns.append(len(larger.cost) - len(problem.cost))
        return larger

    monkeypatch.setattr(PolymatroidSeparator, "separate", counted)
    monkeypatch.setattr(algorithm, "with_split_flows", measured)
    trials = (generate(0, number) for number in numbers(10, [family]))
    trial = next(each for each in trials if analyze(each.written().model).method == "cuts")
    assert has_choice(trial.written().model)
    assert trial.judged("polyannex", trial.reference()).verdict == "right"
    assert sum(cuts) > 0
    assert any(columns) or family not in NETWORKS


def test_the_served_markets_get_threshold_cuts(monkeypatch):
    cuts, separate = [], ThresholdSeparator.separate

    def counted(separator, solution, lp):
        before = lp.cut_count
        separate(separator, solution, lp)
        cuts[-1] += lp.cut_count - before

    monkeypatch.setattr(ThresholdSeparator, "separate", counted)
    for number in numbers(6, ["served_markets"]):
        trial = generate(0, number)
        cuts.append(0)
        assert trial.judged("polyannex.boxes", trial.reference()).verdict == "right"
    assert sum(map(bool, cuts)) >= 3


def test_a_shuffled_run_may_lead_with_cuts_at_a_low_rank_and_may_go_depth_first(monkeypatch):
    started, run, draws = [], algorithm.Cuts.run, []
    monkeypatch.setattr(algorithm.Cuts, "run", lambda self: started.append(self) or run(self))
    for seed in range(10):
        started.clear()
        with shuffled(Random(seed)):
            solve(plane(lambda x, y: x**0.5 + 2 * y**0.5, lambda x, y: x + y >= 3))
            draws.append((bool(started), parameters.MOST_TREE_BYTES == 0))
    assert [set(each) for each in zip(*draws, strict=True)] == [{False, True}] * 2
