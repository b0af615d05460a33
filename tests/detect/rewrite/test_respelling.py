"""The same model, spelt otherwise, has the same answer and no higher rank."""

from functools import cache
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from campaign import generators
from campaign.judging import judge
from campaign.references import reference
from campaign.spellings import SPELLINGS, UNITS, Written

FAMILIES = (
    generators.concave,
    generators.quasiconcave,
    generators.reverse_convex,
    generators.integer,
    generators.keep_out,
    generators.definition,
    generators.convex,
)


@cache
def plain(family, seed):
    case = family(Random(seed))
    known = reference(case)
    return case, known, judge(case, Written(case), known, "polyannex", 20)


def assert_same(family, seed, spellings):
    case, known, first = plain(family, seed)
    second = judge(case, Written(case, spellings, seed), known, "polyannex", 20)
    where = f"{family.__name__} {seed}: {first.detail} {second.detail}"
    assert first.verdict == second.verdict == "right", where
    if known.status == "optimal":
        assert second.rank <= first.rank, where


@pytest.mark.parametrize("spelling", [*SPELLINGS, UNITS])
@pytest.mark.parametrize("family", FAMILIES)
def test_each_spelling_alone(family, spelling):
    assert_same(family, 1, [spelling])


@settings(max_examples=150)
@given(st.sampled_from(FAMILIES), st.integers(0, 19), st.sets(st.sampled_from(SPELLINGS)))
def test_spellings_combined(family, seed, spellings):
    assert_same(family, seed, spellings)
