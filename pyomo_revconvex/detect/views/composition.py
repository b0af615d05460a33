"""Splitting one nonconvex expression into phi(g(x)), with phi quasiconcave and g of few parts."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from math import inf, isfinite
from typing import NamedTuple

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Flags, Floats
from pyomo_revconvex.detect.graph import forms
from pyomo_revconvex.detect.graph.curvature import Curvature
from pyomo_revconvex.detect.graph.nodes import Call, Sum, bottom_up
from pyomo_revconvex.detect.views.phi import Addition, Application, Parts, Phi
from pyomo_revconvex.functions import Univariate
from pyomo_revconvex.functions.intervals import magnitude
from pyomo_revconvex.run import InapplicableError, TooManyFormsError

USE_BOXES = "use 'polyannex' or 'polyannex.boxes'"
# No polytope of a higher dimension can be enumerated.
MOST_COMPONENTS = 40


@contextmanager
def keeping_too_many_forms(first: InapplicableError) -> Iterator[None]:
    """Run a second attempt; if it fails too, do not lose what the first one has proved."""
    try:
        yield
    except InapplicableError:
        if isinstance(first, TooManyFormsError):
            raise first from None
        raise


class Composition(NamedTuple):
    """phi(g(x)). A `monotone` component is convex and phi rises with it; others are affine."""

    components: list[int]
    monotone: Flags
    phi: Phi
    domain: tuple[Floats, Floats]
    # The components that stand inside a function, and whether phi also adds one on.
    rank: int
    has_linear_part: bool
    cost_axis: int | None
    parts: Parts | None


def decompose(curvature: Curvature, total: Sum) -> Composition:
    """Raise InapplicableError unless the sum has the form."""
    return _Decomposer(curvature, total).composition()


class _Decomposer:
    """Finds phi and g. Phi rises with `sign * node`, and may rise or fall if the sign is 0."""

    def __init__(self, curvature: Curvature, total: Sum) -> None:
        self._curvature, self._graph = curvature, curvature.graph
        self._leaves: dict[int, set[int]] = defaultdict(set)
        self._inner: dict[int, Sum | Call] = {}
        self._signs: dict[int, int] = {}
        self._in_functions: set[int] = set()
        self._root = self._graph.node(total)
        pending, seen = [(self._root, 1, True, False)], set()
        while pending:
            visit = pending.pop()
            if visit not in seen:
                seen.add(visit)
                pending += reversed(self._visit(*visit))

    def _visit(
        self, node: int, sign: int, outermost: bool, inside: bool
    ) -> list[tuple[int, int, bool, bool]]:
        """Check that a node is concave, or quasiconcave if `outermost`; return its children."""
        graph = self._graph
        if graph.is_affine(node) or (sign and self._curvature.is_convex(node, sign)):
            self._leaves[node].add(sign)
            if inside:
                self._in_functions.add(node)
            if not graph.is_affine(node):
                self._fix_sign(node, sign)
            return []
        self._fix_sign(node, sign)
        content = graph.nodes[node]
        if isinstance(content, Sum):
            convex, others = self._curvature.split(content.times(sign))
            terms = others.times(sign).terms
            if convex.terms:
                terms[graph.node(Sum(convex.terms))] = sign
            self._inner[node] = Sum(terms, content.constant)
            alone = outermost and len(terms) == 1
            return [(child, sign if a > 0 else -sign, alone, inside) for child, a in terms.items()]
        shape = self._curvature.shape(node)
        if not (shape.is_quasiconvex(-sign) if outermost else shape.is_convex(-sign)):
            raise InapplicableError("it is not proved to be concave as it is used", USE_BOXES, node)
        self._inner[node] = content
        # A monotone function of a quasiconcave one is quasiconcave.
        passes = outermost and isinstance(content.function, Univariate)
        pairs = zip(content.args, shape.slopes, strict=True)
        return [(arg, sign * slope, passes, True) for arg, slope in pairs]

    def _fix_sign(self, node: int, sign: int) -> None:
        if not sign or self._signs.setdefault(node, sign) != sign:
            raise InapplicableError("it is nonlinear and pushed both ways", USE_BOXES, node)

    def composition(self) -> Composition:
        graph = self._graph
        if self._root in self._leaves:
            raise InapplicableError("it is convex but for rounding", USE_BOXES, self._root)
        # Arguments come first, so that it is the linear part that is expressed in them.
        leaves = sorted(
            self._leaves, key=lambda n: (not graph.is_affine(n), n not in self._in_functions)
        )
        affine = [node for node in leaves if graph.is_affine(node)]
        if len(leaves) > 25 * MOST_COMPONENTS:
            raise self._too_many(f"{len(leaves)} expressions, too many to find its forms among")
        basis, affine_weights, affine_shifts = forms.independent(
            [*map(graph.as_sum, affine)], well_conditioned=True
        )
        chosen = [affine[number] for number in basis] + leaves[len(affine) :]
        if not chosen:
            raise InapplicableError("it is constant", USE_BOXES, self._root)
        if len(chosen) > MOST_COMPONENTS:
            most = f"the methods for one such function take at most {MOST_COMPONENTS}"
            raise self._too_many(f"{len(chosen)} forms, and {most}")
        weights, shifts = np.zeros((len(leaves), len(chosen))), np.zeros(len(leaves))
        weights[: len(affine), : len(basis)], shifts[: len(affine)] = affine_weights, affine_shifts
        weights[len(affine) :, len(basis) :] = np.eye(len(leaves) - len(affine))
        rises = np.array([self._leaves[node] != {-1} for node in leaves])[:, None]
        falls = np.array([self._leaves[node] != {1} for node in leaves])[:, None]
        may_rise = ((weights > 0) & rises | (weights < 0) & falls).any(axis=0)
        may_fall = ((weights < 0) & rises | (weights > 0) & falls).any(axis=0)
        weights[:, ~may_rise] *= -1
        phi = self._phi(leaves, weights, shifts)
        rank = sum(node in self._in_functions for node in chosen)
        return Composition(
            [
                node if up else graph.negated(node)
                for node, up in zip(chosen, may_rise, strict=True)
            ],
            ~(may_rise & may_fall),
            phi,
            _domain(phi),
            rank,
            len(self._in_functions) < len(leaves),
            next((axis for axis, n in enumerate(chosen) if n not in self._in_functions), None),
            self._parts(leaves, chosen, weights, shifts),
        )

    def _too_many(self, parts: str) -> TooManyFormsError:
        is_linear = all(map(self._graph.is_affine, self._leaves))
        reason = f"it is quasiconcave, but has {parts}"
        return TooManyFormsError(reason, USE_BOXES, self._root, has_linear_forms=is_linear)

    def _parts(
        self, leaves: list[int], chosen: list[int], weights: Floats, shifts: Floats
    ) -> Parts | None:
        """Return phi as a sum over its components, if each function is of one of them alone."""
        total = self._inner[self._root]
        if not isinstance(total, Sum) or len(total.terms) < 2:
            return None
        slopes, constant, curves = np.zeros(len(chosen)), total.constant, []
        for node, weight in total.terms.items():
            call = self._inner.get(node)
            if call is None:
                slopes += weight * weights[leaves.index(node)]
                constant += weight * shifts[leaves.index(node)]
            elif isinstance(call, Call) and len(call.args) == 1 and call.args[0] in chosen:
                axis = chosen.index(call.args[0])
                curves.append(
                    (call.function, axis, weights[leaves.index(call.args[0]), axis], weight)
                )
            else:
                return None
        return Parts(slopes, constant, curves)

    def _phi(self, leaves: list[int], weights: Floats, shifts: Floats) -> Phi:
        def children(node: int) -> list[int]:
            content = self._inner[node]
            args = content.args if isinstance(content, Call) else content.terms
            return [arg for arg in args if arg in self._inner]

        depths: dict[int, int] = {}
        batches: dict[tuple[int, object, int], list[int]] = defaultdict(list)
        for node in bottom_up([self._root], children):
            depths[node] = 1 + max((depths[child] for child in children(node)), default=0)
            content = self._inner[node]
            kind = (content.function, len(content.args)) if isinstance(content, Call) else (node, 0)
            batches[depths[node], kind[0], kind[1]].append(node)
        in_turn = [batches[key] for key in sorted(batches, key=lambda key: key[0])]
        numbers = {node: number for number, node in enumerate(chain(leaves, *in_turn))}
        return Phi(weights, shifts, [self._step(nodes, numbers) for nodes in in_turn], len(numbers))

    def _step(self, nodes: list[int], numbers: dict[int, int]) -> Addition | Application:
        first = self._inner[nodes[0]]
        if isinstance(first, Sum):
            weights = {numbers[node]: weight for node, weight in first.terms.items()}
            return Addition(numbers[nodes[0]], weights, first.constant)
        table = [[numbers[arg] for arg in self._graph.children(node)] for node in nodes]
        ends = np.array([self._ends(node, first) for node in nodes]).T
        results = [numbers[node] for node in nodes]
        return Application(first.function, results, np.array(table).T, ends)

    def _ends(self, node: int, like: Call) -> list[tuple[float, float, float, float]]:
        box = self._graph.box(self._graph.children(node))
        slopes = self._curvature.shape(node).slopes
        ends = []
        for interval, (low, high), slope in zip(box, like.function.widen(box), slopes, strict=True):
            size = magnitude(interval)
            slack = tolerances.DOMAIN_SLACK * min(size, 1.0) + (
                tolerances.CANCELLED * size if isfinite(size) else 0.0
            )
            direction = self._signs[node] * slope
            floor = -inf if direction < 0 else low - slack
            ends.append((low, high, floor, inf if direction > 0 else high + slack))
        return ends


def _domain(phi: Phi) -> tuple[Floats, Floats]:
    """Return the inequalities on g that keep the affine arguments where phi is finite."""
    normals, offsets = [], []
    for step in phi.steps:
        if isinstance(step, Application):
            for side, ends, outer in ((-1, step.lower, step.floor), (1, step.upper, step.ceiling)):
                limited = (step.args < len(phi.shifts)) & np.isfinite(outer[..., 0])
                leaves = step.args[limited]
                normals += list(side * phi.weights[leaves])
                offsets += list(side * (ends[..., 0][limited] - phi.shifts[leaves]))
    return np.array(normals).reshape(len(offsets), phi.weights.shape[1]), np.array(offsets)
