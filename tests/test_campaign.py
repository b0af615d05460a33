"""A slice of the differential campaign, and proof that it can fail."""

from dataclasses import replace

import pytest

from campaign.judging import FAULTS, Judgement
from campaign.references import Reference, reference
from campaign.shrinking import shrink
from campaign.summary import has_passed, summary
from campaign.trials import AUTOMATIC, ROTATION, Record, generate, numbers, run
from pyomo_revconvex.search.state import Search


@pytest.mark.parametrize("number", range(7 * len(ROTATION)))
def test_no_fault(number):
    for solver, judged in run(0, number).judgements.items():
        assert judged.verdict not in FAULTS, f"{solver}: {judged.detail}"


def test_a_solver_that_stops_early_is_caught_and_its_model_shrunk(monkeypatch):
    offer = Search.accept

    def accept_as_optimal(search, candidate, **options):
        is_accepted = offer(search, candidate, **options)
        search.prove(search.incumbent if is_accepted else search.bound)
        return is_accepted

    monkeypatch.setattr(Search, "accept", accept_as_optimal)

    def is_wrong(trial):
        return trial.judged(AUTOMATIC, reference(trial.case)).verdict == "wrong"

    trials = (replace(generate(0, number), spellings=("blocks",)) for number in range(50))
    smallest = shrink(next(filter(is_wrong, trials)), is_wrong)
    assert is_wrong(smallest)
    assert smallest.spellings == ()


def test_a_filter_keeps_the_numbers_of_a_whole_run():
    families = [generate(0, number).family for number in numbers(4, ["fit", "plants"])]
    assert families == ["fit", "plants", "fit", "plants"]


@pytest.mark.parametrize(("unproved", "passes"), [(2, True), (3, False)])
def test_the_textbook_models_have_a_share_of_their_own(unproved, passes):
    def records(family, verdict, count):
        judgements = {AUTOMATIC: Judgement(verdict)}
        return [Record(0, family, Reference("construction", "optimal"), judgements)] * count

    stories = records("fit", "right", 100 - unproved) + records("fit", "refused", unproved)
    everything = stories + records("concave", "right", 1000)
    assert has_passed(everything) == passes
    assert f"{100 - unproved}.00% of 100 textbook models" in summary(everything)
