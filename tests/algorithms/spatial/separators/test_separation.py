"""A separator is asked less often while its cuts gain little."""

from types import SimpleNamespace

from pyomo_revconvex.algorithms.spatial.separators.scheduler import SeparatorScheduler


class Counter:
    def __init__(self, cuts):
        self.cuts, self.calls = cuts, 0

    def separate(self, solution, lp):
        self.calls += 1
        lp.cut_count += self.cuts


def calls_in_rounds(*, is_rewarded, asks_all=False):
    useful, idle, lp = Counter(1), Counter(0), SimpleNamespace(cut_count=0)
    scheduler = SeparatorScheduler([useful, idle])
    for _ in range(100):
        if scheduler.separate(None, lp, asks_all=asks_all) and is_rewarded:
            scheduler.reward()
    return useful.calls, idle.calls


def test_only_a_separator_whose_cuts_gain_is_asked_in_every_round():
    useful, idle = calls_in_rounds(is_rewarded=True)
    assert useful == 100
    assert 5 < idle < 20


def test_cuts_that_gain_little_count_as_none():
    useful, idle = calls_in_rounds(is_rewarded=False)
    assert useful == idle < 20


def test_all_can_be_asked_regardless():
    assert calls_in_rounds(is_rewarded=False, asks_all=True) == (100, 100)
