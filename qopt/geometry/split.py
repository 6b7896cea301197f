"""Conforming subdivision of faces. Children lie exactly on their parent, curved or flat."""

from collections.abc import Mapping, Sequence

import numpy as np

from qopt.geometry import element
from qopt.geometry.mesh import Mesh

_Point = tuple[int, np.ndarray]  # node number and reference coordinates


def number_nodes(corners: np.ndarray, degree: int) -> np.ndarray:
    """Faces of a degree over the given corners, sharing the nodes on common edges."""
    if degree == 1:
        return corners
    count = corners.max() + 1
    edges = Mesh(np.empty((count, 3)), corners).edges
    steps = np.arange(degree - 1)
    along = np.where(edges.forward[..., None], steps, steps[::-1]) + (degree - 1) * edges.of_face[..., None]
    inner = np.arange(len(corners) * (len(element.lattice(degree)) - 3 * degree)).reshape(len(corners), -1)
    return np.hstack([corners, count + along.reshape(len(corners), -1), count + (degree - 1) * len(edges.ends) + inner])


def children_at(mesh: Mesh, parent: np.ndarray, corners: np.ndarray, uv: np.ndarray, degree: int) -> Mesh:
    """Faces with the given corner numbers, whose corners lie at `uv` (faces, 3, 2) in their parents."""
    faces = number_nodes(corners, degree)
    inside = element.shape_functions(1, element.lattice(degree)) @ uv
    nodes = np.zeros((faces.max() + 1, 3))
    nodes[faces] = element.shape_functions(mesh.degree, inside) @ mesh.nodes[mesh.faces[parent]]
    return mesh.passed_on(nodes, faces, parent).compacted()


def with_degree(mesh: Mesh, degree: int) -> Mesh:
    """The same faces, interpolated at the nodes of another degree."""
    count = len(mesh.faces)
    return children_at(mesh, np.arange(count), mesh.corners, np.tile(element.CORNERS, (count, 1, 1)), degree)


def _ladder(apex: _Point, left: list[_Point], right: list[_Point], scale: np.ndarray) -> list[list[_Point]]:
    """Triangles between two chains that leave an apex, with rungs between points equally far along."""

    def along(chain: list[_Point], i: int) -> float:
        if i == len(chain):
            return np.inf
        return float(np.abs(chain[i][1] - apex[1]).max())

    def span(a: _Point, b: _Point) -> float:
        return float(np.linalg.norm((a[1] - b[1]) @ scale))

    triangles, i, j = [[apex, left[0], right[0]]], 0, 0
    while i + 1 < len(left) or j + 1 < len(right):
        lead = along(left, i + 1) - along(right, j + 1)
        if abs(lead) < 1e-12:
            lead = span(left[i + 1], right[j]) - (1 + 1e-9) * span(left[i], right[j + 1])
        triangles.append([left[i], left[i + 1] if lead < 0 else right[j + 1], right[j]])
        i, j = (i + 1, j) if lead < 0 else (i, j + 1)
    return triangles


def _pattern(corner: list[_Point], on_side: list[list[_Point]], scale: np.ndarray) -> list[list[_Point]]:
    """The triangles of one face, given the new points along each of its sides."""
    whole = [side for side in range(3) if not on_side[side]]
    if not whole:
        (p,), (q,), (r,) = on_side
        return [[corner[0], p, r], [p, corner[1], q], [r, q, corner[2]], [p, q, r]]
    base, apex, last = whole[0], (whole[0] + 2) % 3, (whole[0] + 1) % 3
    left, right = [*on_side[apex], corner[base]], [*on_side[last][::-1], corner[last]]
    return _ladder(corner[apex], left, right, scale)


def split_edges(mesh: Mesh, cuts: Mapping[int, Sequence[float]]) -> Mesh:
    """Cut edges at fractions of the way from their first end. A face cut on all sides takes one cut on each."""
    return children_at(mesh, *pieces_of(mesh, cuts), mesh.degree) if cuts else mesh


def pieces_of(mesh: Mesh, cuts: Mapping[int, Sequence[float]]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each face that such cuts leave: its parent, its corner numbers, and where those lie in the parent."""
    edges, count, numbered = mesh.edges, len(mesh.nodes), {}
    for edge, fractions in cuts.items():
        numbered[edge] = list(enumerate(sorted(fractions), start=count))
        count += len(fractions)
    scales = mesh.nodes[mesh.corners[:, 1:]] - mesh.nodes[mesh.corners[:, :1]]
    parents, triangles = [], []
    for face, numbers in enumerate(mesh.corners):
        on_side = []
        for side in range(3):
            start, end = element.CORNERS[side], element.CORNERS[(side + 1) % 3]
            points = numbered.get(edges.of_face[face, side], [])
            if not edges.forward[face, side]:
                points = [(number, 1 - t) for number, t in reversed(points)]
            on_side.append([(number, start + t * (end - start)) for number, t in points])
        found = _pattern(list(zip(numbers, element.CORNERS, strict=True)), on_side, scales[face])
        triangles += found
        parents += [face] * len(found)
    corners = np.array([[point[0] for point in triangle] for triangle in triangles])
    uv = np.array([[point[1] for point in triangle] for triangle in triangles])
    return np.array(parents), corners, uv


def bisect(mesh: Mesh, marked: np.ndarray) -> Mesh:
    """Halve the edges picked by a mask."""
    return split_edges(mesh, {int(edge): (0.5,) for edge in np.flatnonzero(marked)})


def refine(mesh: Mesh, marked: np.ndarray | None = None) -> Mesh:
    """Quarter the faces picked by a mask, or all of them, and split their neighbours to match."""
    edges = np.zeros(len(mesh.edges.ends), bool)
    edges[mesh.edges.of_face[slice(None) if marked is None else marked]] = True
    return bisect(mesh, edges)
