"""The spaces into which the faces of a mesh divide all of space."""

from dataclasses import dataclass

import numpy as np

from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import face_parts, flat_pieces, label_groups
from qopt.geometry.repair.nesting import winding_number
from qopt.geometry.repair.skin import cavities

_PROBE = np.array([[0.31, 0.36]])


@dataclass(frozen=True, eq=False)
class Spaces:
    """They are numbered from 0, which is the outside."""

    beside: np.ndarray
    """(faces, 2) the space that each face's winding looks into, and the one behind it."""
    enclosed: np.ndarray
    """The same, but 0 on the outside of each set of faces that hang together."""
    depth: np.ndarray
    """(spaces,) how many such sets enclose each."""

    def inside(self, faces: np.ndarray) -> np.ndarray | None:
        """Mask of the spaces that some faces enclose by the even-odd rule, or None if they are no closed surface."""
        count, (front, back) = len(self.depth), self.beside.T
        # Each space stands twice, as outside and as inside, and a masked face leads from the one to the other.
        links = np.column_stack([front, back + count * faces])
        group = label_groups(2 * count, np.vstack([links, (links + count) % (2 * count)]))
        return None if group[0] == group[count] else np.asarray(group[count:] == group[0])


def winding_at(walls: np.ndarray, signs: np.ndarray, point: np.ndarray) -> float:
    """How often triangles (n, 3, 3) wrap a point."""
    is_near = (walls.min(axis=(0, 1)) <= point).all() and (point <= walls.max(axis=(0, 1))).all()
    return winding_number(walls - point, signs) if is_near else 0.0


def spaces_of(mesh: Mesh) -> Spaces:
    enclosed, part = cavities(mesh), face_parts(mesh)
    count, probes = enclosed.max() + 1, mesh.select(np.unique(part, return_index=True)[1]).points(_PROBE)[:, 0]
    owner, holds = np.zeros(count, int), np.zeros((len(probes), count), bool)
    for space in range(1, count):
        outward = (enclosed == space) @ [-1, 1]
        owner[space] = part[outward != 0][0]
        pieces = flat_pieces(mesh.select(outward != 0), 6)
        walls, signs = pieces.reshape(-1, 3, 3), outward[outward != 0].repeat(pieces.shape[1])
        holds[:, space] = [i != owner[space] and winding_at(walls, signs, at) > 0.5 for i, at in enumerate(probes)]
    depth = np.r_[0, 1 + holds.sum(axis=1)[owner[1:]]]
    innermost = (holds * depth).argmax(axis=1)
    return Spaces(np.where(enclosed > 0, enclosed, innermost[part, None]), enclosed, depth)
