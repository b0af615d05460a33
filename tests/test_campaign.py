"""A slice of the differential campaign, and proof that it can fail."""

from dataclasses import replace

import pytest

from campaign.generators import FAMILIES
from campaign.judging import FAULTS
from campaign.references import reference
from campaign.shrinking import shrink
from campaign.trials import AUTOMATIC, generate, run
from pyomo_revconvex.methods.search import Search


@pytest.mark.parametrize("number", range(10 * len(FAMILIES)))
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
