"""Close seams whose two sides do not quite meet, and leave gaps that are meant to be there."""

import numpy as np
from scipy.spatial import KDTree

from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import edge_lengths, face_areas, face_parts, label_groups, used_corners
from qopt.geometry.repair.prune import has_three_corners
from qopt.geometry.repair.stitch import stitch
from qopt.geometry.repair.weld import merge, nearby_pairs, rim_nodes
from qopt.geometry.vectors import dot, unit

_FOLDED = np.cos(np.radians(0.5))
_MOST_CANDIDATES = 20_000_000
_SAMPLE = 200


def is_affordable(mesh: Mesh, gap: float, *, t_joints: bool = False) -> bool:
    """Whether `close_seams` would look at few enough pairs of nodes, or of nodes and edges, judged by a sample."""
    corners, on_rim = used_corners(mesh), mesh.edges.valence == 1
    if not on_rim.any() or len(corners) * len(on_rim) < _MOST_CANDIDATES:
        return True
    rim = mesh.nodes[rim_nodes(mesh)]
    count = _estimated_pairs(mesh.nodes[corners], rim, np.full(len(rim), gap))
    if t_joints:
        middles, reach = mesh.nodes[mesh.edges.ends].mean(axis=1), edge_lengths(mesh) / 2
        count += _estimated_pairs(mesh.nodes[corners], middles[on_rim], reach[on_rim])
        count += _estimated_pairs(rim, middles[~on_rim], reach[~on_rim])
    return count <= _MOST_CANDIDATES


def _estimated_pairs(points: np.ndarray, centres: np.ndarray, radii: np.ndarray) -> float:
    """About how many times a point lies in one of the balls."""
    step = len(centres) // _SAMPLE + 1
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    return float(step * tree.query_ball_point(centres[::step], radii[::step], return_length=True).sum())


def close_seams(
    mesh: Mesh, gap: float, noise: float, *, t_joints: bool = False, slits: bool = False
) -> tuple[Mesh, np.ndarray]:
    """Join rims that are within `gap`, part by part. Also returns the points at which it did.

    Sheets that lie on top of each other are never joined. A gap wider than `noise` is closed
    only if that removes most of a part's rim (a slot between two plates is no seam) or, with `slits`,
    if it only mends one sheet, taking in fragments but no second sheet with an outline of its own.
    """
    nothing = np.zeros((0, 3))
    if not (mesh.edges.valence == 1).any():
        return mesh, nothing
    pairs = nearby_pairs(mesh, gap, noise)
    trial = merge(mesh, pairs)
    source = np.flatnonzero(has_three_corners(trial))
    if not len(source):
        return mesh, nothing
    if len(source) < len(mesh.faces):
        trial = trial.select(source)
    if t_joints:
        trial, parent = stitch(trial, gap)
        source = source[parent]
    if trial is mesh:
        return mesh, nothing

    links = np.concatenate([mesh.edges.neighbours // 3, source[trial.edges.neighbours // 3]])
    part = label_groups(len(mesh.faces), links)

    def total(values: np.ndarray, faces: np.ndarray | slice = slice(None)) -> np.ndarray:
        return np.bincount(part[faces], values, part.max() + 1)

    rim_before, rim_after = total(_rim_lengths(mesh)), total(_rim_lengths(trial), source)
    joined = rim_before - rim_after
    folded = total(_folded_lengths(trial), source) - total(_folded_lengths(mesh))
    accept = (joined > 1e-9 * rim_before) & (folded < joined / 8)
    accept &= total(face_areas(trial), source) > 0.9 * total(face_areas(mesh))
    if gap > noise:
        piece = face_parts(mesh)
        _, first, sizes = np.unique(piece, return_index=True, return_counts=True)
        left = np.bincount(piece[source], _rim_lengths(trial), len(first))
        own_outline = (sizes > 1) & (left > np.bincount(piece, _rim_lengths(mesh)) / 2)
        accept &= (rim_after < rim_before / 4) | (slits & (total(own_outline, first) <= 1))
    if not accept.any():
        return mesh, nothing

    old, new = np.flatnonzero(~accept[part]), accept[part[source]]
    regions = mesh.select(np.concatenate([old, source[new]])).regions
    result = Mesh(trial.nodes, np.concatenate([mesh.faces[old], trial.faces[new]]), regions)
    changed = (trial.corners != mesh.corners[source]) & new[:, None]
    return result, trial.nodes[np.unique(trial.corners[changed])]


def _rim_lengths(mesh: Mesh) -> np.ndarray:
    """(faces,) the length of each face's sides that have no neighbour."""
    return (edge_lengths(mesh) * (mesh.edges.valence == 1))[mesh.edges.of_face].sum(axis=1)


def _folded_lengths(mesh: Mesh) -> np.ndarray:
    """(faces,) the length of each face's sides at which a neighbour folds back onto it."""
    pairs = mesh.edges.neighbours
    edge = mesh.edges.of_face.ravel()[pairs[:, 0]]
    start, end = mesh.nodes[mesh.edges.ends[edge]].transpose(1, 0, 2)
    apexes = mesh.nodes[np.roll(mesh.corners, 1, axis=1).ravel()[pairs]]
    normals = unit(np.cross((end - start)[:, None], apexes - start[:, None]))
    folded = dot(normals[:, 0], normals[:, 1]) > _FOLDED
    return np.bincount(pairs[:, 0] // 3, edge_lengths(mesh)[edge] * folded, len(mesh.faces))
