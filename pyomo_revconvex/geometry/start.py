"""Simple polyhedra that the on-line enumeration can start from."""

from typing import NamedTuple

import numpy as np

from pyomo_revconvex import tolerances
from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.geometry.generators import Generators
from pyomo_revconvex.geometry.ridges import RowSets


class Start(NamedTuple):
    """Generators, each with the numbers of the k rows that it lies on. Row 0 is at infinity."""

    generators: Generators
    bases: RowSets


def homogeneous_rows(normals: Floats, offsets: Floats) -> Floats:
    """The row that every ray lies on, followed by those of `normals @ y <= offsets`."""
    rows = np.zeros((len(normals) + 1, normals.shape[1] + 1))
    rows[0, -1] = -1.0
    rows[1:, :-1], rows[1:, -1] = normals, -offsets
    return rows


def orthant(corner: Floats) -> Start:
    """The cone `y >= corner`, whose rows come first."""
    points = np.vstack((corner, np.eye(len(corner))))
    return _cone(points, np.abs(points), list(range(len(corner))))


def simplicial_cone(normals: Floats, offsets: Floats) -> Start:
    """The cone of k of these inequalities, chosen to be far from parallel."""
    lengths = np.linalg.norm(normals, axis=1)
    lengths[lengths == 0] = 1.0
    unit_normals = normals / lengths[:, None]
    chosen = _independent_rows(unit_normals)
    matrix = unit_normals[chosen]
    targets = np.column_stack(((offsets / lengths)[chosen], -np.eye(len(chosen))))
    points = np.linalg.solve(matrix, targets)
    points += np.linalg.solve(matrix, targets - matrix @ points)
    sizes = np.abs(points).max(axis=0)
    points[np.abs(points) < tolerances.STRUCTURAL_ZERO * sizes] = 0.0
    term_sizes = np.abs(points[:, 1:]) @ np.abs(matrix) @ np.abs(points)
    return _cone(points.T, np.minimum(term_sizes, sizes).T, chosen)


def _cone(apex_and_rays: Floats, magnitudes: Floats, inequalities: list[int]) -> Start:
    count = len(apex_and_rays)
    is_vertex = np.eye(count, 1)
    rows = np.array([-1, *inequalities], dtype=np.int32) + 1
    all_but_one = np.nonzero(~np.eye(count, dtype=bool))[1].reshape(count, count - 1)
    generators = Generators(
        np.hstack((apex_and_rays, is_vertex)), np.hstack((magnitudes, is_vertex))
    )
    return Start(generators, rows[all_but_one])


def _independent_rows(unit_normals: Floats) -> list[int]:
    remainders = unit_normals.copy()
    chosen = []
    for _ in range(unit_normals.shape[1]):
        lengths = np.linalg.norm(remainders, axis=1)
        if lengths.max(initial=0.0) < tolerances.DEPENDENT_FACETS:
            raise ValueError("The polyhedron is not pointed: its normals do not span the space.")
        chosen.append(int(lengths.argmax()))
        axis = remainders[chosen[-1]] / lengths[chosen[-1]]
        remainders -= np.outer(remainders @ axis, axis)
    return chosen
