"""The holes in a surface: the loops of its open edges, and the fans of triangles that would close them."""

from typing import NamedTuple

import numpy as np

from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import face_areas, label_groups
from qopt.geometry.sides import rim_sides


class Holes(NamedTuple):
    middles: np.ndarray
    """(holes, 3) the mean of the nodes round each hole."""
    fans: Mesh
    """A triangle from each open side to the middle of its hole. The middles follow the nodes of the mesh."""
    hole: np.ndarray
    """(sides,) the hole of each open side."""
    face: np.ndarray
    """(sides,) the face that it belongs to."""

    @property
    def spans(self) -> np.ndarray:
        """(sides,) the area of each triangle of the fans."""
        return face_areas(self.fans)


def holes_in(mesh: Mesh, among: np.ndarray | None = None) -> Holes:
    """The holes that the open sides of all faces, or of a mask of them, run round.

    Open sides that end on other faces, as those of a sheet between two bodies do, run round none.
    """
    face, side = np.nonzero(rim_sides(mesh) if among is None else rim_sides(mesh) & among[:, None])
    start, end = mesh.corners[face, side], mesh.corners[face, (side + 1) % 3]
    loop = label_groups(len(mesh.nodes), np.column_stack([start, end]))[start]
    is_loose_end = np.bincount(np.concatenate([start, end]), minlength=len(mesh.nodes)) % 2 == 1
    is_closed = ~np.isin(loop, loop[is_loose_end[start] | is_loose_end[end]])
    face, start, end, loop = face[is_closed], start[is_closed], end[is_closed], loop[is_closed]
    _, hole, sides = np.unique(loop, return_inverse=True, return_counts=True)
    middles = np.zeros((len(sides), 3))
    np.add.at(middles, hole, (mesh.nodes[start] + mesh.nodes[end]) / (2 * sides[hole, None]))
    fans = Mesh(np.vstack([mesh.nodes, middles]), np.column_stack([end, start, len(mesh.nodes) + hole]))
    return Holes(middles, fans, hole, face)
