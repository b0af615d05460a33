"""The worked examples of the papers."""

import pytest

import papers
from support import assert_solves


@pytest.mark.parametrize(
    "method",
    ["", ".annex", ".outer", ".polar", ".conical", ".lexmin", ".boxes", ".benders"],
)
@pytest.mark.parametrize("example", papers.OPTIMA)
def test_example(example, method):
    assert_solves(example(), papers.OPTIMA[example], "polyannex" + method)
