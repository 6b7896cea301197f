"""Merge nodes that stand for the same point. Only nodes on a rim are merged, so closed bodies stay apart."""

import numpy as np
from scipy.spatial import KDTree

from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import edge_lengths, label_groups, row_labels, used_corners


def rim_nodes(mesh: Mesh) -> np.ndarray:
    """(nodes,) whether the node is the end of an edge with one face."""
    rim = np.zeros(len(mesh.nodes), dtype=bool)
    rim[mesh.edges.ends[mesh.edges.valence == 1]] = True
    return rim


def coincident_pairs(mesh: Mesh) -> np.ndarray:
    """(pairs, 2) links between corners at the very same place, where one of those is on a rim."""
    corners = used_corners(mesh)
    spot, first = row_labels(mesh.nodes[corners])
    pairs = np.stack([corners, corners[first[spot]]], axis=1)
    linked = pairs[:, 0] != pairs[:, 1]
    if linked.any() and len(corners) < mesh.corners.size:  # the corners of separate triangles are all on a rim
        linked &= (np.bincount(spot, rim_nodes(mesh)[corners]) > 0)[spot]
    return pairs[linked]


def nearby_pairs(mesh: Mesh, gap: float, noise: float) -> np.ndarray:
    """(pairs, 2) links from rim nodes to corners within `gap`.

    Beyond `noise`, a link must also be much shorter than the rim edges that it joins.
    """
    rim = np.flatnonzero(rim_nodes(mesh))
    corners = used_corners(mesh)
    on_rim = mesh.edges.valence == 1
    reach = np.full(len(mesh.nodes), gap)
    np.minimum.at(reach, mesh.edges.ends[on_rim], np.maximum(0.3 * edge_lengths(mesh)[on_rim, None], noise))
    rim_tree, tree = (KDTree(mesh.nodes[nodes], balanced_tree=False) for nodes in (rim, corners))
    near = rim_tree.sparse_distance_matrix(tree, gap, output_type="ndarray")
    pairs = np.stack([rim[near["i"]], corners[near["j"]]], axis=1)
    return pairs[(pairs[:, 0] != pairs[:, 1]) & (near["v"] <= reach[pairs].min(axis=1))]


def merge(mesh: Mesh, pairs: np.ndarray) -> Mesh:
    """The mesh with each group of linked nodes replaced by its first."""
    if not len(pairs):
        return mesh
    group = label_groups(len(mesh.nodes), pairs)
    first = np.unique(group, return_index=True)[1]
    return Mesh(mesh.nodes, first[group][mesh.faces], mesh.regions)


def part_touching_bodies(mesh: Mesh, welded: np.ndarray) -> Mesh:
    """Give closed bodies their own copies of the `welded` nodes at which they touch each other."""
    if not len(welded):
        return mesh
    edges = mesh.edges
    pairs = edges.neighbours
    patch = label_groups(len(mesh.faces), pairs[edges.valence[edges.of_face.ravel()[pairs[:, 0]]] == 2] // 3)
    patches = patch.max() + 1
    if patches == 1:
        return mesh
    keys, uses = np.unique(edges.of_face * patches + patch[:, None], return_counts=True)
    closed = np.bincount(keys[uses % 2 == 1] % patches, minlength=patches) == 0
    chosen = closed[patch, None] & np.isin(mesh.corners, welded)
    keys, index = np.unique((mesh.corners * patches + patch[:, None])[chosen], return_inverse=True)
    node = keys // patches
    repeat = np.flatnonzero(np.diff(node) == 0) + 1
    nodes = np.concatenate([mesh.nodes, mesh.nodes[node[repeat]]])
    node[repeat] = np.arange(len(mesh.nodes), len(nodes))
    faces = mesh.faces.copy()
    faces[:, :3][chosen] = node[index]
    return Mesh(nodes, faces, mesh.regions)


def shells_in_order(mesh: Mesh, group: np.ndarray) -> Mesh:
    """Flat faces with nodes of their own for each shell, where shells come one after another but share nodes.

    The uses of an edge then pair up in their order. Faces with the same label in `group` stay together.
    """
    edges = mesh.edges
    edge = edges.of_face.ravel()
    sides = np.argsort(edge, kind="stable")
    rank = np.arange(len(sides)) - (np.cumsum(edges.valence) - edges.valence)[edge[sides]]
    second = np.flatnonzero(rank % 2)
    links = group[np.stack([sides[second - 1], sides[second]], axis=1) // 3]
    shell = label_groups(group.max(initial=0) + 1, links)[group]
    keys, faces = np.unique(shell[:, None] * len(mesh.nodes) + mesh.faces, return_inverse=True)
    return Mesh(mesh.nodes[keys % len(mesh.nodes)], faces.reshape(-1, 3), mesh.regions)


def share_edge_nodes(mesh: Mesh) -> tuple[Mesh, np.ndarray]:
    """Let curved faces share the nodes inside their common edges. Also returns those too far apart."""
    if mesh.degree == 1:
        return mesh, np.zeros(0, dtype=int)
    edges, columns = mesh.edges, slice(3, 3 * mesh.degree)
    forward = edges.forward.reshape(-1, 1)
    inner = mesh.faces[:, columns].reshape(-1, mesh.degree - 1)
    inner = np.where(forward, inner, inner[:, ::-1])
    first, other = edges.neighbours.T
    gap = np.linalg.norm(mesh.nodes[inner[first]] - mesh.nodes[inner[other]], axis=-1).max(axis=1)
    close = gap <= 0.05 * edge_lengths(mesh)[edges.of_face.ravel()[first]]
    inner[other[close]] = inner[first[close]]
    faces = mesh.faces.copy()
    faces[:, columns] = np.where(forward, inner, inner[:, ::-1]).reshape(len(faces), -1)
    return Mesh(mesh.nodes, faces, mesh.regions), inner[other[~close], 0]
