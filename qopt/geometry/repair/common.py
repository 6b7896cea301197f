"""Small graph and geometry helpers shared by the repair steps."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from qopt.geometry import element
from qopt.geometry.mesh import Mesh

NEGLIGIBLE = 2e-7
"""Lengths below this fraction of the extent are rounding errors of single precision."""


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


def flat_pieces(mesh: Mesh, cuts: int) -> np.ndarray:
    """(faces, pieces, 3, 3) flat triangles that follow each face, with `cuts` along each side if curved."""
    if mesh.degree == 1:
        return mesh.nodes[mesh.faces][:, None]
    return mesh.points(element.subdivision(cuts).reshape(-1, 2)).reshape(len(mesh.faces), -1, 3, 3)


def extent(mesh: Mesh) -> float:
    """The diagonal of the box around the faces. Tolerances are fractions of it."""
    used = np.zeros(len(mesh.nodes), dtype=bool)
    used[mesh.faces] = True
    return float(np.linalg.norm(np.ptp(mesh.nodes[used], axis=0)))


def used_corners(mesh: Mesh) -> np.ndarray:
    """The nodes that are corners of faces, in ascending order."""
    return np.flatnonzero(np.bincount(mesh.corners.ravel()))


def edge_lengths(mesh: Mesh) -> np.ndarray:
    """(edges,) distances between the ends of the edges."""
    start, end = mesh.edges.ends.T
    return np.linalg.norm(mesh.nodes[end] - mesh.nodes[start], axis=1)


def doubled_areas(triangles: np.ndarray) -> np.ndarray:
    """Normals of flat triangles (..., 3, 3), twice as long as their areas."""
    return np.cross(triangles[..., 1, :] - triangles[..., 0, :], triangles[..., 2, :] - triangles[..., 0, :])


def face_areas(mesh: Mesh) -> np.ndarray:
    """The areas of the faces, without quadrature if they are flat."""
    if mesh.degree > 1:
        return mesh.areas
    return np.linalg.norm(doubled_areas(mesh.nodes[mesh.faces]), axis=1) / 2


def row_labels(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A label that equal rows share, and the first row with each label."""
    order = np.lexsort(rows.T[::-1])
    fresh = np.ones(len(rows), dtype=bool)
    fresh[1:] = (rows[order[1:]] != rows[order[:-1]]).any(axis=1)
    labels = np.empty(len(rows), dtype=np.int64)
    labels[order] = np.cumsum(fresh) - 1
    return labels, order[fresh]


def place(point: np.ndarray, size: float) -> str:
    """Coordinates for a message, to about four digits of the size of the shape."""
    decimals = 4 - int(np.floor(np.log10(size)))
    return "(" + ", ".join(f"{round(float(x), decimals) + 0.0:.12g}" for x in point) + ")"


def counted(count: int, noun: str) -> str:
    """A number with its noun, such as '1 face' or '2 faces'."""
    return f"{count} {noun}{'' if count == 1 else 's'}"
