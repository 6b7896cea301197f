"""Small graph and geometry helpers shared by the repair steps."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from qopt.geometry.mesh import Mesh


def label_groups(size: int, pairs: np.ndarray) -> np.ndarray:
    """(size,) the connected component of each item, given the linked pairs (n, 2)."""
    graph = coo_array((np.ones(len(pairs), dtype=bool), (pairs[:, 0], pairs[:, 1])), shape=(size, size))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def members(labels: np.ndarray) -> list[np.ndarray]:
    """The indices that carry each label 0, 1, 2 and so on."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def face_parts(mesh: Mesh) -> np.ndarray:
    """(faces,) a label for each set of faces that hang together by edges."""
    return label_groups(len(mesh.faces), mesh.edges.neighbours // 3)


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Scalar products along the last axis."""
    return np.einsum("...i,...i->...", a, b)


def unit(vectors: np.ndarray) -> np.ndarray:
    """The vectors scaled to length one; zero vectors stay zero."""
    length = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(length > 0, length, 1)


def flat_pieces(mesh: Mesh, cuts: int) -> np.ndarray:
    """(faces, pieces, 3, 3) flat triangles that follow each face, with `cuts` along each side if curved."""
    if mesh.degree == 1:
        return mesh.nodes[mesh.faces][:, None]
    cells = [(i, j) for i in range(cuts) for j in range(cuts - i)]
    pieces = [[(i, j), (i + 1, j), (i, j + 1)] for i, j in cells]
    pieces += [[(i + 1, j), (i + 1, j + 1), (i, j + 1)] for i, j in cells if i + j < cuts - 1]
    return mesh.points(np.reshape(pieces, (-1, 2)) / cuts).reshape(len(mesh.faces), -1, 3, 3)
