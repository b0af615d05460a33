"""Lines of the convex envelope of a curve, where that is not made of a few straight pieces."""

from __future__ import annotations

import math

import numpy as np

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.core.cuts import LocalCut, Separator
from pyomo_revconvex.core.solution import Solution
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.subsolvers.lifted_lp import LiftedLp
from pyomo_revconvex.subsolvers.tangents import grouped


class EnvelopeSeparator(Separator[Solution, LiftedLp]):
    """Adds the envelope's own line at the solution, for each term that it lies well under."""

    def __init__(self, problem: Problem) -> None:
        self._is_curved = np.array(
            [
                function.estimator_count([(problem.lower[a], problem.upper[a]) for a in args], sign)
                > 2
                for function, _, args, sign in problem.nonconvex
            ]
        )
        self._groups = grouped(problem.nonconvex) if self._is_curved.any() else []

    def separate(self, solution: Solution, lp: LiftedLp) -> None:
        x, cuts = solution.x, []
        violations = lp.violations(x) if self._groups else np.empty(0)
        for group in self._groups:
            is_chosen = self._is_curved[group.numbers] & (violations[group.numbers] > 0)
            chosen, arguments = group.numbers[is_chosen].tolist(), group.args[:, is_chosen].T
            boxes = [lp.box_of(args) for args in arguments]
            lines = group.function.estimators_at_each(boxes, x[arguments].tolist(), group.sign)
            lp.program.context.work.add(parameters.ENVELOPE_WORK * len(chosen))
            for number, estimators in zip(chosen, lines, strict=True):
                _, result, args, _ = lp.terms[number]
                least = max(
                    tolerances.CUT_RESOLUTION * lp.program.scales[result],
                    parameters.LEAST_ENVELOPE_DEPTH * violations[number],
                )
                for values, limit in estimators:
                    if least < float(np.dot(values, x[[*args, result]])) - limit < math.inf:
                        limit += tolerances.LAST_DIGITS * abs(limit)
                        cuts.append(LocalCut((*args, result), values, limit, lp.scope(args)))
        lp.add(cuts)
