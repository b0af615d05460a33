"""A lifted problem as a smooth program in its inputs alone, with a sparse Jacobian."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from pyomo_revconvex import parameters, tolerances
from pyomo_revconvex.arrays import Flags, Floats, Indices, entry_rows
from pyomo_revconvex.functions import EVERYTHING
from pyomo_revconvex.problem import Problem
from pyomo_revconvex.subsolvers.tangents import TermGroup, grouped


class _Wave(NamedTuple):
    """Terms whose arguments are known, and then columns that are `weights @ x + shifts`."""

    groups: list[TermGroup]
    columns: Indices
    weights: csr_array
    shifts: Floats


class ReducedProblem:
    """Each column that is not among the `inputs` follows from a term or from its own row.

    The rows that are left have the limits `row_lower` and `row_upper`, and the cost is a last row.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self._waves = problem, list[_Wave]()
        is_input, is_left = self._order()
        self.inputs: Indices = np.flatnonzero(is_input)
        limited = self._limited_columns()
        identity = eye_array(len(is_input), format="csr")
        parts = [problem.matrix[is_left], identity[limited], csr_array(problem.cost[None])]
        self._rows = csr_array(vstack(parts, format="csr"))
        self.row_lower = np.concatenate([problem.row_lower[is_left], problem.lower[limited]])
        self.row_upper = np.concatenate([problem.row_upper[is_left], problem.upper[limited]])
        is_curved, is_argument = np.zeros((2, len(is_input)), bool)
        for groups, columns, weights, _ in self._waves:
            for group in groups:
                is_curved[group.results] = is_argument[group.args] = True
            is_curved[columns] = abs(weights) @ is_curved > 0
        for _, columns, weights, _ in reversed(self._waves):
            is_argument[weights[is_argument[columns]].indices] = True
        # The rows that are not linear in the inputs, and the inputs that stand under a function.
        self.is_curved: Flags = (abs(self._rows) @ is_curved > 0)[:-1]
        self.is_argument: Flags = is_argument[self.inputs]
        functions = [group.function for wave in self._waves for group in wave.groups]
        calls = len(self._waves) + sum(each.call_count for each in functions)
        # The work of an evaluation with slopes.
        self.work = 40 + 40 * calls + (len(is_input) + self._rows.nnz) / 20

    def _order(self) -> tuple[Flags, Flags]:
        """Find the waves; return which columns are inputs, and which rows define no column."""
        problem, matrix = self.problem, self.problem.matrix
        terms = {term.result: term for term in (*problem.nonconvex, *problem.convex)}
        is_result = np.isin(np.arange(len(problem.cost)), list(terms))
        is_input = problem.integer & ~is_result
        is_input[: problem.variable_count] = True
        is_input[[gap for group in problem.either_or for gap in group]] = True
        is_known, is_left, rows = (
            is_input.copy(),
            np.ones(matrix.shape[0], bool),
            entry_rows(matrix),
        )
        is_own = rows >= problem.stated_row_count
        defines = is_own & (problem.row_lower == problem.row_upper)[rows] & (matrix.data != 0)
        waiting = [term._replace(sign=1) for term in terms.values() if not is_known[term.result]]
        while not is_known.all():
            known = is_known.tolist()
            ready = [term for term in waiting if all(known[arg] for arg in term.args)]
            is_known[[term.result for term in ready]] = True
            waiting = [term for term in waiting if not is_known[term.result]]
            is_open = defines & ~is_known[matrix.indices]
            is_alone = np.bincount(rows, is_open, len(is_left))[rows] == 1
            entries = np.flatnonzero(is_open & is_alone & ~is_result[matrix.indices])
            columns, firsts = np.unique(matrix.indices[entries], return_index=True)
            if not (ready or len(columns)):
                # Only inequalities hold some of the columns that are left, as for a maximum.
                is_free = ~(is_known | is_result)
                is_held = np.bincount(matrix.indices, is_own & ~defines, len(is_free)) > 0
                is_input |= is_free & is_held if (is_free & is_held).any() else is_free
                is_known |= is_input
                continue
            chosen, pivots = rows[entries[firsts]], matrix.data[entries[firsts]]
            weights = matrix[chosen]
            weights.data *= is_known[weights.indices] / -pivots[entry_rows(weights)]
            weights.eliminate_zeros()
            shifts = problem.row_lower[chosen] / pivots
            self._waves.append(_Wave(grouped(ready), columns, weights, shifts))
            is_known[columns], is_left[chosen] = True, False
        return is_input, is_left

    def _limited_columns(self) -> Indices:
        """Return the sums whose bounds, such as a domain, do not follow from their summands'."""
        lower, upper, found = self.problem.lower, self.problem.upper, [np.empty(0, np.intp)]
        for _, columns, weights, shifts in self._waves:
            ends = weights.data * np.array([lower, upper])[:, weights.indices]
            least, most = (
                shifts + np.bincount(entry_rows(weights), end, len(columns))
                for end in np.sort(ends, axis=0)
            )
            low, high = lower[columns], upper[columns]
            slack = tolerances.LP_ACCURACY * np.nan_to_num(high - low, posinf=1.0)
            found.append(columns[(low > least + slack) | (high < most - slack)])
        return np.concatenate(found)

    def cover(self, noise: Floats) -> Flags:
        """Return inputs that, once fixed, leave each term of several arguments only one of them.

        A term keeps the argument that the fewest terms share, by a count times the column's noise.
        """
        groups = [group for wave in self._waves for group in wave.groups if len(group.args) > 1]
        uses, is_fixed = np.zeros(len(noise)), np.zeros(len(noise), bool)
        for group in groups:
            np.add.at(uses, group.args.ravel(), 1.0)
        for group in groups:
            scores = (uses * noise)[group.args]
            is_fixed[group.args[scores > scores.min(axis=0)]] = True
        for groups, columns, weights, _ in reversed(self._waves):
            is_fixed[weights[is_fixed[columns]].indices] = True
            for group in groups:
                is_fixed[group.args[:, is_fixed[group.results]]] = True
        return is_fixed[self.inputs]

    def completed(self, inputs: Floats) -> Floats:
        """Return all columns for these inputs, with large numbers for infinite ones."""
        x = np.zeros(len(self.problem.cost))
        x[self.inputs] = inputs
        for groups, columns, weights, shifts in self._waves:
            for group in groups:
                x[group.results] = _finite(group.function.value(*self._points(group, x)))
            x[columns] = weights @ x + shifts
        return x

    def activities(self, x: Floats) -> Floats:
        """Return the values of the rows and of the cost at a completed point."""
        values: Floats = self._rows @ x
        return values

    def magnitudes(self, x: Floats) -> Floats:
        """Return the summed sizes of the summands in each row and in the cost."""
        values: Floats = abs(self._rows) @ np.abs(x)
        return values

    @property
    def pattern(self) -> csr_array | None:
        """Where the Jacobian has entries, or None if those would be too many."""
        return None if self._chain is None else self._chain[1]

    def slopes(self, x: Floats) -> Floats:
        """Return the entries of the Jacobian at a completed point, in the order of `pattern`."""
        assert self._chain is not None
        partials, x, is_inset = [], x.copy(), False
        for groups, columns, weights, shifts in self._waves:
            for group in groups:
                low, high = group.function.domain
                points = self._points(group, x)
                if (low, high) != EVERYTHING:
                    # A root has no slope at the edge of its domain.
                    inset = tolerances.ROOT_INSET * self.problem.natural_units[group.args]
                    inside = np.clip(points, low + inset, high - inset)
                    is_inset, points = is_inset or bool((inside != points).any()), inside
                if is_inset:
                    # Later terms must see the same point, or `sqrt(x)**2` would be flat at zero.
                    x[group.results] = _finite(group.function.value(*points))
                slopes = np.array(group.function.gradient(*points))
                partials.append(_finite(np.where(np.isnan(slopes), 0.0, slopes)).ravel())
            partials.append(weights.data)
            if is_inset:
                x[columns] = weights @ x + shifts
        steps, _ = self._chain
        values = np.ones(steps[-1][-1].stop)
        for factors, (edges, sources, targets, places) in zip(
            [*partials, self._rows.data], steps, strict=True
        ):
            values[places] = np.bincount(targets, factors[edges] * values[sources])
        return values[places]

    @cached_property
    def _chain(self) -> tuple[list[tuple[Indices, Indices, Indices, slice]], csr_array] | None:
        """The chain rule as sums over fixed entries, and the pattern that it ends in.

        The gradient of each column is a run of entries. A step multiplies those of the `sources`
        by the partial derivatives on its `edges`, and adds them into the `targets` at its `places`.
        """
        width, count, rows = len(self.problem.cost), len(self.inputs), self._rows
        links: list[tuple[Indices, Indices]] = []
        for groups, columns, weights, _ in self._waves:
            links += [(np.tile(each.results, len(each.args)), each.args.ravel()) for each in groups]
            links.append((columns[entry_rows(weights)], weights.indices))
        links.append((width + entry_rows(rows), rows.indices))
        starts, lengths = np.zeros((2, width + rows.shape[0]), np.intp)
        starts[self.inputs], lengths[self.inputs] = np.arange(count), 1
        entries, steps = np.arange(count), []
        for heads, tails in links:
            runs = lengths[tails]
            if runs.sum() > parameters.MOST_JACOBIAN_FILL * (width + self.problem.matrix.nnz):
                return None
            edges = np.arange(len(tails)).repeat(runs)
            sources = np.arange(len(edges)) + (starts[tails] + runs - runs.cumsum())[edges]
            keys = heads[edges].astype(np.int64) * count + entries[sources]
            keys, targets = np.unique(keys, return_inverse=True)
            owners, firsts, sizes = np.unique(keys // count, return_index=True, return_counts=True)
            starts[owners], lengths[owners] = len(entries) + firsts, sizes
            steps.append((edges, sources, targets, slice(len(entries), len(entries) + len(keys))))
            entries = np.concatenate([entries, keys % count])
        pattern = np.ones(len(keys)), keys % count, np.append(0, lengths[width:].cumsum())
        return steps, csr_array(pattern, shape=(rows.shape[0], count))

    def _points(self, group: TermGroup, x: Floats) -> Floats:
        args, problem = group.args, self.problem
        return np.minimum(np.maximum(x[args], problem.lower[args]), problem.upper[args])


def _finite(values: Floats) -> Floats:
    return np.fmax(np.fmin(values, tolerances.FARTHEST), -tolerances.FARTHEST)
