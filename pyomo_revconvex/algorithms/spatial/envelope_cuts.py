"""Lines of the convex envelope of a curve, where that is not made of a few straight pieces."""

from __future__ import annotations

import math

import numpy as np

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.core.cuts import LocalCut, Separator
from pyomo_revconvex.core.solution import Solution
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.subsolvers.lifted_lp import LiftedLp


class EnvelopeSeparator(Separator[Solution, LiftedLp]):
    """Adds the envelope's own line at the solution, for each term that it lies well under."""

    def __init__(self, problem: Problem) -> None:
        self._curved = [
            number
            for number, (function, _, args, sign) in enumerate(problem.nonconvex)
            if function.estimator_count([(problem.lower[a], problem.upper[a]) for a in args], sign)
            > 2
        ]

    def separate(self, solution: Solution, lp: LiftedLp) -> None:
        x, cuts = solution.x, []
        violations = lp.violations(x) if self._curved else np.empty(0)
        for number in (number for number in self._curved if violations[number] > 0):
            function, result, args, sign = lp.terms[number]
            box, point = lp.box_of(args), [x.item(column) for column in (*args, result)]
            least = max(
                tolerances.CUT_RESOLUTION * lp.program.scales[result],
                parameters.LEAST_ENVELOPE_DEPTH * violations[number],
            )
            scope = [(arg, *ends) for arg, ends in zip(args, box, strict=True)]
            for values, limit in function.estimators_at(box, point[:-1], sign):
                if least < float(np.dot(values, point)) - limit < math.inf:
                    limit += tolerances.LAST_DIGITS * abs(limit)
                    cuts.append(LocalCut((*args, result), values, limit, scope))
        lp.add(cuts)
