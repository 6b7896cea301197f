"""Close T-joints: split the faces along whose edges a node of a neighbour hangs."""

from collections import defaultdict
from itertools import chain

import numpy as np
from scipy.spatial import KDTree

from qopt.geometry import element
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import edge_lengths, used_corners
from qopt.geometry.repair.weld import rim_nodes
from qopt.geometry.vectors import dot

_Point = tuple[int, np.ndarray]
"""A node and its reference coordinates in the face that is being split."""


def stitch(mesh: Mesh, gap: float) -> tuple[Mesh, np.ndarray]:
    """Split faces at nodes within `gap` of an edge, where the node or the edge is on a rim.

    Also returns the face that each new face came from.
    """
    edges, source = mesh.edges, np.arange(len(mesh.faces))
    on_rim = edges.valence == 1
    if not on_rim.any():
        return mesh, source
    hanging: dict[int, list[tuple[float, int]]] = defaultdict(list)
    for chosen, nodes in ((on_rim, used_corners(mesh)), (~on_rim, np.flatnonzero(rim_nodes(mesh)))):
        for edge, along, node in nodes_on_edges(mesh, np.flatnonzero(chosen), nodes, gap):
            hanging[edge].append((along, node))
    return split_edges(mesh, hanging)


def split_edges(mesh: Mesh, hanging: dict[int, list[tuple[float, int]]]) -> tuple[Mesh, np.ndarray]:
    """Split faces at the nodes that hang on each edge, a fraction of the way along it. Returns as `stitch` does."""
    edges, source = mesh.edges, np.arange(len(mesh.faces))
    if not hanging:
        return mesh, source

    split = np.isin(edges.of_face, list(hanging)).any(axis=1)
    parents, pieces = [], []
    for face in np.flatnonzero(split):
        corners = list(zip(mesh.corners[face].tolist(), element.CORNERS, strict=True))
        sides = []
        for side in range(3):
            start, end = element.CORNERS[side], element.CORNERS[(side + 1) % 3]
            stops = hanging.get(edges.of_face[face, side], [])
            stops = sorted((t if edges.forward[face, side] else 1 - t, node) for t, node in stops)
            sides.append([(node, start + t * (end - start)) for t, node in stops])
        triangles = _split(corners, sides)
        pieces += triangles
        parents += [face] * len(triangles)

    faces = np.array([[node for node, _ in piece] for piece in pieces])
    uv = element.shape_functions(1, element.lattice(mesh.degree)[3:]) @ np.array(
        [[point for _, point in piece] for piece in pieces]
    )
    added = element.shape_functions(mesh.degree, uv) @ mesh.nodes[mesh.faces[parents]]
    faces = np.hstack([faces, len(mesh.nodes) + np.arange(added.size // 3).reshape(added.shape[:2])])
    source = np.concatenate([source[~split], parents])
    nodes = np.concatenate([mesh.nodes, added.reshape(-1, 3)])
    return Mesh(nodes, np.concatenate([mesh.faces[~split], faces]), mesh.select(source).regions), source


def _split(corners: list[_Point], sides: list[list[_Point]]) -> list[list[_Point]]:
    """Triangles that use every point on the sides, by cutting from the middle one to the opposite corner."""
    side = max(range(3), key=lambda s: len(sides[s]))
    if not sides[side]:
        return [corners]
    a, b, c = corners[side:] + corners[:side]
    ab, bc, ca = sides[side:] + sides[:side]
    half = len(ab) // 2
    return _split([a, ab[half], c], [ab[:half], [], ca]) + _split([ab[half], b, c], [ab[half + 1 :], bc, []])


def nodes_on_edges(mesh: Mesh, chosen: np.ndarray, nodes: np.ndarray, gap: float) -> list[tuple[int, float, int]]:
    """(edge, fraction of the way along it, node) for the nodes that lie inside the chosen edges."""
    edges, tree = mesh.edges, KDTree(mesh.nodes[nodes])
    owner = np.empty(len(edges.ends), dtype=int)
    owner[edges.of_face.ravel()] = np.arange(edges.of_face.size)
    lengths = edge_lengths(mesh)
    found: list[tuple[int, float, int]] = []
    for batch in np.array_split(chosen, len(chosen) // 4096 + 1):
        face, side = np.divmod(owner[batch], 3)
        start, end = mesh.nodes[edges.ends[batch]].transpose(1, 0, 2)
        bulge = np.zeros_like(start)
        if mesh.degree > 1:
            bulge = mesh.nodes[mesh.faces[face, 2 + side * (mesh.degree - 1) + mesh.degree // 2]] - (start + end) / 2
        near = tree.query_ball_point((start + end) / 2, lengths[batch] / 2 + np.linalg.norm(bulge, axis=1))
        row = np.repeat(np.arange(len(batch)), [len(hits) for hits in near])
        node = nodes[np.fromiter(chain.from_iterable(near), dtype=int, count=len(row))]
        foreign = (mesh.corners[face[row]] != node[:, None]).all(axis=1)
        row, node = row[foreign], node[foreign]
        t, distance = _project(mesh.nodes[node] - start[row], (end - start)[row], bulge[row])
        # A node near an end is a gap to weld or the tip of a needle, not a T-joint.
        clearance = np.minimum(t, 1 - t) * lengths[batch[row]]
        hit = (distance <= gap) & (clearance > gap) & (clearance > 10 * distance)
        found += zip(batch[row[hit]].tolist(), t[hit].tolist(), node[hit].tolist(), strict=True)
    if not found:
        return found
    # The third corner of a thin face is close to its own edge too.
    sides = np.isin(edges.of_face, [edge for edge, _, _ in found])
    own = set(zip(edges.of_face[sides].tolist(), np.roll(mesh.corners, 1, axis=1)[sides].tolist(), strict=True))
    return [(edge, t, node) for edge, t, node in found if (edge, node) not in own]


def _project(point: np.ndarray, chord: np.ndarray, bulge: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Parameter and distance of the nearest point on the curves t chord + 4 t (1 - t) bulge."""
    t = np.full((len(point), 1), 0.5)
    for _ in range(6 if bulge.any() else 1):
        tangent = chord + (4 - 8 * t) * bulge
        miss = point - t * chord - 4 * t * (1 - t) * bulge
        t = np.clip(t + (dot(miss, tangent) / np.maximum(dot(tangent, tangent), 1e-300))[:, None], 0, 1)
    return t[:, 0], np.linalg.norm(point - t * chord - 4 * t * (1 - t) * bulge, axis=1)
