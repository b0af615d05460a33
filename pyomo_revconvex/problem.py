"""The model as arrays and callables: what detection hands to the methods.

A model is *lifted*: each nonlinear subexpression and each linear form gets a column, so that all
rows are linear and the nonlinearity is a list of terms. Every feasible point of the model, with
the exact values in those columns, is feasible here; that is why bounds carry over.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Flags, Floats, Indices, entry_rows
from pyomo_revconvex.functions import Function, Jump, Univariate, WrittenJump
from pyomo_revconvex.reach import limit_sizes, reach_of
from pyomo_revconvex.run import BoundOrigin, InapplicableError


class Term(NamedTuple):
    """The condition `sign * x[result] >= sign * function(x[args])`."""

    function: Function
    result: int
    args: tuple[int, ...]
    sign: int


class OpenSide(NamedTuple):
    """The strict side of a jump, and the distance that points should keep from its end."""

    margin: float
    jump: WrittenJump

    @classmethod
    def of(cls, function: Jump) -> OpenSide:
        assert function.written is not None
        return cls(function.margin, function.written)


class JumpColumn(NamedTuple):
    """A column that holds the value of a jump, and the integer columns that it depends on."""

    column: int
    written: WrittenJump
    integers: Indices


@dataclass(frozen=True)
class Problem:
    """Minimise `cost . x + offset` under linear rows, bounds and terms.

    The model's own variables are the first `variable_count` columns.
    """

    cost: Floats
    offset: float
    matrix: csr_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Flags
    variable_count: int
    # For each column, the part of the model that it stands for; refusals name it.
    nodes: Indices
    convex: tuple[Term, ...] = ()
    nonconvex: tuple[Term, ...] = ()
    # In each group, at least one column is not positive.
    either_or: tuple[tuple[int, ...], ...] = ()
    # The number of final rows that only define columns. The user's tolerance is for the others.
    exact_rows: int = 0
    # The number of final columns that are scaled by their ranges, whatever their rows suggest.
    sized_columns: int = 0
    # The reach of the problem as it was detected, if the bounds may have shrunk since.
    first_reach: Floats | None = None
    # The rows whose upper limit is not attained.
    open_rows: Mapping[int, OpenSide] = field(default_factory=dict)
    # The jumps, each after those that it depends on.
    jumps: tuple[JumpColumn, ...] = ()
    # Products of two factors that no row uses. Their columns are there for cuts.
    moments: tuple[Term, ...] = ()

    @cached_property
    def reach(self) -> Floats:
        """How large each column can be expected to get in the model."""
        if self.first_reach is not None:
            return self.first_reach
        matrix, ranges = self.matrix, np.maximum(-self.lower, self.upper)
        rows = entry_rows(matrix)
        values = matrix.data * (rows < self.stated_row_count)
        limits = limit_sizes(self.row_lower, self.row_upper)
        return reach_of(rows, matrix.indices, values, limits, ranges, self.variable_count)

    @cached_property
    def natural_units(self) -> Floats:
        """1 for each column, or its reach if that is smaller."""
        return np.where(self.reach > 0, np.minimum(self.reach, 1.0), 1.0)

    @cached_property
    def arguments(self) -> Indices:
        """The columns that are arguments of terms."""
        terms = (*self.convex, *self.nonconvex)
        return np.unique(np.array([arg for term in terms for arg in term.args], np.intp))

    @cached_property
    def concave_curves(self) -> list[int]:
        """The numbers of the nonconvex terms that hold a column over a concave curve."""
        return [
            number
            for number, (function, _, args, sign) in enumerate(self.nonconvex)
            if isinstance(function, Univariate)
            and function.shape([(self.lower[args[0]], self.upper[args[0]])]).is_convex(-sign)
        ]

    @cached_property
    def has_only_concave_costs(self) -> bool:
        """Whether it has nonconvex terms, and each is a concave curve that only the cost uses."""
        if self.either_or or not 0 < len(self.concave_curves) == len(self.nonconvex):
            return False
        return bool(self.is_only_cost[[term.result for term in self.nonconvex]].all())

    @cached_property
    def is_only_cost(self) -> Flags:
        """For each column, whether it is in no row and is the argument of no term."""
        is_unused = np.bincount(self.matrix.indices, minlength=len(self.cost)) == 0
        is_unused[self.arguments] = False
        return is_unused

    def is_whole(self, x: Floats) -> bool:
        """Return whether the integer columns of x are whole, but for an LP's error."""
        values = x[self.integer]
        return bool((np.abs(values - values.round()) <= tolerances.INTEGRALITY).all())

    def within(self, lower: Floats, upper: Floats) -> Problem:
        """Return the problem on a smaller box."""
        return replace(self, lower=lower.copy(), upper=upper.copy(), first_reach=self.reach)

    def with_rows(self, rows: Indices) -> Problem:
        """Return the problem with only these rows, which must be in order."""
        places = np.flatnonzero(np.isin(rows, list(self.open_rows))).tolist()
        return replace(
            self,
            matrix=self.matrix[rows],
            row_lower=self.row_lower[rows],
            row_upper=self.row_upper[rows],
            exact_rows=int((rows >= self.stated_row_count).sum()),
            first_reach=self.reach,
            open_rows={place: self.open_rows[rows.item(place)] for place in places},
        )

    def part(self, rows: Indices, columns: Indices) -> Problem:
        """Return these rows on these columns, with the terms that lie within them.

        Both are in order, and the rows have no other columns. It is for problems without jumps.
        """
        whole, places = self.with_rows(rows), np.full(len(self.cost), -1)
        places[columns] = np.arange(len(columns))
        entries = whole.matrix.data, places[whole.matrix.indices], whole.matrix.indptr

        def inside(terms: tuple[Term, ...]) -> tuple[Term, ...]:
            moved = (
                Term(function, places.item(result), tuple(places[[*args]].tolist()), sign)
                for function, result, args, sign in terms
            )
            return tuple(term for term in moved if min(term.result, *term.args) >= 0)

        groups = (tuple(places[[*group]].tolist()) for group in self.either_or)
        return replace(
            whole,
            cost=self.cost[columns],
            matrix=csr_array(entries, shape=(len(rows), len(columns))),
            lower=self.lower[columns],
            upper=self.upper[columns],
            integer=self.integer[columns],
            variable_count=int(columns.searchsorted(self.variable_count)),
            nodes=self.nodes[columns],
            convex=inside(self.convex),
            nonconvex=inside(self.nonconvex),
            either_or=tuple(group for group in groups if min(group) >= 0),
            first_reach=self.reach[columns],
        )

    @property
    def stated_row_count(self) -> int:
        return len(self.row_lower) - self.exact_rows


@dataclass(frozen=True)
class StandardProblem:
    """Problem (P): minimise the region's cost with `phi(x[forms]) <= level`, or minimise phi.

    The region D has only convex terms. A convex component of g is a column that those terms
    bound from below, so g is a projection.
    """

    region: Problem
    forms: Indices
    # The cone K: where phi does not decrease.
    monotone: Flags
    # It is quasiconcave, takes one point in each row, and is -inf outside its domain.
    phi: Callable[[Floats], Floats]
    # None if phi is the objective.
    level: float | None
    # The size of the row, which the tolerance on `level` is relative to.
    level_size: float
    # (normals, offsets): inequalities that hold on g(D) and keep a point in the domain of phi.
    domain: tuple[Floats, Floats]
    # Whether phi is a sum with a linear cost in it, and the form that is only that cost, if any.
    has_linear_part: bool = False
    cost_axis: int | None = None
    # If phi is a sum of concave functions of single forms: those, for an array with a row a form.
    parts: Callable[[Floats], Floats] | None = None
    # Whether phi stands for several rows.
    merges_rows: bool = False
    # How many points are worth one call of phi: 1 where each is a call of the user's own code.
    points_per_call: int = 256
    # What the quasiconcavity of phi rests on.
    origin: BoundOrigin = BoundOrigin.CHECKED


class Candidate(NamedTuple):
    """A point of the model, its objective, and its largest violation relative to a row's size."""

    point: Floats
    objective: float
    violation: float
    # The violation where large summands that cancel add far less to a row's size.
    strict_violation: float
    # The violation of the linear rows alone.
    linear_violation: float


class Budget(NamedTuple):
    """A row `spending <= limit` that holds all the nonconvexity, under a linear objective."""

    limit: float
    # Given a limit on the objective, returns the model that minimises the spending within it.
    exchanged: Callable[[float], Structure]
    # Returns the model without the row.
    relaxed: Callable[[], Structure]
    # A bound on the objective from those of the variables.
    least: float
    # By how much a point may overspend. Bounds cover only the points that do not.
    slack: float = 0.0
    # The objective and the spending of the point that spends least, if that is known.
    cheapest: tuple[float, float] | None = None


@dataclass(frozen=True)
class Structure:
    """Both views of one model, each replaced by the reason where the model has no such view."""

    lifted: Problem | InapplicableError
    standard: StandardProblem | InapplicableError
    # Completes values of the model's variables and measures them on the model as it was written.
    judge: Callable[[Floats], Candidate]
    # Returns the integer variables that alone leave a function without a value at a point.
    undefined_by: Callable[[Floats], Indices]
    # Returns by how much the linear rows may disagree, relative to their size, from a point.
    inconsistency: Callable[[Floats], float]
    # Given a point and the search's `Context`, returns the nearest that meets the linear rows.
    repair: Callable[[Floats, Any], Floats | None]
    # Proves that the objective falls without limit from a feasible point along a direction.
    is_unbounded_along: Callable[[Floats, Floats], bool]
    # Closes open ends of the variables' bounds, in place, for the points under a cutoff.
    confine: Callable[[Floats, Floats, float], None]
    variable_count: int
    rank: int
    # How far the objective may lie below that of the views, through noise dropped in detection.
    objective_noise: float = 0.0
    # How much wider the rows of the views are than the model's, relative to their size.
    widening: float = 0.0
    # The variables' own values, with NaN for none. They need not be feasible.
    guess: Floats | None = None
    budget: Budget | None = None
