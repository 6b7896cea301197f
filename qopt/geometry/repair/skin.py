"""Which faces can be seen from outside, and from which side.

Every face has a front and a back. Those that look into the same wedge at an edge are linked, which
groups them into shells. Of the shells of a connected part, only the outer one has a positive volume.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from qopt.geometry import element
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import face_parts, label_groups
from qopt.geometry.repair.nesting import nested_parts
from qopt.geometry.sides import rim_sides
from qopt.geometry.vectors import dot, unit


@dataclass(frozen=True, eq=False)
class Skin:
    """The faces that border the exterior. Those with side 0 that are not sheets are interior."""

    side: np.ndarray
    """(faces,) +1 on the skin of a volume and wound outward, -1 if wound inward, otherwise 0."""
    sheet: np.ndarray
    """(faces,) whether the exterior lies on both sides."""

    @property
    def closed(self) -> bool:
        """Whether everything that can be seen from outside bounds a volume."""
        return not self.sheet.any()


@lru_cache(maxsize=4)
def outer_skin(mesh: Mesh) -> Skin:
    """Classify the faces as skin, open sheet or interior, whatever their winding."""
    if not len(mesh.faces):
        return Skin(np.zeros(0, dtype=np.int8), np.zeros(0, dtype=bool))
    part = face_parts(mesh)
    own = own_skins(mesh, part)
    seen = ~nested_parts(mesh, part, own.side)[part]
    return Skin(own.side * seen, own.sheet & seen)


def own_skins(mesh: Mesh, part: np.ndarray) -> Skin:
    """Classify the faces of each of the `face_parts` as if it were alone."""
    shell, outer = _shells_and_outer(mesh, part)
    front, back = (shell == outer[part, None]).T
    return Skin(front.astype(np.int8) - back.astype(np.int8), front & back)


def cavities(mesh: Mesh) -> np.ndarray:
    """(faces, 2) the enclosed volume, from 1, that the front and the back of each face look into, or else 0."""
    shell, outer = _shells_and_outer(mesh, face_parts(mesh))
    is_cavity = ~np.isin(np.arange(shell.max() + 1), outer)
    return np.asarray((np.cumsum(is_cavity) * is_cavity)[shell])


def _shells_and_outer(mesh: Mesh, part: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    shell = _shells(mesh)
    volume = np.bincount(shell.ravel(), (_cone_volumes(mesh, part)[:, None] * [1, -1]).ravel())
    part_of_shell = np.empty(len(volume), dtype=int)
    part_of_shell[shell] = part[:, None]
    order = np.lexsort((volume, part_of_shell))
    return shell, order[np.cumsum(np.bincount(part_of_shell)) - 1]


def orient(mesh: Mesh) -> Mesh:
    """Wind the skin outward, and the other faces like their neighbours wherever that is possible."""
    return oriented_with_skin(mesh)[0] if len(mesh.faces) else mesh


def oriented_with_skin(mesh: Mesh) -> tuple[Mesh, Skin]:
    """The result of `orient` and its `outer_skin`, for the price of one."""
    count = len(mesh.faces)
    front, back = label_groups(2 * count, _two_face_links(mesh)).reshape(-1, 2).T
    votes = np.bincount(front, minlength=2 * count)
    outvoted = (votes[back] > votes[front]) | ((votes[back] == votes[front]) & (back < front))
    skin = outer_skin(mesh)
    flip = np.where(skin.side != 0, skin.side < 0, outvoted)
    return mesh.flipped(flip) if flip.any() else mesh, Skin(np.abs(skin.side), skin.sheet)


def count_bodies(mesh: Mesh) -> int:
    """The number of separate parts seen from outside. Cavities and what they hold do not count."""
    skin = outer_skin(mesh)
    return len(np.unique(face_parts(mesh)[skin.sheet | (skin.side != 0)]))


def _shells(mesh: Mesh) -> np.ndarray:
    """(faces, 2) the shell that the front and the back of each face belong to."""
    on_rim = np.flatnonzero(rim_sides(mesh).any(axis=1))
    links = [_two_face_links(mesh), 2 * on_rim[:, None] + [0, 1], _junction_links(mesh)]
    return label_groups(2 * len(mesh.faces), np.concatenate(links)).reshape(-1, 2)


def _cone_volumes(mesh: Mesh, part: np.ndarray) -> np.ndarray:
    """(faces,) signed volumes of the cones from one node of each part to its faces."""
    uv, weights = (np.full((1, 2), 1 / 3), np.array([0.5])) if mesh.degree == 1 else element.triangle_rule(6)
    apex = np.empty(part.max() + 1, dtype=int)
    apex[part] = mesh.faces[:, 0]
    local = mesh.nodes[mesh.faces] - mesh.nodes[apex[part], None]
    tangents = element.shape_gradients(mesh.degree, uv) @ local[:, None]
    points = element.shape_functions(mesh.degree, uv) @ local
    return dot(points, np.cross(tangents[:, :, 0], tangents[:, :, 1])) @ weights / 3


def _two_face_links(mesh: Mesh) -> np.ndarray:
    """Pairs of half faces, numbered 2 * face + (1 if the back), that continue across two-face edges."""
    edges = mesh.edges
    pairs = edges.neighbours
    first, second = pairs[edges.valence[edges.of_face.ravel()[pairs[:, 0]]] == 2].T
    clash = edges.forward.ravel()[first] == edges.forward.ravel()[second]
    fronts = np.stack([2 * (first // 3), 2 * (second // 3) + clash], axis=1)
    return np.concatenate([fronts, fronts ^ 1])


def _junction_links(mesh: Mesh) -> np.ndarray:
    """Pairs of half faces that look into the same wedge at an edge of three or more faces."""
    edges = mesh.edges
    face, side = np.nonzero(edges.valence[edges.of_face] > 2)
    if not len(face):
        return np.zeros((0, 2), dtype=int)
    edge, forward = edges.of_face[face, side], edges.forward[face, side]
    start, end, apex = (element.CORNERS[(side + i) % 3] for i in range(3))
    middle = (start + end) / 2
    local = mesh.nodes[mesh.faces[face]] - mesh.nodes[mesh.faces[face, :1]]
    tangents = element.shape_gradients(mesh.degree, middle) @ local
    along = np.einsum("na,nax->nx", end - start, tangents) * np.where(forward, 1, -1)[:, None]
    inward = np.einsum("na,nax->nx", apex - middle, tangents)

    _, first, group = np.unique(edge, return_index=True, return_inverse=True)
    axis = unit(along[first])
    y = unit(np.cross(axis, inward[first]))
    angle = np.arctan2(dot(inward, y[group]), dot(inward, np.cross(y, axis)[group]))
    order = np.lexsort((angle, group))
    ends = np.cumsum(np.bincount(group))
    following = np.arange(1, len(order) + 1)
    following[ends - 1] = ends - np.bincount(group)
    # The front of a face that runs forward along the edge looks toward larger angles.
    ahead = (2 * face + ~forward)[order]
    return np.stack([ahead, ahead[following] ^ 1], axis=1)
