"""Outer approximation of the image g(D): one loop, with a choice of separators."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from pyomo_revconvex import parameters
from pyomo_revconvex.algorithms.image.goals import image_of, refusal_as_problem_p
from pyomo_revconvex.algorithms.image.image import Image
from pyomo_revconvex.algorithms.outer.benders import BendersSeparator
from pyomo_revconvex.algorithms.outer.master import Master
from pyomo_revconvex.algorithms.outer.milp_support import MilpSupportSeparator
from pyomo_revconvex.algorithms.outer.separator import MasterSeparator
from pyomo_revconvex.algorithms.outer.support import SupportSeparator
from pyomo_revconvex.algorithms.outer.value_function import ValueFunction
from pyomo_revconvex.core.algorithm import Algorithm, Running, Steps
from pyomo_revconvex.core.cuts import CutPool
from pyomo_revconvex.problem import StandardProblem, Structure
from pyomo_revconvex.run import InapplicableError


def has_many_forms(problem: StandardProblem) -> bool:
    """Return whether the master is better searched by boxes than by its vertices."""
    return len(problem.forms) > parameters.MOST_VERTEX_DIMENSIONS and problem.parts is not None


class _CuttingLoop(Algorithm):
    """Takes the master's lowest point and has it cut off, until none is under the level.

    The loops of one portfolio share the image, the pool of cuts and the master.
    """

    @abstractmethod
    def _separator(self) -> MasterSeparator: ...

    def run(self) -> Steps:
        separator = self._separator()
        with separator.resources:
            master = self.shared.get(Master, lambda: self._first_master(separator))
            vertex, version = master.lowest(), master.version
            while not master.is_done:
                # Between two steps, another algorithm may have changed the pool or the incumbent.
                if vertex is not None and version == master.version:
                    separator.separate(vertex, master)
                if vertex is None or version != master.version:
                    vertex, version = master.lowest(), master.version
                if not master.is_done:
                    yield Running(master.log_gap)
        return self.proved(separator.image.origin)

    @property
    def _problem(self) -> StandardProblem:
        problem = self.search.structure.standard
        assert isinstance(problem, StandardProblem)
        return problem

    def _image(self) -> Image:
        pool = self.shared.get(CutPool, lambda: CutPool(len(self._problem.forms)))
        return self.shared.get(Image, lambda: image_of(self.search, pool=pool, projects=True))  # type: ignore[type-abstract]

    def _value_function(self) -> ValueFunction:
        return self.shared.get(ValueFunction, lambda: ValueFunction(self._problem))

    def _first_master(self, separator: MasterSeparator) -> Master:
        separator.prepare()
        closed, by_boxes = np.zeros(len(self._problem.forms), bool), False
        if Benders.name in self.shared.names:
            value, by_boxes = self._value_function(), has_many_forms(self._problem)
            closed[value.axes] = value.is_capacity
        master = Master(separator.image, closed | by_boxes, by_boxes=by_boxes)
        master.show()
        return master


class Outer(_CuttingLoop):
    """Minimise phi(g(x)) over D, or a linear cost under phi(g(x)) <= level.

    A polyhedron S holds g(D) + K. As phi is quasiconcave and does not fall along K, its least
    value on S is at a vertex.

    1. Start from the box of the least and greatest value of each form.
    2. Take the vertex v with the least phi. Stop if that reaches the level.
    3. Cut v from S by a hyperplane that supports g(D) + K: the one parallel to the level surface
       at v, or else the one at the point nearest to v, from that LP's duals. The point of support
       may be a better incumbent. Go to 2.

    Departures from the source: step 3 replaces a degenerate Farkas LP, and yields a point as well
    as a cut. A row is handled by restricting D to costs under the incumbent's; earlier cuts stay
    valid as that falls. Step 2 takes several vertices that lie far apart, so that their LPs can
    run side by side. Of a large S, only the vertices under the level are kept. Local descent finds
    incumbents. Where phi bends sharply at v, the slope of step 3 is taken at the level. With
    integers, the hyperplane of step 3 comes from the bound of a MILP.

    References
    ----------
    H. Tuy and B. T. Tam, Polyhedral annexation vs outer approximation for the decomposition of
    monotonic quasiconcave minimization problems: Algorithm 1 and Remark 1.
    """

    name, summary = "outer", "outer approximation"

    @classmethod
    def refusal(cls, structure: Structure) -> InapplicableError | None:
        problem = structure.standard
        if refusal := refusal_as_problem_p(structure):
            return refusal
        assert isinstance(problem, StandardProblem)
        is_low = len(problem.forms) <= parameters.MOST_VERTEX_DIMENSIONS
        if problem.region.integer.any() and not (problem.level is None and is_low):
            return InapplicableError(
                "with integer variables, outer approximation takes only an objective of few forms",
                "use 'polyannex.annex' or 'polyannex.boxes'",
            )
        return None

    def _separator(self) -> MasterSeparator:
        if self._problem.region.integer.any():
            return MilpSupportSeparator(self.search, self._problem)
        return SupportSeparator(self._image())


class Benders(_CuttingLoop):
    """Minimise the same problems by Benders decomposition, with the forms as linking variables.

    The least linear cost v(y) for given forms y is convex, and the master knows it only by cuts.

    1. Find the point of the master with the least phi, by its vertices or by a tree of boxes.
    2. Fix the forms between that point and the best known one (in-out stabilisation), and solve
       the LP that is left. It often falls apart into hours or scenarios.
    3. Add the optimality cut of its duals, or a feasibility cut for each empty block. Go to 1.

    References
    ----------
    J. F. Benders, Partitioning procedures for solving mixed-variables programming problems,
    Numerische Mathematik 4 (1962).
    W. Ben-Ameur and J. Neto, Acceleration of cutting-cut and column generation algorithms:
    applications to network design, Networks 49 (2007).
    """

    name, summary = "benders", "Benders decomposition"

    @classmethod
    def refusal(cls, structure: Structure) -> InapplicableError | None:
        problem = structure.standard
        if isinstance(problem, StandardProblem) and problem.region.integer.any():
            return InapplicableError(
                "Benders cuts need duals, which a model with integer variables does not have",
                "use 'polyannex' or 'polyannex.boxes'",
            )
        return refusal_as_problem_p(structure)

    def _separator(self) -> MasterSeparator:
        return BendersSeparator(self._image(), self._value_function())
