import itertools
import math
import re

from pyomo_revconvex import example


def cost_of(assignment):
    """Return the cost of serving each market wholly from the site given for it."""
    sizes = dict.fromkeys(example.SITES, 0)
    freight = 0
    for site, (position, demand) in zip(assignment, example.MARKETS.values(), strict=True):
        sizes[site] += demand
        freight += example.FREIGHT_RATE * math.dist(example.SITES[site][0], position) * demand
    return freight + sum(
        cost * sizes[site] ** example.SCALE_EXPONENT for site, (_, cost) in example.SITES.items()
    )


def test_the_example_prints_its_log_and_the_best_plan(capsys):
    # A concave cost is least at a vertex, and at a vertex each market has one supplier.
    best = min(itertools.product(example.SITES, repeat=len(example.MARKETS)), key=cost_of)
    example.main()
    printed = capsys.readouterr().out
    assert "Optimal after" in printed
    assert f"Least cost: {cost_of(best):.2f}" in printed
    for market, site in zip(example.MARKETS, best, strict=True):
        assert re.search(rf"{site} .*{market}", printed)
