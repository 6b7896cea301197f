"""The border of a box on curved faces.

A cut joins two points of a plane by a line that is straight in its face, and so strays from the plane between them.
On a coarse sphere that changes the area of a cap by several percent.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qopt.geometry import element
from qopt.geometry.features import sharp_edges
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import extent
from qopt.geometry.sides import SIDES
from qopt.geometry.validity import unsound_faces

_IN_PLANE = 2e-4
"""The part of the extent within which the ends of an edge count as lying in a plane."""


class _Sides(NamedTuple):
    """The sides of faces that lie along the border, and the plane that each should follow."""

    face: np.ndarray
    side: np.ndarray
    axis: np.ndarray
    level: np.ndarray


def _sides_along(mesh: Mesh, border: np.ndarray, boxes: Sequence[np.ndarray]) -> _Sides:
    face, side = np.nonzero(border[mesh.edges.of_face])
    limits = np.hstack(boxes)
    ends = mesh.nodes[mesh.edges.ends[mesh.edges.of_face[face, side]]]
    distances = np.abs(ends[..., None] - limits).max(axis=1).reshape(len(face), limits.size)
    axis, end = np.divmod(distances.argmin(axis=1), limits.shape[1])
    found = distances.min(axis=1) <= _IN_PLANE * extent(mesh)
    return _Sides(face[found], side[found], axis[found], limits[axis, end][found])


def _step_to_plane(mesh: Mesh, sides: _Sides, uv: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Newton's step along the surface from a point of each face to its plane: in (u, v), and as a signed distance."""
    control, rows = mesh.nodes[mesh.faces[sides.face]], np.arange(len(uv))
    height = (element.shape_functions(mesh.degree, uv) * control[rows, :, sides.axis]).sum(axis=1) - sides.level
    tangents = element.shape_gradients(mesh.degree, uv) @ control
    rise = tangents[rows, :, sides.axis]
    uphill = np.linalg.solve(tangents @ tangents.swapaxes(1, 2), rise[..., None])[..., 0]
    # A face that nearly lies in the plane has no line in common with it.
    slope_squared = np.maximum((rise * uphill).sum(axis=1), 1e-2)
    return -(height / slope_squared)[:, None] * uphill, height / np.sqrt(slope_squared)


def bent_to_planes(mesh: Mesh, border: np.ndarray, boxes: Sequence[np.ndarray]) -> Mesh:
    """The same surface, with the masked edges bent so that their middles lie in the planes of the boxes (3, 2)."""
    if mesh.degree == 1 or not boxes:
        return mesh
    creases = sharp_edges(mesh) & (mesh.edges.valence > 1)  # To move one would change the shape.
    sides = _sides_along(mesh, border & ~creases, boxes)
    middles, shift = element.CORNERS[sides.side] + SIDES[sides.side] / 2, np.zeros((len(sides.face), 2))
    for _ in range(3):
        shift += _step_to_plane(mesh, sides, middles + shift)[0]
    lattice = element.lattice(mesh.degree)
    weights = element.shape_functions(1, lattice)
    bubbles = 4 * (weights * np.roll(weights, -1, axis=1)).T[sides.side]
    edge = mesh.edges.of_face[sides.face, sides.side]

    # A face that is too thin to take its bend holds back the edge, on both sides.
    share = np.ones(len(border))
    for _ in range(4):
        uv = np.tile(lattice, (len(mesh.faces), 1, 1))
        np.add.at(uv, sides.face, (share[edge, None] * bubbles)[..., None] * shift[:, None])
        moves = (uv != lattice).any(axis=-1)
        nodes = mesh.nodes.copy()
        nodes[mesh.faces[moves]] = (element.shape_functions(mesh.degree, uv) @ mesh.nodes[mesh.faces])[moves]
        bent = replace(mesh, nodes=nodes)
        before, after = (np.linalg.norm(each.normals(element.lattice(4)), axis=-1) for each in (mesh, bent))
        squeezed = unsound_faces(bent) | (after < 0.2 * before).any(axis=1)
        if not squeezed.any():
            return bent
        held = np.unique(mesh.edges.of_face[squeezed])
        share[held] = np.where(share[held] > 0.3, share[held] / 2, 0)
    return mesh


def misplaced_area(mesh: Mesh, border: np.ndarray, boxes: Sequence[np.ndarray]) -> float:
    """The area between the masked edges and the planes of the boxes that they stand for."""
    if mesh.degree == 1 or not boxes:
        return 0.0
    sides = _sides_along(mesh, border, boxes)
    start, along = element.CORNERS[sides.side], SIDES[sides.side]
    steps, weights = element.gauss(3)
    mean_offset = weights @ np.array([_step_to_plane(mesh, sides, start + t * along)[1] for t in steps])
    ends = mesh.nodes[mesh.edges.ends[mesh.edges.of_face[sides.face, sides.side]]]
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    return float(np.abs(mean_offset) @ lengths / 2)  # Each edge was met from both of its faces.
