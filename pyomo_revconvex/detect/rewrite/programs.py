"""A small, smooth part of the graph as a program of one form, or of the ratio of two."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import NamedTuple

from pyomo_revconvex import tolerances
from pyomo_revconvex.detect.graph import forms
from pyomo_revconvex.detect.graph.nodes import Call, Graph, Sum, bottom_up
from pyomo_revconvex.functions import (
    EVERYTHING,
    Addends,
    Applied,
    Elementary,
    Exp,
    Interval,
    Log,
    Norm,
    Program,
    Quotient,
    intervals,
)

_MOST_CALLS = 30
# Stands for the number 1, where forms are compared together with their constants.
_ONE = 2**62


class Reading(NamedTuple):
    """A sum as `program(args[0])`, or as `args[1] * program(args[0] / args[1])`."""

    program: Program
    args: tuple[int, ...]
    # What the ranges of its parts leave of the program's argument.
    domain: Interval


class Programs:
    """Finds programs. A node's *key* names the one form that it depends on, or else itself."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._keys: dict[int, Hashable] = {}
        # How many calls lie between a node and its form.
        self._calls: dict[int, int] = {}

    def key(self, node: int) -> Hashable:
        if node not in self._keys:
            for current in bottom_up([node], self._open_children):
                self._keys[current], self._calls[current] = self._key_and_calls(current)
        return self._keys[node]

    def has_form(self, node: int) -> bool:
        """Return whether a node is a smooth function of one form."""
        self.key(node)
        return self._calls[node] > 0

    def is_composite(self, node: int) -> bool:
        """Return whether a call of one form is more than a single function of it."""
        return self.has_form(node) and self._calls[node] + len([*self._graph.children(node)]) > 2

    def of_one_form(self, total: Sum) -> Reading:
        """Read a sum of calls that all have one key."""
        graph, writer = self._graph, _Writer(self._graph, total, self._calls)
        # A form that is under a logarithm or a root has its singular point at exactly zero.
        base = max(writer.leaves, key=lambda leaf: writer.urgency.get(leaf, 0))
        unit = graph.as_sum(base)
        node = max(unit.terms, key=lambda node: abs(unit.terms[node]))
        lines = {}
        for leaf in writer.leaves:
            slope = (form := graph.as_sum(leaf)).terms[node] / unit.terms[node]
            shift = form.constant - slope * unit.constant
            for end in graph.range(base):
                # A factor that vanishes at an end must do so exactly, or a large weight shows it.
                if abs(slope * end + shift) < tolerances.CANCELLED * abs(shift):
                    shift = -slope * end
            lines[leaf] = slope, _unless_noise(shift, abs(form.constant))
        domain = _solved(lines, {leaf: graph.range(leaf) for leaf in lines})
        return Reading(writer.program(lines), (base,), domain)

    def of_two_forms(self, total: Sum) -> Reading | None:
        """Read a sum of calls that depend on two linear forms, and double when those do."""
        graph, calls = self._graph, {}
        for node in bottom_up(total.terms, self._nonlinear_children):
            call = graph.as_call(node)
            calls[node] = 0 if graph.is_affine(node) else 1
            if len(calls) > 2 * _MOST_CALLS or (call and not call.function.has_formula):
                return None
        writer = _Writer(graph, total, calls, keeps_constants=True)
        if _degree(writer.program(dict.fromkeys(writer.leaves, (1.0, 0.0)))) != 1:
            return None
        leaves = sorted(writer.leaves, key=lambda leaf: -writer.urgency.get(leaf, 0))
        # Where the divisor is zero there is no ratio, so the sum must have no value there either.
        lows = {leaf: graph.range(leaf)[0] for leaf in leaves}
        divisors = [n for n, low in lows.items() if low > 0 or (low == 0 and n in writer.divisors)]
        if not divisors:
            return None
        divisor = max(divisors, key=lambda n: (graph.range(n)[0] > 0, n in writer.divisors))
        leaves = [divisor, *(leaf for leaf in leaves if leaf != divisor)]
        sums = [Sum({**each.terms, _ONE: each.constant}) for each in map(graph.as_sum, leaves)]
        basis, weights, _ = forms.independent(sums)
        if len(basis) != 2 or basis[0]:
            return None
        lines = {leaf: (a, b) for leaf, (b, a) in zip(leaves, weights.tolist(), strict=True)}
        signs = {leaf: intervals.multiply(graph.range(leaf), (0.0, math.inf)) for leaf in leaves}
        args = leaves[basis[1]], divisor
        domain = intervals.intersect(_solved(lines, signs), Quotient().range(graph.box(args)))
        return Reading(writer.program(lines), args, domain)

    def _nonlinear_children(self, node: int) -> list[int]:
        return [] if self._graph.is_affine(node) else list(self._graph.children(node))

    def _open_children(self, node: int) -> list[int]:
        return [n for n in self._nonlinear_children(node) if n < 0 and n not in self._keys]

    def _key_and_calls(self, node: int) -> tuple[Hashable, int]:
        graph = self._graph
        own, content = _direction(graph.as_sum(node)), graph.nodes.get(node)
        if content is None or graph.is_affine(node):
            return own, 0
        if isinstance(content, Call):
            if not content.function.has_formula:
                return own, 0
            keys, calls = set(), 1
            parts = [arg for arg in content.args if graph.as_sum(arg).terms]
        else:
            parts = [term for term in content.terms if term < 0 and self._calls[term]]
            rest = Sum({term: a for term, a in content.terms.items() if term not in parts})
            keys, calls = {_direction(rest)} if rest.terms else set(), 0
        keys |= set(map(self.key, parts))
        calls += sum(self._calls[part] for part in parts)
        return (keys.pop(), calls) if len(keys) == 1 and calls <= _MOST_CALLS else (own, 0)


class _Writer:
    """Writes the nodes with calls as steps. The others are `leaves`, and lines in the argument."""

    def __init__(
        self, graph: Graph, total: Sum, calls: dict[int, int], *, keeps_constants: bool = False
    ) -> None:
        def inner(nodes: list[int]) -> list[int]:
            return [node for node in nodes if calls.get(node)]

        def gathered(total: Sum) -> Sum:
            rest = {node: a for node, a in total.terms.items() if not calls.get(node)}
            terms = {node: a for node, a in total.terms.items() if node not in rest}
            if not rest:
                return total
            if keeps_constants:
                return Sum({**terms, graph.node(Sum(rest, total.constant)): 1.0})
            return Sum({**terms, graph.node(Sum(rest)): 1.0}, total.constant)

        self._graph = graph
        self._contents: dict[int | None, Sum | Call] = {}
        self.urgency: dict[int, int] = {}
        self.divisors: set[int] = set()
        for node in bottom_up(inner([*total.terms]), lambda n: inner([*graph.children(n)])):
            content = graph.nodes[node]
            self._contents[node] = content if isinstance(content, Call) else gathered(content)
            if isinstance(content, Call):
                self._note(content)
        self._contents[None] = gathered(total)
        used = (
            n
            for each in self._contents.values()
            for n in (each[1] if isinstance(each, Call) else each[0])
        )
        self._outer = [node for node in dict.fromkeys(used) if node not in self._contents]
        self.leaves = [node for node in self._outer if graph.as_sum(node).terms]

    def _note(self, call: Call) -> None:
        function = call.function
        # The form with the highest urgency becomes the program's argument, and is not rounded.
        is_transcendental = isinstance(function, Exp | Elementary)
        urgency = 2 if function.domain != EVERYTHING else 1 if is_transcendental else 0
        for arg in call.args:
            self.urgency[arg] = max(self.urgency.get(arg, 0), urgency)
        pairs = zip(call.args, function.exponents, strict=False)
        self.divisors.update(arg for arg, a in pairs if a < 0)
        if function.excludes_zero:
            self.divisors.add(call.args[-1])

    def program(self, lines: dict[int, tuple[float, float]]) -> Program:
        steps: list[Applied | Addends] = []
        numbers: dict[int | None, int] = {}
        for node in self._outer:
            slope, shift = lines.get(node, (0.0, self._graph.as_sum(node).constant))
            if (slope, shift) != (1, 0):
                steps.append(Addends(shift, ((slope, 0),) if slope else ()))
            numbers[node] = 0 if (slope, shift) == (1, 0) else len(steps)
        for key, content in self._contents.items():
            if isinstance(content, Call):
                steps.append(Applied(content.function, tuple(numbers[arg] for arg in content.args)))
            else:
                weights = tuple((a, numbers[node]) for node, a in content.terms.items())
                steps.append(Addends(content.constant, weights))
            numbers[key] = len(steps)
        return tuple(steps)


def _unless_noise(value: float, size: float) -> float:
    return 0.0 if abs(value) <= tolerances.CANCELLED * size else value


def _direction(total: Sum) -> Hashable:
    """Return what parallel sums have in common."""
    if not total.terms:
        return None
    return frozenset((n, float(f"{a:.13g}")) for n, a in forms.normalized(total)[1].terms.items())


def _solved(lines: dict[int, tuple[float, float]], ranges: dict[int, Interval]) -> Interval:
    """Return the arguments at which each line is within its range."""
    domain = EVERYTHING
    for leaf, (slope, shift) in lines.items():
        if slope:
            low, high = ranges[leaf]
            # An end must not move inward by rounding, as the optimum may lie right on it.
            if (slope, shift) != (1, 0):
                low -= shift + tolerances.LAST_DIGITS * (abs(shift) + abs(low))
                high -= shift - tolerances.LAST_DIGITS * (abs(shift) + abs(high))
            domain = intervals.intersect(domain, intervals.scale((low, high), 1 / slope))
    return domain


def _degree(program: Program) -> float | None:
    """Return d if the result grows by `t**d` when each use of the argument grows by t.

    A logarithm has degree 0, but gains a *shift* times `log(t)`. Those must cancel in a sum.
    """
    degrees, shifts = [1.0], [0.0]
    for step in program:
        shift, args = 0.0, step.args if isinstance(step, Applied) else [n for _, n in step.weights]
        own = [degrees[arg] for arg in args]
        if isinstance(step, Addends):
            own += [0.0] if step.constant or not own else []
            parts = [a * shifts[arg] for a, arg in step.weights]
            shift = _unless_noise(sum(parts), sum(map(abs, parts)))
            degree = own[0] if len(set(own)) == 1 else math.nan
        elif any(shifts[arg] for arg in args):
            degree = math.nan
        elif exponents := step.function.exponents:
            degree = round(sum(a * each for a, each in zip(exponents, own, strict=True)), 12)
        elif isinstance(step.function, Log):
            degree, shift = 0.0, own[0]
        else:
            is_kept = len(set(own)) == 1 and (isinstance(step.function, Norm) or not own[0])
            degree = own[0] if is_kept else math.nan
        if math.isnan(degree):
            return None
        degrees.append(degree)
        shifts.append(shift)
    return None if shifts[-1] else degrees[-1]
