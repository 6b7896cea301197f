"""The sides of faces."""

import numpy as np

from qopt.geometry import element
from qopt.geometry.mesh import Mesh

SIDES = np.roll(element.CORNERS, -1, axis=0) - element.CORNERS
"""From each corner of the reference triangle to the next."""


def rim_sides(mesh: Mesh) -> np.ndarray:
    """(faces, 3) mask of the sides on a rim."""
    return np.asarray(mesh.edges.valence[mesh.edges.of_face] == 1)


def along_sides(mesh: Mesh, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(faces, 3, steps, 3) points on the sides, and vectors out of the face as long as the side's Jacobian."""
    uv = (element.CORNERS[:, None] + steps[:, None] * SIDES[:, None]).reshape(-1, 2)
    shape = (len(mesh.faces), 3, len(steps), 3)
    along = np.einsum("pa,fpac->fpc", SIDES.repeat(len(steps), axis=0), mesh.tangents(uv))
    normals = mesh.normals(uv)
    outward = np.cross(along, normals / np.linalg.norm(normals, axis=-1, keepdims=True))
    return mesh.points(uv).reshape(shape), outward.reshape(shape)


def edges_between(mesh: Mesh, faces: np.ndarray) -> np.ndarray:
    """Mask of the edges at which the masked faces meet the others."""
    between, sides = np.zeros(len(mesh.edges.ends), bool), mesh.edges.neighbours
    between[mesh.edges.of_face.ravel()[sides[np.diff(faces[sides // 3])[:, 0], 0]]] = True
    return between
