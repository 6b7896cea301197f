"""Where the nodes of a mesh lie on a body, and the directions in which they cannot slide along it."""

from itertools import chain, combinations
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.spatial import KDTree

from qopt.geometry import element
from qopt.geometry.features import SHARP_ANGLE, corner_nodes, sharp_edges
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import extent, flat_pieces
from qopt.geometry.sides import along_sides, edges_between
from qopt.geometry.vectors import dot, norm, unit

_FACET = float(np.radians(0.5))
"""The least bend between flat faces, or along their rim, that is no rounding error."""
_ROUNDED = 1e-2
"""The part of its extent by which another mesh of a curved or a faceted body may leave it."""
_CUTS = 2


class Feet(NamedTuple):
    """The points of a body that are nearest to some nodes."""

    distance: np.ndarray
    """(nodes,) infinite for those that are too far to be on the body."""
    weights: sparse.csr_array
    """(nodes, the body's nodes) interpolation at the feet."""
    at_ease: sparse.csr_array
    """The same for the motion that counts as no strain, which follows any stretch of the whole body."""
    held: np.ndarray
    """(nodes, 3, 3) unit vectors: one on a face, two on a line and three at a corner. The rest are zero."""


def _projected(points: np.ndarray, simplices: np.ndarray) -> np.ndarray:
    """Barycentric coordinates (n, k) of the nearest point of each segment or triangle (n, k, 3)."""
    sides, offsets = simplices[:, 1:] - simplices[:, :1], points - simplices[:, 0]
    if simplices.shape[1] == 2:
        along = np.clip(dot(offsets, sides[:, 0]) / dot(sides[:, 0], sides[:, 0]), 0, 1)
        return np.column_stack([1 - along, along])
    uv = _in_terms_of(sides, offsets)
    bary = np.column_stack([1 - uv.sum(axis=1), uv])
    outside = np.flatnonzero((bary < 0).any(axis=1))
    on_sides = np.zeros((3, len(outside), 3))
    for side, ends in zip(on_sides, map(list, combinations(range(3), 2)), strict=True):
        side[:, ends] = _projected(points[outside], simplices[outside][:, ends])
    distances = norm(np.einsum("snk,nkx->snx", on_sides, simplices[outside]) - points[outside])
    bary[outside] = on_sides[distances.argmin(axis=0), np.arange(len(outside))]
    return bary


def _in_terms_of(sides: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """(n, 2) the multiples of two vectors (n, 2, 3) whose sum is nearest to each offset."""
    normals = np.cross(sides[:, 0], sides[:, 1])
    duals = np.stack([np.cross(sides[:, 1], normals), np.cross(normals, sides[:, 0])], axis=1)
    return np.asarray(dot(duals, offsets[:, None]) / dot(normals, normals)[:, None])


def _nearest(points: np.ndarray, simplices: np.ndarray, reach: float) -> tuple[np.ndarray, ...]:
    """The points within reach of any simplex, and for each the nearest, the coordinates in it, and the distance."""
    lows, highs = simplices.min(axis=1) - reach, simplices.max(axis=1) + reach
    found = KDTree(points).query_ball_point((lows + highs) / 2, (highs - lows).max(axis=1) / 2, p=np.inf)
    simplex = np.repeat(np.arange(len(found)), [len(near) for near in found])
    point = np.fromiter(chain.from_iterable(found), int)
    in_box = ((lows[simplex] <= points[point]) & (points[point] <= highs[simplex])).all(axis=1)
    point, simplex = point[in_box], simplex[in_box]
    bary = _projected(points[point], simplices[simplex])
    distance = norm(np.einsum("nk,nkx->nx", bary, simplices[simplex]) - points[point])
    order = np.lexsort((distance, point))
    best = order[np.unique(point[order], return_index=True)[1]]
    best = best[distance[best] <= reach]
    return point[best], simplex[best], bary[best], distance[best]


def lines_on(mesh: Mesh, angle: float = SHARP_ANGLE) -> np.ndarray:
    """Mask of the rims, the junctions, the creases of more than this angle, and the borders of tags."""
    tags = (mask for mask in mesh.regions.values() if mask.dtype == bool)
    return np.asarray(np.any([sharp_edges(mesh, angle), *(edges_between(mesh, mask) for mask in tags)], axis=0))


def _is_rounded(body: Mesh) -> bool:
    """Whether its faces are curved, or are facets that a remesher may have made so."""
    lines = lines_on(body)
    if body.degree > 1 or (lines_on(body, _FACET) != lines).any():
        return True
    return len(corner_nodes(body, lines, _FACET)) > len(corner_nodes(body, lines))


def feet_on(body: Mesh, points: np.ndarray, is_sharp: np.ndarray, slack: float) -> Feet:
    """`is_sharp` marks the points on a crease or a rim of their own mesh. Those within `slack` of a line are on it."""
    is_rounded = _is_rounded(body)
    reach = slack + _ROUNDED * extent(body) * is_rounded
    pieces = element.subdivision(1 if body.degree == 1 else _CUTS)
    node, piece, bary, _ = _nearest(points, flat_pieces(body, _CUTS).reshape(-1, 3, 3), reach)
    faces, uv = body.faces[piece // len(pieces)], np.einsum("nk,nka->na", bary, pieces[piece % len(pieces)])
    control = body.nodes[faces]

    def offsets(uv: np.ndarray) -> np.ndarray:
        return np.asarray(points[node] - np.einsum("nk,nkx->nx", element.shape_functions(body.degree, uv), control))

    # Newton's steps lead from the flat piece to the curved face.
    for _ in range(0 if body.degree == 1 else 3):
        step = _in_terms_of(element.shape_gradients(body.degree, uv) @ control, offsets(uv))
        uv = uv + np.clip(step, -0.05, 0.05)
    distance, held = np.full(len(points), np.inf), np.zeros((len(points), 3, 3))
    distance[node] = norm(offsets(uv))
    tangents = element.shape_gradients(body.degree, uv) @ control
    held[node, 0] = unit(np.cross(tangents[:, 0], tangents[:, 1]))

    angle = _FACET if body.degree == 1 else SHARP_ANGLE
    lines = lines_on(body, angle)
    if lines.any():
        marks = along_sides(body, np.linspace(0, 1, 2 if body.degree == 1 else 17))[0][lines[body.edges.of_face]]
        segments = np.stack([marks[:, :-1], marks[:, 1:]], axis=2).reshape(-1, 2, 3)
        near, segment, _, apart = _nearest(points[node], segments, reach)
        is_on = is_sharp[node[near]] | (apart <= slack + 2 * distance[node[near]])
        on_line, along = node[near[is_on]], np.diff(segments[segment[is_on]], axis=1)[:, 0]
        held[on_line, 1] = unit(np.cross(held[on_line, 0], along))
        corners = KDTree(body.nodes[corner_nodes(body, lines, angle)])
        at_corner = on_line[corners.query(points[on_line])[0] <= slack]
        held[at_corner, 2] = np.cross(held[at_corner, 0], held[at_corner, 1])

    places = np.repeat(node, faces.shape[1]), faces.ravel()
    shape = len(points), len(body.nodes)
    weights = sparse.csr_array((element.shape_functions(body.degree, uv).ravel(), places), shape=shape)
    # A node that slides on a rounded body leaves it, so there it should keep to its foot as far as it can.
    return Feet(distance, weights, weights if is_rounded else weights @ _affine(body), held)


def _affine(body: Mesh) -> sparse.csr_array:
    """(nodes, nodes) the affine function through the values at four nodes that are far apart, or three of a sheet."""
    used = np.unique(body.faces)
    places = np.column_stack([np.ones(len(body.nodes)), (body.nodes - body.nodes[used[0]]) / extent(body)])
    _, sizes, order = linalg.qr(places[used].T, mode="economic", pivoting=True)
    anchors = used[order[: (np.abs(np.diag(sizes)) > 1e-5).sum()]]
    picked = sparse.eye_array(len(places), format="csr")[anchors]
    return sparse.csr_array(places @ np.linalg.pinv(places[anchors])) @ picked
