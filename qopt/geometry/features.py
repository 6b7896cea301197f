"""Sharp edges and corners of a surface, from the true normals and tangents of its faces."""

import numpy as np

from qopt.geometry import element
from qopt.geometry.mesh import Mesh
from qopt.geometry.sides import SIDES

SHARP_ANGLE = float(np.radians(30))

# Equal angles, as on a twelve-sided prism, must all fall on one side of the limit despite float32 input.
_ROUNDING = 1e-4


def _angle_between(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), (a * b).sum(axis=-1))


def dihedral_angles(mesh: Mesh) -> np.ndarray:
    """(edges,) the turn of the normal across each edge at its midpoint; pi on rims and junctions."""
    edges = mesh.edges
    normals = mesh.normals(element.CORNERS + SIDES / 2)
    normals = np.where(edges.forward[..., None], normals, -normals).reshape(-1, 3)
    first, second = edges.neighbours.T
    angles = np.empty(len(edges.ends))
    angles[edges.of_face.ravel()[first]] = _angle_between(normals[first], -normals[second])
    angles[edges.valence != 2] = np.pi
    return angles


def sharp_edges(mesh: Mesh, angle: float = SHARP_ANGLE) -> np.ndarray:
    """Mask over `mesh.edges` of rims, junctions and creases of more than `angle` radians."""
    return (mesh.edges.valence != 2) | (dihedral_angles(mesh) > angle + _ROUNDING)


def convex_edges(mesh: Mesh) -> np.ndarray:
    """Mask over `mesh.edges` of those at which a surface bends away from the side that its winding faces."""
    middles = element.CORNERS + SIDES / 2
    normals = mesh.normals(middles).reshape(-1, 3)
    along = np.einsum("sa,fsax->fsx", SIDES, mesh.tangents(middles)).reshape(-1, 3)
    first, second = mesh.edges.neighbours.T
    convex = np.zeros(len(mesh.edges.ends), bool)
    convex[mesh.edges.of_face.ravel()[first]] = (np.cross(normals[first], normals[second]) * along[first]).sum(1) >= 0
    return convex


def corner_nodes(mesh: Mesh, sharp: np.ndarray, angle: float = SHARP_ANGLE) -> np.ndarray:
    """Nodes where a line of `sharp` edges ends, branches, or turns by more than `angle` radians."""
    edges = mesh.edges
    side_of_edge = np.empty(len(edges.ends), dtype=int)
    side_of_edge[edges.of_face.ravel()] = np.arange(edges.of_face.size)
    face, side = np.divmod(side_of_edge[sharp], 3)
    row, after = np.arange(len(face)), (side + 1) % 3

    tangents = mesh.select(face).tangents(element.CORNERS)
    from_start = np.einsum("ea,eax->ex", SIDES[side], tangents[row, side])
    from_end = np.einsum("ea,eax->ex", -SIDES[side], tangents[row, after])
    node = np.concatenate([mesh.faces[face, side], mesh.faces[face, after]])
    leaving = np.concatenate([from_start, from_end])[np.argsort(node, kind="stable")]

    nodes, count = np.unique(node, return_counts=True)
    first = (np.cumsum(count) - count)[count == 2]
    is_corner = count != 2
    is_corner[count == 2] = _angle_between(leaving[first], -leaving[first + 1]) > angle + _ROUNDING
    return nodes[is_corner]
