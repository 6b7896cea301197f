"""Join the rims of CAD faces that were tessellated one by one, so that they cut a common curve at different nodes."""

from collections import defaultdict

import numpy as np
from scipy.spatial import KDTree

from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import edge_lengths
from qopt.geometry.repair.prune import has_three_corners
from qopt.geometry.repair.seams import is_affordable
from qopt.geometry.repair.stitch import nodes_on_edges, split_edges
from qopt.geometry.repair.weld import merge, rim_nodes


def zip_rims(mesh: Mesh, gap: float) -> Mesh:
    """Join each rim to the nearest one within `gap`, if that closes most of the open edges."""
    if not (mesh.edges.valence == 1).any() or not is_affordable(mesh, gap, t_joints=True):
        return mesh
    zipped = merge(mesh, _mutually_nearest(mesh, 4 * gap))
    zipped = zipped.select(has_three_corners(zipped))
    if (zipped.edges.valence == 1).any():
        zipped = split_edges(zipped, _nearest_edges(zipped, gap))[0]
    return zipped if _rim_length(zipped) < _rim_length(mesh) / 2 else mesh


def _mutually_nearest(mesh: Mesh, gap: float) -> np.ndarray:
    """(pairs, 2) rim nodes that are each other's nearest, and not the ends of one edge."""
    rim = np.flatnonzero(rim_nodes(mesh))
    distance, index = KDTree(mesh.nodes[rim]).query(mesh.nodes[rim], k=2)
    own = np.arange(len(rim))
    nearest = np.where(index[:, 0] == own, index[:, 1], index[:, 0])
    pairs = np.stack([rim, rim[nearest]], axis=1)[(nearest[nearest] == own) & (own < nearest) & (distance[:, 1] <= gap)]
    key = np.array([len(mesh.nodes), 1])
    return pairs[~np.isin(pairs @ key, mesh.edges.ends @ key)]


def _nearest_edges(mesh: Mesh, gap: float) -> dict[int, list[tuple[float, int]]]:
    """For rim edges, the rim nodes that are within `gap` of them and nearer to no other, and how far along."""
    edges = mesh.edges
    found = nodes_on_edges(mesh, np.flatnonzero(edges.valence == 1), np.flatnonzero(rim_nodes(mesh)), gap)

    def distance(hit: tuple[int, float, int]) -> float:
        edge, along, node = hit
        return float(np.linalg.norm([1 - along, along] @ mesh.nodes[edges.ends[edge]] - mesh.nodes[node]))

    nearest = {node: (edge, along) for edge, along, node in sorted(found, key=distance, reverse=True)}
    hanging = defaultdict(list)
    for node, (edge, along) in nearest.items():
        hanging[edge].append((along, node))
    return hanging


def _rim_length(mesh: Mesh) -> float:
    return float(edge_lengths(mesh)[mesh.edges.valence == 1].sum())
