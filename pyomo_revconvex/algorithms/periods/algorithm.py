"""The algorithm `periods`: branch and bound on a Benders master, with a hull for each period."""

from __future__ import annotations

import math
from collections.abc import Generator
from contextlib import closing

import numpy as np

from pyomo_revconvex import parameters
from pyomo_revconvex.algorithms.periods.assignment import Assignment
from pyomo_revconvex.algorithms.periods.blocks import Blocks
from pyomo_revconvex.algorithms.periods.descent import Descent
from pyomo_revconvex.algorithms.periods.master import BendersMaster
from pyomo_revconvex.algorithms.periods.partition import MASTER, Decomposed, decomposed
from pyomo_revconvex.algorithms.periods.relaxation import MasterRelaxation
from pyomo_revconvex.algorithms.spatial.algorithm import Boxes
from pyomo_revconvex.core.algorithm import Algorithm, Proved, Running, Stepping, Steps
from pyomo_revconvex.core.tree import Tree
from pyomo_revconvex.heuristics.background import with_slope_scaling
from pyomo_revconvex.heuristics.slope_scaling import suits_slope_scaling
from pyomo_revconvex.problem import Problem, Structure
from pyomo_revconvex.run import InapplicableError, Status, Stop, suppress_trouble


class Periods(Algorithm):
    """Minimise a model that invests in capacities and then operates them, period by period.

    1. Find the linking columns in the matrix. The master keeps those, the investment rows, the
       integers and every term. Each block is an LP, which the master knows only by Benders cuts.
       Bills at prices that earlier experience has set are rewritten, so that most of them cancel.
    2. Descend to a good point, with stabilised queries of the blocks.
    3. Shrink the master's box by OBBT.
    4. Bound each period's running cost together with its largest terms, by Lagrangian cuts.
    5. Split the box where the periods' hulls mix distant points, and go to 4.

    With a single period there is no step 4, and the tree branches on the master's LP. So it does
    at first where the terms in rows give a period a high rank, until that tree has become slow.
    Without any block the master is the whole model, and the search is that of `boxes`.

    References
    ----------
    J. F. Benders, Partitioning procedures for solving mixed-variables programming problems,
    Numerische Mathematik 4 (1962).

    R. Karuppiah and I. E. Grossmann, A Lagrangean based branch-and-cut algorithm for global
    optimization of nonconvex mixed-integer nonlinear programs with decomposable structures, Journal
    of Global Optimization 41 (2008).
    """

    name, summary = "periods", "Benders decomposition by periods"

    @classmethod
    def refusal(cls, structure: Structure) -> InapplicableError | None:
        problem = structure.lifted
        if isinstance(problem, InapplicableError):
            return problem
        if problem.jumps or problem.open_rows:
            reason = "this method takes no jumps, such as Expr_if or floor"
            return InapplicableError(reason, "use 'polyannex' or 'polyannex.boxes'")
        return None

    @classmethod
    def decomposition(cls, structure: Structure) -> Decomposed | None:
        """Return the master and the blocks of a model, if it has any and is not refused."""
        problem = structure.lifted
        if isinstance(problem, Problem) and not cls.refusal(structure):
            return decomposed(problem)
        return None

    @classmethod
    def period_count(cls, structure: Structure) -> int:
        """Return the number of periods if the model is large and its master small, or else 0."""
        problem = structure.lifted
        if (
            not isinstance(problem, Problem)
            or problem.matrix.nnz < parameters.FEWEST_DECOMPOSED_ENTRIES
        ):
            return 0
        if not (found := cls.decomposition(structure)):
            return 0
        split, rows = found.partition, len(problem.row_lower)
        linking = len(np.unique(np.concatenate(split.linking)))
        is_small = linking**2 <= parameters.SQUARED_LINKS_PER_ROW * rows
        is_small &= (split.of_rows == MASTER).sum() <= parameters.LARGEST_MASTER_SHARE * rows
        return int(split.periods.max()) + 1 if is_small else 0

    def run(self) -> Steps:
        search, found = self.search, self.decomposition(self.search.structure)
        if not found:
            return (yield from Boxes(search, self.shared).run())
        with closing(Blocks(search, found, telescopes=True)) as blocks:
            try:
                return (yield from self._search(blocks))
            except (InapplicableError, Stop) as error:
                is_limit = isinstance(error, Stop) and error.status is not Status.NUMERICAL_TROUBLE
                if is_limit or not blocks.is_telescoped:
                    raise
        # Terms that cancel can leave an LP unbounded or badly scaled, where the bills do not.
        with closing(Blocks(search, found, telescopes=False)) as blocks:
            return (yield from self._search(blocks))

    def _search(self, blocks: Blocks) -> Steps:
        search, master = self.search, BendersMaster(self.search, blocks)
        descent = Descent(master)
        with suppress_trouble():
            for _ in descent.steps(master.start, master.start):
                search.count_iteration()
                yield Running(math.inf)
        problem, linking, whole = master.problem, blocks.linking_by_period, search.structure.lifted
        assert isinstance(whole, Problem)
        is_small = len(problem.cost) <= parameters.MOST_HULL_COLUMNS
        if not (len(linking) > 1 and problem.nonconvex and is_small):
            # Without the hulls' mixtures, descents on the master have only poor starts.
            is_served = suits_slope_scaling(whole)
            relaxation = MasterRelaxation(master, descent, None, delays_descents=is_served)
            steps = Tree(search, relaxation).run()
            if is_served:
                steps = with_slope_scaling(search, whole, steps, relaxation.latest_solution)
            return (yield from steps)
        if (assignment := Assignment(problem, linking)).least_rank > parameters.MOST_HULL_RANK:
            plain = Tree(search, MasterRelaxation(master, descent, None)).run()
            if proof := (yield from self._while_quick(plain)):
                return proof
        return (yield from Tree(search, MasterRelaxation(master, descent, assignment)).run())

    def _while_quick(self, steps: Steps) -> Generator[Running, None, Proved | None]:
        """Take steps for as long as each doubling of the work closes much of the gap."""
        work, mark, earlier = self.search.context.work, 0.0, math.inf
        for progress in (stepping := Stepping(steps)):
            yield progress
            if work.total > 2 * mark:
                if earlier - progress.log_gap < parameters.LEAST_DOUBLING_GAIN:
                    return None
                mark, earlier = work.total, progress.log_gap
        return stepping.proof
