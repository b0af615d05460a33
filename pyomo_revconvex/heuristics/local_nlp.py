"""A small lifted problem as a smooth program for SciPy's SLSQP, which finds a local optimum."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import csr_array

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Flags, Floats, Indices
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.subsolvers import grouped

_MOST_ITERATIONS = 50
# SLSQP works on a dense matrix. On a larger one the threads of LAPACK slow it many times over.
_MOST_ENTRIES = 9000


class SmoothProgram:
    """The problem in its `inputs` alone. Each other column follows from a term or its own row."""

    def __init__(self, search: Search, problem: Problem) -> None:
        self._search, self._problem = search, problem
        matrix = problem.matrix.toarray()
        terms = list({term.result: term for term in (*problem.nonconvex, *problem.convex)}.values())
        is_input = np.arange(len(problem.cost)) < problem.variable_count
        is_known, is_left = is_input.copy(), np.ones(len(matrix), bool)
        defines = problem.row_lower == problem.row_upper
        defines[: problem.stated_row_count] = False
        # In each wave: terms, and columns that are `weights @ x + shifts`.
        self._waves = []
        while not is_known.all():
            ready = [
                term for term in terms if not is_known[term.result] and is_known[[*term.args]].all()
            ]
            is_known[[term.result for term in ready]] = True
            unknown = (matrix != 0) & ~is_known
            rows = np.flatnonzero(defines & (unknown.sum(axis=1) == 1))
            columns, firsts = np.unique(unknown[rows].argmax(axis=1), return_index=True)
            rows = rows[firsts]
            pivots = matrix[rows, columns]
            weights = csr_array(-matrix[rows] * is_known / pivots[:, None])
            self._waves.append((grouped(ready), columns, weights, problem.row_lower[rows] / pivots))
            is_known[columns], is_left[rows] = True, False
            if not (ready or len(columns)):
                # Only inequalities hold the innermost column that is left, as for a maximum.
                column = np.where(is_known, -np.inf, problem.nodes).argmax()
                is_known[column] = is_input[column] = True
        self._inputs: Indices = np.flatnonzero(is_input)
        is_equation = problem.row_lower == problem.row_upper
        has_lower = is_left & np.isfinite(problem.row_lower)
        has_upper = is_left & np.isfinite(problem.row_upper) & ~is_equation
        self._rows = csr_array(np.vstack([matrix[has_lower], -matrix[has_upper], [problem.cost]]))
        self._limits = np.concatenate(
            [problem.row_lower[has_lower], -problem.row_upper[has_upper], [0]]
        )
        self._is_equation = np.append(is_equation[has_lower], np.zeros(has_upper.sum() + 1, bool))

    def descend(self, start: Floats, lower: Floats, upper: Floats) -> Floats:
        """Return the last point of SLSQP, whatever its status; for a large program, the start."""
        search, free = self._search, self._inputs[(lower < upper)[self._inputs]]
        entries = len(free) * (len(self._limits) + 2 * len(free))
        if not 0 < entries <= _MOST_ENTRIES:
            return start
        units = np.minimum(upper - lower, np.maximum(np.abs(start), 1.0))[free]
        evaluation = sum(40 + 40 * len(groups) for groups, *_ in self._waves)
        work = 200 + evaluation + entries * len(free) / 70

        @lru_cache(1)
        def evaluated(key: bytes) -> tuple[Floats, Floats, Floats]:
            search.clock.check()
            search.context.work.add(work)
            x, slopes = start.copy(), np.zeros((len(start), len(free)))
            x[free] = np.clip(x[free] + np.frombuffer(key) * units, lower[free], upper[free])
            slopes[free, np.arange(len(free))] = units
            self._complete(x, slopes)
            return x, self._rows @ x - self._limits, self._rows @ slopes

        sizes = np.abs(evaluated(np.zeros(len(free)).tobytes())[2]).max(axis=1)
        is_row = (sizes > 0) & (np.arange(len(sizes)) < len(sizes) - 1)
        sizes[sizes == 0] = 1.0

        def part(rows: Flags | int) -> dict[str, object]:
            return {
                "fun": lambda z: (evaluated(z.tobytes())[1] / sizes)[rows],
                "jac": lambda z: (evaluated(z.tobytes())[2] / sizes[:, None])[rows],
            }

        kinds = {"eq": is_row & self._is_equation, "ineq": is_row & ~self._is_equation}
        if kinds["eq"].sum() > len(free):
            return start
        constraints = [{"type": kind, **part(rows)} for kind, rows in kinds.items() if rows.any()]
        # SciPy warns when rounding takes SLSQP past a bound, and no thread can silence a warning
        # for itself alone. So the bounds are passed as rows, which is how SLSQP treats them anyway.
        least, most = np.array([lower - start, upper - start])[:, free] / units
        room = np.concatenate([-least, most])
        is_bound = np.isfinite(room)
        room, signs = room[is_bound], np.vstack([np.eye(len(free)), -np.eye(len(free))])[is_bound]
        if len(room):
            constraints.append(
                {"type": "ineq", "fun": lambda z: room + signs @ z, "jac": lambda _: signs}
            )
        found = minimize(
            **part(-1),
            x0=np.clip(0.0, least, most),
            method="SLSQP",
            constraints=constraints,
            options={"maxiter": _MOST_ITERATIONS, "ftol": tolerances.LP_ACCURACY},
        )
        return evaluated(np.nan_to_num(found.x).tobytes())[0]

    def _complete(self, x: Floats, slopes: Floats) -> None:
        """Fill in the other columns and their gradients, with large numbers for infinite ones."""
        problem = self._problem
        for groups, columns, weights, shifts in self._waves:
            for group in groups:
                args = group.args
                points = np.clip(x[args], problem.lower[args], problem.upper[args])
                x[group.results] = _finite(group.function.value(*points), tolerances.FARTHEST)
                partials = _finite(np.array(group.function.gradient(*points)), tolerances.FARTHEST)
                slopes[group.results] = (partials[:, :, None] * slopes[group.args]).sum(axis=0)
            x[columns], slopes[columns] = weights @ x + shifts, weights @ slopes


def _finite(values: Floats, most: float) -> Floats:
    return np.fmax(np.fmin(values, most), -most)
