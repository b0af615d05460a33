"""Interval arithmetic on a formula, for many cells of its variable at once.

Sizes are kept as logarithms, and a sum is divided by its largest term. So nothing overflows, and
the term that leads far out, or near zero, decides the sign there in one step.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Flags, Floats
from pyomo_revconvex.functions.elementary import BY_UFUNC, Elementary, Periodic
from pyomo_revconvex.functions.formula import Atom, Formula


class CellBounds(NamedTuple):
    """For each cell: the values' two ends, those of the logarithm of their size, and their sign.

    A sign of 1 allows zero, as does -1; 0 is for a sign that is not known.
    """

    values: Floats
    logs: Floats
    signs: Floats


class Cells:
    """Bounds formulas on cells, and clears `is_smooth` where an atom may be singular."""

    def __init__(self, ends: Floats) -> None:
        self._known: dict[Atom, CellBounds] = {Atom(): _of_values(ends)}
        self._count = ends.shape[1]
        self.is_smooth: Flags = np.ones(self._count, bool)

    def bounds(self, formula: Formula) -> CellBounds:
        atoms = list(dict.fromkeys(atom for powers in formula.terms for atom, _ in powers))
        if not atoms:
            return _of_values(np.full((2, self._count), sum(formula.terms.values())))
        if formula.terms == {frozenset([(atoms[0], 1.0)]): 1.0}:
            return self._atom(atoms[0])
        table = [dict(powers) for powers in formula.terms]
        exponents = np.array([[powers.get(atom, 0.0) for atom in atoms] for powers in table])
        weights, found = np.array([*formula.terms.values()]), [*map(self._atom, atoms)]
        logs, signs = (
            np.array([each.logs for each in found]),
            np.array([each.signs for each in found]),
        )
        needs_sign, needs_size = (exponents % 1 != 0).any(axis=0), (exponents < 0).any(axis=0)
        self.is_smooth &= (logs[needs_sign | needs_size, 0] > -np.inf).all(axis=0)
        self.is_smooth &= (signs[needs_sign] > 0).all(axis=0)
        odd = (exponents % 2 == 1)[:, :, None]
        term_signs = np.sign(weights)[:, None] * np.where(odd, signs, 1.0).prod(axis=1)
        sizes = np.log(np.abs(weights))[:, None]
        whole = _log_product(sizes, exponents[:, :, None], logs)
        leader = np.nan_to_num(whole[0], nan=-np.inf).argmax(axis=0)
        # A term that may vanish cannot be divided by.
        can_divide = np.isfinite(whole[:, leader, np.arange(self._count)]).all(axis=0)
        shared, scale = exponents[leader].T * can_divide, sizes[leader].T * can_divide
        least, most = _sizes(_log_product(sizes - scale, exponents[:, :, None] - shared, logs))
        low = np.where(term_signs > 0, least, -most).sum(axis=0)
        high = np.where(term_signs < 0, -least, most).sum(axis=0)
        ratio, factor = (
            _of_values(np.array([low, high])),
            _log_product(scale, shared[None], logs)[:, 0],
        )
        logs = _cleaned(ratio.logs + factor)
        least, most = _sizes(logs)
        low = np.where(ratio.signs > 0, least, -np.exp(np.log(-low) + factor[1]))
        high = np.where(ratio.signs < 0, -least, np.exp(np.log(high) + factor[1]))
        return CellBounds(
            _cleaned(
                np.array([np.minimum(low, tolerances.VAST), np.maximum(high, -tolerances.VAST)])
            ),
            logs,
            ratio.signs,
        )

    def _atom(self, atom: Atom) -> CellBounds:
        if atom not in self._known:
            assert atom.argument is not None
            self._known[atom] = self._applied(atom.ufunc, self.bounds(atom.argument))
        return self._known[atom]

    def _applied(self, ufunc: np.ufunc | None, inner: CellBounds) -> CellBounds:
        if ufunc is None:
            return inner
        if ufunc is np.exp:
            return CellBounds(np.array(_sizes(inner.values)), inner.values, np.ones(self._count))
        if ufunc is np.log:
            self.is_smooth &= (inner.signs > 0) & (inner.logs[0] > -np.inf)
            return _of_values(inner.logs)
        return self._elementary(BY_UFUNC[ufunc], inner.values)

    def _elementary(self, function: Elementary, ends: Floats) -> CellBounds:
        first, last = function.domain
        self.is_smooth &= ((ends[0] > first) | (first == -np.inf)) & (
            (ends[1] < last) | (last == np.inf)
        )
        places = [*np.clip(ends, first, last)]
        for point in function.turning_points:
            if isinstance(function, Periodic):
                after = point + np.pi * np.ceil((ends[0] - point) / np.pi)
                places += [np.clip(after, *ends), np.clip(after + np.pi, *ends)]
            else:
                places.append(np.clip(point, *ends))
        values = function.value(np.array(places))
        values = np.array([values.min(axis=0), values.max(axis=0)])
        if isinstance(function, Periodic):
            self.is_smooth &= np.abs(ends).max(axis=0) <= tolerances.FARTHEST_ANGLE
            for pole in function.poles:
                self.is_smooth &= np.equal(*np.floor((ends - pole) / np.pi))
        # An end that has overflowed on the inner side is only known to be large.
        values[0], values[1] = (
            np.minimum(values[0], tolerances.VAST),
            np.maximum(values[1], -tolerances.VAST),
        )
        return _of_values(values)


def _log_product(sizes: Floats, exponents: Floats, logs: Floats) -> Floats:
    """Return both ends of `sizes + exponents . logs` by term and cell, widened for rounding."""
    parts = np.where(exponents == 0, 0.0, exponents * logs.transpose(1, 0, 2)[:, None])
    parts = np.array([parts.min(axis=0), parts.max(axis=0)])
    rounding = tolerances.LAST_DIGITS * (1 + np.abs(sizes) + np.abs(parts).sum(axis=2))
    rounding[np.isinf(rounding)] = 0.0
    return _cleaned(sizes + parts.sum(axis=2) + rounding * np.array([-1, 1])[:, None, None])


def _sizes(logs: Floats) -> tuple[Floats, Floats]:
    """Return both ends from their logarithms; the upper stays positive, to keep its sign."""
    return np.exp(logs[0]), np.maximum(np.exp(logs[1]), tolerances.TINY)


def _cleaned(ends: Floats) -> Floats:
    """Return the ends, with one that is not a number taken as far out."""
    return np.array([np.fmax(ends[0], -np.inf), np.fmin(ends[1], np.inf)])


def _of_values(ends: Floats) -> CellBounds:
    low, high = ends = _cleaned(ends)
    sizes = np.array([np.maximum(np.maximum(low, -high), 0.0), np.maximum(-low, high)])
    return CellBounds(ends, np.log(sizes), np.where(low >= 0, 1.0, np.where(high <= 0, -1.0, 0.0)))
