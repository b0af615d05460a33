"""The vertices and rays that the on-line enumeration starts from, listed by cdd and verified.

cdd is Fukuda's implementation of the double description method. In floating point it takes
anything below 1e-7 for zero, and can drop vertices without saying so. Its answer is therefore
refined on the unscaled rows, and used only if every edge from a listed generator leads to another.

References
----------
T. S. Motzkin, H. Raiffa, G. L. Thompson and R. M. Thrall, The double description method (1953).
K. Fukuda and A. Prodon, Double description method revisited (1996).
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.geometry.generators import Generators
from pyomo_revconvex.geometry.ridges import RowSets, ridge_partners
from pyomo_revconvex.run import Clock, Status, Stop

# cdd cannot be interrupted, so it gets no polyhedron that could have more generators than this.
_MOST_GENERATORS = 1000


class Start(NamedTuple):
    """Generators, the k rows that each lies on, and the rows that are still to be imposed."""

    generators: Generators
    bases: RowSets
    remaining_rows: list[int]


def homogeneous_rows(normals: Floats, offsets: Floats) -> Floats:
    """Return the row at infinity, which every ray lies on, and then `normals @ y <= offsets`."""
    rows = np.zeros((len(normals) + 1, normals.shape[1] + 1))
    rows[0, -1] = -1.0
    rows[1:, :-1], rows[1:, -1] = normals, -offsets
    return rows


def start_of(rows: Floats, clock: Clock) -> Start:
    """Enumerate the whole polyhedron or, failing that, the cone of k independent rows."""
    import cdd  # Most solves never need it.

    count, dimension = len(rows), rows.shape[1] - 1
    lengths = np.linalg.norm(rows[:, :-1], axis=1, keepdims=True)
    rows = rows / np.where(lengths > 0, lengths, 1.0)
    independent, _, rank = cdd.matrix_rank(cdd.matrix_from_array(rows[:, :-1].tolist()))
    if rank < dimension:
        raise ValueError("The polyhedron is not pointed: its normals do not span the space.")
    # McMullen's upper bound theorem limits the number of generators.
    is_small = 2 * math.comb(count - (dimension + 1) // 2, dimension // 2) <= _MOST_GENERATORS
    if is_small and (whole := _enumerated(rows, clock)):
        return whole
    chosen = np.array([0, *sorted(independent)], dtype=np.int32)
    if cone := _enumerated(rows[chosen], clock):
        remaining = [row for row in range(1, count) if row not in independent]
        return Start(cone.generators, chosen[cone.bases], remaining)
    raise Stop(Status.NUMERICAL_TROUBLE, "The vertices of a start polyhedron cannot be verified.")


def _enumerated(rows: Floats, clock: Clock) -> Start | None:
    """Return cdd's generators for rows with unit normals, if they prove simple and complete."""
    import cdd

    count, dimension = len(rows), rows.shape[1] - 1
    # cdd wants the offset first, and its test for zero is absolute, so offsets are scaled to 1.
    unit = float(np.abs(rows[1:, -1]).max()) or 1.0
    scaled = np.roll(-rows, 1, axis=1)
    scaled[1:, 0] /= unit
    if count == dimension + 1:
        # A cone has the same rays wherever its apex is, and the refinement puts the apex back.
        scaled[1:, 0] = 0.0
    matrix = cdd.matrix_from_array(scaled.tolist(), rep_type=cdd.RepType.INEQUALITY)
    try:
        found = cdd.polyhedron_from_matrix(matrix)
        # cdd appends a row at infinity of its own, which repeats row 0.
        incidence = [tight - {count} for tight in cdd.copy_incidence(found)]
        # Redundant rows make a vertex degenerate, so they are left to the on-line update.
        is_degenerate = any(len(tight) > dimension for tight in incidence)
        redundant = cdd.redundant_rows(matrix) - {0} if is_degenerate else set()
    except RuntimeError:
        return None
    if {len(tight - redundant) for tight in incidence} != {dimension}:
        return None
    bases = np.array([sorted(tight - redundant) for tight in incidence], dtype=np.int32)
    if not bases[:, 0].any() or len(np.unique(bases, axis=0)) < len(bases):
        return None
    coordinates = np.roll(np.array(cdd.copy_generators(found).array), -1, axis=1)
    coordinates[:, -1] = bases[:, 0] > 0
    coordinates[bases[:, 0] > 0, :-1] *= unit
    try:
        generators = _refined(coordinates, rows[bases])
    except np.linalg.LinAlgError:
        return None

    values, term_sizes = generators.coordinates @ rows.T, generators.magnitudes @ np.abs(rows).T
    is_right = values < -tolerances.OUTSIDE_A_CUT * term_sizes
    is_tight = np.abs(values) <= tolerances.INSIDE_A_CUT * term_sizes
    np.put_along_axis(is_right, bases, np.take_along_axis(is_tight, bases, axis=1), axis=1)
    is_right[:, list(redundant)] = True
    if not is_right.all() or ridge_partners(bases, count, clock) is None:
        return None
    return Start(generators, bases, sorted(redundant))


def _refined(coordinates: Floats, tight_rows: Floats) -> Generators:
    """Make short coordinates accurate beside long ones, by iterative refinement on each basis."""
    points, is_ray = coordinates[:, :-1], coordinates[:, -1] == 0
    points[is_ray] /= np.abs(points[is_ray]).max(axis=1, keepdims=True)
    # The row at infinity has no normal, so a ray's own direction stands in and fixes its length.
    matrices = tight_rows[:, :, :-1].copy()
    matrices[is_ray, 0] = points[is_ray]
    inverses = np.linalg.inv(matrices)
    for _ in range(2):
        points -= (inverses @ (tight_rows @ coordinates[:, :, None]))[:, :, 0]
    sizes = np.abs(points).max(axis=1, keepdims=True)
    points[np.abs(points) < tolerances.STRUCTURAL_ZERO * sizes] = 0.0
    term_sizes = (np.abs(inverses) @ (np.abs(matrices) @ np.abs(points)[:, :, None]))[:, :, 0]
    return Generators(coordinates, np.column_stack((np.minimum(term_sizes, sizes), ~is_ray)))
