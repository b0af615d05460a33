"""A polymatroid cut keeps every true point, and on a box the cuts make the convex envelope."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from pyomo_revconvex.algorithms.spatial.separators.polymatroid_cuts import PolymatroidSeparator
from pyomo_revconvex.core.context import Context
from pyomo_revconvex.core.solution import Solution, Verdict
from pyomo_revconvex.subsolvers.lifted_lp import LiftedLp
from support import search_of

# Concave for y >= 0, in either library: rising, falling, and with a peak.
CURVES = {
    "root": lambda y, _: y**0.5,
    "steep root": lambda y, _: y**0.2,
    "logarithm": lambda y, library: library.log(y + 1),
    "square": lambda y, _: -(y**2),
    "power": lambda y, _: -(y**1.5),
    "saturation": lambda y, library: -library.exp(-y / 1e3),
}


class Sum:
    """A concave cost of `size`, which equals a weighted sum on a box, or is at least that."""

    def __init__(self, rng, curve, scale, is_equal):
        count = rng.integers(3, 6)
        units = 10.0 ** rng.integers(-2, 3, count)
        self.weights = scale * rng.choice([-1, 1], count) * rng.uniform(0.5, 2, count) / units
        self.lower = units * rng.choice([0, 0, -1, 3.3], count)
        self.upper = self.lower + units * rng.uniform(1, 2, count)
        self.corners = np.array(list(product(*zip(self.lower, self.upper, strict=True))))
        sums = self.corners @ self.weights
        self.constant = scale * rng.choice([0, 0.7]) - sums.min()
        self.curve, model = CURVES[curve], pyo.ConcreteModel()
        model.x = pyo.Var(range(count), bounds=lambda _, n: (self.lower[n], self.upper[n]))
        model.size = pyo.Var(bounds=(sums.min() + self.constant, sums.max() + self.constant))
        spare = model.size - sum(a * model.x[n] for n, a in enumerate(self.weights.tolist()))
        model.row = pyo.Constraint(expr=(self.constant, spare, self.constant if is_equal else None))
        model.cost = pyo.Objective(expr=self.curve(model.size, pyo))
        self.problem = problem = search_of(model).structure.lifted
        (self.term,) = problem.nonconvex
        self.cuts, self.separator = [], PolymatroidSeparator(problem)
        self.lp = LiftedLp(problem, Context(), problem.lower, problem.upper, None)
        self.lp.add = self.cuts.extend
        self.lp.set_box(problem.lower, problem.upper)

    def sums(self, x):
        return np.maximum(x @ self.weights + self.constant, 0)

    def lifted(self, x, sizes):
        """Return the true points. The columns are the size, x, the result and maybe a form."""
        problem, (function, result, (arg,), _) = self.problem, self.term
        points = np.zeros((len(x), len(problem.cost)))
        points[:, : problem.variable_count] = np.column_stack([sizes, x])
        if arg:
            row = problem.matrix.toarray()[-1]
            points[:, arg] = (problem.row_upper[-1] - points @ row) / row[arg]
        points[:, result] = [function.value(y) for y in points[:, arg]]
        return points

    def separate(self, x):
        """Separate a point of the box with the least cost; return that point."""
        solution, (_, result, _, sign) = Solution(Verdict.OPTIMAL), self.term
        solution.x = self.lifted(x[None], self.sums(x[None]))[0]
        solution.x[result] = (self.problem.lower if sign > 0 else self.problem.upper)[result]
        self.separator.separate(solution, self.lp)
        return solution.x


SEEDS, NAMES = st.integers(0, 2**32), st.sampled_from(sorted(CURVES))


def lowest_on_cut(case, x):
    """Return the least cost that the cut at x allows there."""
    point, (cut,) = case.separate(x), case.cuts
    row = np.bincount(cut.columns, cut.values, len(point))
    point[case.term.result] += (cut.limit - row @ point) / row[case.term.result]
    return case.problem.cost @ point + case.problem.offset


def envelope_at(case, x, vertices):
    costs = case.curve(case.sums(vertices), np)
    least = linprog(costs, A_eq=np.vstack([vertices.T, np.ones(len(costs))]), b_eq=[*x, 1]).fun
    return pytest.approx(least, abs=1e-4 * np.ptp(costs))


def test_no_cut_takes_away_a_true_point_within_its_scope():
    checked = []

    @settings(max_examples=80)
    @given(SEEDS, NAMES, st.sampled_from([1e-3, 1.0, 1e3, 1e6]), st.booleans(), st.booleans())
    @np.errstate(all="ignore")
    def check(seed, curve, scale, is_equal, is_node):
        rng = np.random.default_rng(seed)
        case = Sum(rng, curve, min(scale, 1e3) if curve == "saturation" else scale, is_equal)
        lower, upper = case.problem.lower.copy(), case.problem.upper.copy()
        if is_node:
            ends = np.sort(rng.choice([0, 0.1, 0.3, 0.6, 0.9, 1], 2, replace=False))
            for column in (*case.term.args, 1):
                width = upper[column] - lower[column]
                lower[column], upper[column] = lower[column] + ends * width
            case.lp.set_box(lower, upper)
        inside = rng.uniform(case.lower, case.upper, (60, len(case.lower)))
        for x in inside[:4]:
            case.separate(x)
        on_faces = np.where(rng.random(inside.shape) < 0.7, rng.choice(case.corners, 60), inside)
        x = np.vstack([case.corners, inside, on_faces])
        sizes = case.sums(x)
        if not is_equal:
            spare = rng.uniform(sizes, np.maximum(sizes, sizes.max()))
            x, sizes = np.vstack([x, x]), np.append(sizes, spare)
        points = case.lifted(x, sizes)
        for cut in case.cuts:
            kept = points
            for column, low, high in cut.scope:
                kept = kept[(low <= kept[:, column]) & (kept[:, column] <= high)]
            terms = kept[:, cut.columns] * cut.values
            assert (terms.sum(axis=1) <= cut.limit + 1e-14 * np.abs(terms).sum(axis=1)).all()
            checked.append(len(kept))

    check()
    assert np.count_nonzero(checked) > 120


@settings(max_examples=30)
@given(SEEDS, NAMES)
@np.errstate(all="ignore")
def test_the_deepest_cut_on_a_box_is_the_envelope_of_its_corners(seed, curve):
    rng = np.random.default_rng(seed)
    case = Sum(rng, curve, 1.0, True)
    x = rng.uniform(case.lower, case.upper)
    assert lowest_on_cut(case, x) == envelope_at(case, x, case.corners)


@settings(max_examples=40)
@given(SEEDS, NAMES, st.booleans())
@np.errstate(all="ignore")
def test_within_a_range_of_the_sum_it_or_the_secant_is_the_envelope(seed, curve, has_floor):
    rng = np.random.default_rng(seed)
    case = Sum(rng, curve, 1.0, True)
    x, sums = rng.uniform(case.lower, case.upper), case.sums(case.corners)
    size = case.sums(x)
    # A summand that is larger than the range would be cut down to it, which is another box.
    least_top = min(sums.min() + np.abs(case.weights * (case.upper - case.lower)).max(), sums.max())
    ends = [rng.uniform(sums.min(), size) if has_floor else sums.min()]
    ends.append(rng.uniform(max(size, least_top), sums.max()))
    lower, upper = case.problem.lower.copy(), case.problem.upper.copy()
    (arg,) = case.term.args
    lower[arg], upper[arg] = np.sort(case.lifted(np.array([x, x]), ends)[:, arg])
    case.lp.set_box(lower, upper)
    vertices = [*case.corners]
    for corner, total in zip(case.corners, sums, strict=True):
        for end, (axis, weight) in product(ends, enumerate(case.weights)):
            vertices.append(corner + (end - total) / weight * np.eye(len(x))[axis])
    vertices = np.array(vertices)
    totals = vertices @ case.weights + case.constant
    is_inside = ((case.lower - 1e-9 <= vertices) & (vertices <= case.upper + 1e-9)).all(axis=1)
    is_inside &= (ends[0] - 1e-9 <= totals) & (totals <= ends[1] + 1e-9)
    secant = np.interp(size, ends, case.curve(np.array(ends), np))
    assert max(lowest_on_cut(case, x), secant) == envelope_at(case, x, vertices[is_inside])
