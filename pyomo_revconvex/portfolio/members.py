"""Each way of searching as a series of steps, with all of them on one pool of planes."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from contextlib import closing
from functools import cached_property

import numpy as np

from pyomo_revconvex.algorithms.classic.annex import annex
from pyomo_revconvex.algorithms.image.image import Image, required_standard
from pyomo_revconvex.algorithms.outer.benders import BendersSeparator
from pyomo_revconvex.algorithms.outer.master import Master
from pyomo_revconvex.algorithms.outer.milp_support import MilpSupportSeparator
from pyomo_revconvex.algorithms.outer.support import SupportSeparator
from pyomo_revconvex.algorithms.outer.value_function import ValueFunction
from pyomo_revconvex.algorithms.spatial import Boxes
from pyomo_revconvex.core.context import lp_work
from pyomo_revconvex.core.cuts import CutPool
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.portfolio.scheduler import PortfolioMember
from pyomo_revconvex.portfolio.selection import Choice, Way, has_many_forms, region_of
from pyomo_revconvex.problem import StandardProblem

Steps = Generator[float, None, None]
# The steps by which a first turn is judged, after the LPs that each way needs to begin.
_FIRST_STEPS = 4
# The work of setting a way up, however small the model.
_SET_UP = 8000
# The same for the first MILPs of a way, beside their LPs.
_FIRST_MILPS = 60_000
# The share until then. A way on the pool starts from all planes so far, and so has the better odds.
# HiGHS is mostly far better at integers than our own tree is.
_FIRST_SHARES = {Way.BOXES: 1 / 16, Way.MIP_PRICING: 2.0, Way.PIECES: 1 / 4}
_POOL_SHARE = 1 / 4
# On a large model one MILP for all boxes seldom beats pricing, so it owes so many LPs.
_PIECES_DEBT = 100


def members(search: Search, choices: list[Choice]) -> list[PortfolioMember]:
    shared, problem = _Shared(search), region_of(search.structure)
    # From no basis, the simplex method takes about a pivot for each row.
    cold, rank = lp_work(problem.matrix.nnz, len(problem.row_lower)), search.structure.rank
    ways = {
        Way.FIXING: (shared.fixing, cold * rank),
        Way.PRICING: (shared.pricing, cold * rank),
        Way.BOXES: (shared.boxes, cold * 6 * rank),
        Way.MIP_PRICING: (shared.mip_pricing, _FIRST_MILPS + cold * rank),
        Way.PIECES: (shared.pieces, 2 * _FIRST_MILPS),
        # It cannot take turns, so it waits until the others have given up.
        Way.ANNEXING: (shared.annexing, math.inf),
    }
    has_pricing = any(choice.way is Way.MIP_PRICING for choice in choices)
    return [
        PortfolioMember(
            *(choice.method, choice.way.value, choice.reason, ways[choice.way][0]),
            _SET_UP + cold * _FIRST_STEPS + ways[choice.way][1],
            _FIRST_SHARES.get(choice.way, _POOL_SHARE),
            names_bounds=choice.way is Way.BOXES,
            credit=-_PIECES_DEBT * cold * has_pricing if choice.way is Way.PIECES else 0.0,
        )
        for choice in choices
    ]


class _Shared:
    """What the ways have in common is made when the first of them needs it."""

    def __init__(self, search: Search) -> None:
        self._search, standard = search, search.structure.standard
        self._pool = CutPool(len(standard.forms)) if isinstance(standard, StandardProblem) else None
        self._master: Master | None = None

    @cached_property
    def _image(self) -> Image:
        return Image(self._search, required_standard(self._search), self._pool)

    @cached_property
    def _value(self) -> ValueFunction:
        return ValueFunction(self._image.problem)

    @cached_property
    def _supporting(self) -> SupportSeparator:
        return SupportSeparator(self._image)

    @cached_property
    def _boxes(self) -> Boxes:
        return Boxes(self._search)

    def boxes(self) -> Steps:
        for bound in self._boxes.tree_steps(self._pool):
            yield self._search.log_gap(bound)

    def pieces(self) -> Steps:
        with closing(self._boxes.mip_steps()) as steps:
            for bound in steps:
                yield self._search.log_gap(bound)

    def mip_pricing(self) -> Steps:
        yield from MilpSupportSeparator(self._search, required_standard(self._search)).steps()

    def annexing(self) -> Steps:
        annex(self._search)
        yield from ()

    def pricing(self) -> Steps:
        return self._cutting(lambda: self._supporting)

    def fixing(self) -> Steps:
        return self._cutting(lambda: BendersSeparator(self._image, self._value))

    def _cutting(self, make_queries: Callable[[], SupportSeparator | BendersSeparator]) -> Steps:
        # Its rows must be in the image's LP before anything is solved there.
        _ = self._supporting
        queries = make_queries()
        with queries.team:
            if self._master is None:
                queries.prepare()
                self._master = self._approximate()
            master = self._master
            vertex = master.lowest()
            while not master.is_done:
                if vertex is not None:
                    queries.cut_off(master, vertex)
                vertex, version = master.lowest(), master.version
                if not master.is_done:
                    yield master.log_gap
                    # In the meantime another way may have had a turn.
                    vertex = vertex if version == master.version else None

    def _approximate(self) -> Master:
        problem, value = self._image.problem, self._value
        closed = np.zeros(len(problem.forms), bool)
        closed[value.axes], by_boxes = value.is_capacity, has_many_forms(problem)
        return Master(self._image, closed | by_boxes, by_boxes=by_boxes)
