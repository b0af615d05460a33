"""Enumerating a whole start polyhedron with cdd."""

import math

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.geometry.generators import Generators
from pyomo_revconvex.geometry.ridges import RidgeMatcher
from pyomo_revconvex.geometry.start import Start
from pyomo_revconvex.run import Clock

# cdd cannot be halted, so it gets only what it is sure to finish at once.
_MOST_GENERATORS = 1000


def enumerated_by_cdd(rows: Floats, clock: Clock) -> Start | None:
    """The generators of these homogeneous rows, if they are few, simple and verified complete.

    cdd takes anything below 1e-7 for zero and can drop vertices without saying so. Its answer is
    therefore used only if every edge from a generator that it lists leads to another.
    """
    count, dimension = len(rows), rows.shape[1] - 1
    upper_bound = 2 * math.comb(count - (dimension + 1) // 2, dimension // 2)
    if upper_bound > _MOST_GENERATORS:
        return None
    coordinates = _generators(rows)
    if set(coordinates[:, -1]) not in ({1.0}, {0.0, 1.0}):
        return None
    values, term_sizes = coordinates @ rows.T, np.abs(coordinates) @ np.abs(rows).T
    tight = np.abs(values) <= tolerances.INSIDE_A_CUT * term_sizes
    slack = values < -tolerances.OUTSIDE_A_CUT * term_sizes
    if not (tight | slack).all() or (tight.sum(axis=1) != dimension).any():
        return None
    bases = np.nonzero(tight)[1].astype(np.int32).reshape(-1, dimension)
    if len(np.unique(bases, axis=0)) < len(bases):
        return None
    if RidgeMatcher(clock).partners(bases, count) is None:
        return None
    magnitudes = np.abs(coordinates)
    magnitudes[:, :-1] = magnitudes[:, :-1].max(axis=1, keepdims=True)
    return Start(Generators(coordinates, magnitudes), bases)


def _generators(rows: Floats) -> Floats:
    """What cdd finds, in homogeneous coordinates; nothing if it fails or finds a line."""
    import cdd  # Most solves never need it.

    rows = rows[1:]
    lengths = np.linalg.norm(rows[:, :-1], axis=1, keepdims=True)
    scaled = rows / np.where(lengths > 0, lengths, 1.0)
    unit = float(np.abs(scaled[:, -1]).max()) or 1.0
    scaled[:, -1] /= unit
    matrix = cdd.matrix_from_array(
        np.roll(-scaled, 1, axis=1).tolist(), rep_type=cdd.RepType.INEQUALITY
    )
    try:
        found = cdd.copy_generators(cdd.polyhedron_from_matrix(matrix))
    except RuntimeError:
        return rows[:0]
    if found.lin_set or not found.array:
        return rows[:0]
    coordinates = np.roll(np.array(found.array, dtype=float), -1, axis=1)
    # cdd leaves rounding noise in place of zeros, even in the entry that marks a ray.
    sizes = np.abs(coordinates).max(axis=1, keepdims=True)
    coordinates[np.abs(coordinates) < tolerances.INSIDE_A_CUT * sizes] = 0.0
    coordinates[coordinates[:, -1] == 1, :-1] *= unit
    return coordinates
