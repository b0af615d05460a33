"""The algorithm `boxes`: spatial branch and bound."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack

from pyomo_revconvex import parameters
from pyomo_revconvex.algorithms.spatial.lifted import LiftedRelaxation
from pyomo_revconvex.algorithms.spatial.open_ranges import close_ranges, look_far_out
from pyomo_revconvex.algorithms.spatial.root import RootNode
from pyomo_revconvex.algorithms.spatial.secant import SecantRelaxation, is_separable
from pyomo_revconvex.algorithms.spatial.separators.factor_rows import with_moments
from pyomo_revconvex.core.algorithm import Algorithm, Running, Stepping, Steps
from pyomo_revconvex.core.tree import Tree
from pyomo_revconvex.heuristics.diving import Diving
from pyomo_revconvex.heuristics.local_search import LocalSearch
from pyomo_revconvex.heuristics.milp_start import FirstMilpPoint
from pyomo_revconvex.heuristics.multistart import Multistart
from pyomo_revconvex.heuristics.scheduler import HeuristicScheduler, Hint
from pyomo_revconvex.heuristics.sequential_lp import SequentialLp
from pyomo_revconvex.heuristics.slope_scaling import SlopeScaling
from pyomo_revconvex.problem import Problem, Structure
from pyomo_revconvex.run import (
    InapplicableError,
    MissingBoundError,
    Status,
    Stop,
    suppress_trouble,
)

HEURISTICS = (SlopeScaling, Diving, SequentialLp, LocalSearch, FirstMilpPoint, Multistart)


class Boxes(Algorithm):
    """Minimise any lifted problem, branching only on nonconvex arguments and on integers.

    1. Relax each nonconvex term over the box: a secant for a concave function, McCormick's
       envelope for a product. Convex terms get tangents.
    2. Shrink the box to what could still beat the incumbent, and solve the LP with rounds of cuts.
    3. Split the box where the relaxation errs most; a function with an inflection, there.

    Where the only nonconvex terms are concave costs of single forms, the secants go into the LP's
    cost, and the duals of every LP shrink all later boxes.

    References
    ----------
    J. E. Falk and R. M. Soland, An algorithm for separable nonconvex programming problems,
    Management Science 15 (1969).
    G. P. McCormick, Computability of global solutions to factorable nonconvex programs: Part I,
    Mathematical Programming 10 (1976).
    H. S. Ryoo and N. V. Sahinidis, A branch-and-reduce approach to global optimization, Journal of
    Global Optimization 8 (1996).
    """

    name, summary, names_bounds = "boxes", "spatial branch and bound", True

    @classmethod
    def refusal(cls, structure: Structure) -> InapplicableError | None:
        return structure.lifted if isinstance(structure.lifted, InapplicableError) else None

    def run(self) -> Steps:
        search, problem = self.search, self.search.structure.lifted
        assert isinstance(problem, Problem)
        if is_separable(problem):
            with suppress_trouble(), ExitStack() as stack:
                secants = SecantRelaxation(search, problem, self.shared, stack)
                if secants.is_finite:
                    return (yield from self._search_secants(problem, secants))
        root = self.shared.get(RootNode, lambda: RootNode(search, with_moments(problem)))
        return (yield from self.search_lifted(root))

    def _search_secants(self, problem: Problem, secants: SecantRelaxation) -> Steps:
        """Search with secants. With many forms their LPs alone give poor points, and get help."""
        search, work = self.search, self.search.context.work
        steps = Tree(search, secants).run()
        if search.structure.rank <= parameters.MOST_VERTEX_DIMENSIONS:
            return (yield from steps)
        heuristics = HeuristicScheduler(search, [SlopeScaling(search, problem)])
        hint, stepping, before = Hint(*secants.root_box), Stepping(steps), work.total
        for progress in stepping:
            heuristics.run(hint, parameters.SLOPE_SCALING_BESIDE_SECANTS * (work.total - before))
            yield progress
            before = work.total
        return stepping.proof

    def search_lifted(self, root: RootNode) -> Steps:
        """Search from a root whose problem is the lifted one, or that with further columns."""
        search, problem = self.search, self.search.structure.lifted
        assert isinstance(problem, Problem)
        with ExitStack() as stack:
            made = (kind.for_portfolio(search, problem, self.shared) for kind in HEURISTICS)
            heuristics = HeuristicScheduler(search, made)
            for heuristic in heuristics.heuristics:
                stack.callback(heuristic.close)
                heuristic.start()
            return (yield from self._search_from(root, heuristics))

    def check_root(self, root: RootNode) -> None:
        """Raise `InapplicableError` if a tree from this root is not worth its work."""

    def _search_from(self, root: RootNode, heuristics: HeuristicScheduler) -> Steps:
        search = self.search
        yield from self._at_root(root.steps(), root, heuristics)
        if root.has_open_range and not root.is_exhausted:
            yield from self._at_root(close_ranges(search, root, heuristics), root, heuristics)
        if root.is_exhausted:
            return self.proved(root.origin)
        self.check_root(root)
        relaxation = LiftedRelaxation(search, root, heuristics)
        try:
            return (yield from Tree(search, relaxation).run())
        except Stop as stop:
            if stop.status is not Status.NUMERICAL_TROUBLE or relaxation.open_column is None:
                raise
            look_far_out(search, root, heuristics)
            raise MissingBoundError(int(root.problem.nodes[relaxation.open_column])) from stop

    def _at_root(
        self, bounds: Iterator[float], root: RootNode, heuristics: HeuristicScheduler
    ) -> Iterator[Running]:
        """Give the heuristics their turns before and between the LPs of the root."""
        work = self.search.context.work
        heuristics.run(Hint(root.lower, root.upper, relaxed=root.relaxed), 0.0)
        before = work.total
        for bound in bounds:
            x, root.point = root.point, None
            is_whole = x is not None and root.problem.is_whole(x)
            whole, fractional = (x, None) if is_whole else (None, x)
            hint = Hint(root.lower, root.upper, root.lp, whole, fractional, root.relaxed)
            heuristics.run(hint, work.total - before)
            yield Running(self.search.log_gap(bound))
            before = work.total
