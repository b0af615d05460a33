"""A slice of the differential campaign, and proof that it can fail."""

from dataclasses import replace

import pytest

from campaign.judging import FAULTS, SOLVED, Judgement
from campaign.references import Reference
from campaign.shrinking import shrink
from campaign.summary import findings, has_passed, summary
from campaign.trials import AUTOMATIC, LAST_DIGIT, NAMED, ROTATION, Record, generate, numbers, run
from pyomo_revconvex import UnsupportedModelError
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.plugin import confirmation, pipeline
from pyomo_revconvex.run import BoundOrigin, Outcome, Status

NAMES = [family.__name__ for family in ROTATION]


def check_family(family):
    records = [run(0, number) for number in numbers(7 * NAMES.count(family), [family])]
    found = "\n".join(line for record in records for line in findings(record))
    verdicts = [judged.verdict for record in records for judged in record.judgements.values()]
    assert set(verdicts).isdisjoint(FAULTS), found
    automatic = [record.judgements[AUTOMATIC].verdict for record in records]
    assert sum(verdict in SOLVED for verdict in automatic) >= 0.8 * len(records), (
        f"too few are solved:\n{found}"
    )
    if family in LAST_DIGIT:
        assert "error" not in automatic, found


@pytest.mark.parametrize("family", dict.fromkeys(NAMES))
def test_a_family_is_solved_without_a_fault(family):
    check_family(family)


def test_the_rotation_reaches_every_named_method():
    first = NAMES.index("concave")
    records = [run(0, first + turn * len(ROTATION)) for turn in range(len(NAMED))]
    assert {solver for record in records for solver in record.judgements} >= {
        *NAMED,
        "polyannex.benders",
        "polyannex.piecewise",
        "polyannex.cuts",
    }
    assert has_passed(records), [findings(record) for record in records]


def test_a_solver_that_refuses_every_model_fails(monkeypatch):
    def refuse(*_):
        raise UnsupportedModelError(component="x", expression="", reason="no", remedy="none")

    monkeypatch.setattr(pipeline, "detect", refuse)
    monkeypatch.setattr("campaign.trials.has_choice", lambda _: False)
    with pytest.raises(AssertionError, match="too few are solved"):
        check_family("concave")


def test_an_error_is_counted_and_shown(monkeypatch):
    trouble = Outcome(Status.NUMERICAL_TROUBLE, "No LP could be solved.")
    for module in (pipeline, confirmation):
        monkeypatch.setattr(module, "solve", lambda *_: trouble)
    records = [run(0, number) for number in numbers(2, ["tiny_bounds"])]
    assert [record.judgements[AUTOMATIC].verdict for record in records] == ["error"] * 2
    assert "No LP could be solved." in findings(records[0])[0]
    assert "Models with an error: tiny_bounds 2" in summary(records)
    assert not has_passed(records)


def test_a_solver_that_stops_early_is_caught_and_its_model_shrunk(monkeypatch):
    offer = Search.accept

    def accept_as_optimal(search, candidate, **options):
        is_accepted = offer(search, candidate, **options)
        search.prove(search.incumbent if is_accepted else search.bound, BoundOrigin.CHECKED)
        return is_accepted

    monkeypatch.setattr(Search, "accept", accept_as_optimal)

    def is_wrong(trial):
        return trial.judged(AUTOMATIC, trial.reference()).verdict == "wrong"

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
