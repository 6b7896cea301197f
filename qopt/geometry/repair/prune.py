"""Remove faces that add no surface: those without area, and repeated ones."""

import numpy as np

from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import edge_lengths, face_areas, face_parts, row_labels, used_corners
from qopt.geometry.repair.weld import merge


def has_three_corners(mesh: Mesh) -> np.ndarray:
    """(faces,) whether the corners are different nodes."""
    return np.asarray((mesh.corners != np.roll(mesh.corners, 1, axis=1)).all(axis=1))


def drop_degenerate(mesh: Mesh, noise: float) -> Mesh:
    """Collapse edges shorter than `noise` and drop faces thinner than it, which may leave T-joints."""
    lengths = edge_lengths(mesh)
    if (lengths <= noise).any():
        mesh = merge(mesh, mesh.edges.ends[lengths <= noise])
        lengths = edge_lengths(mesh)
    longest = lengths[mesh.edges.of_face].max(axis=1)
    keep = has_three_corners(mesh) & (2 * face_areas(mesh) > noise * longest)
    return mesh if keep.all() else mesh.select(keep)


def drop_duplicates(mesh: Mesh) -> Mesh:
    """Keep one of the faces on the same nodes, and one of whole parts that lie on top of each other."""
    label, first = row_labels(np.sort(mesh.corners, axis=1))
    mesh = _keep_originals(mesh, first[label])
    part = face_parts(mesh)
    if not part.any():
        return mesh
    corners, spot = used_corners(mesh), np.zeros(len(mesh.nodes), dtype=np.int64)
    spot[corners], spots = row_labels(mesh.nodes[corners])
    if len(spots) == len(corners):
        return mesh
    label, first = row_labels(np.sort(spot[mesh.corners], axis=1))
    own = np.arange(len(part))
    has_original = np.bincount(part, first[label] == own) > 0
    return _keep_originals(mesh, np.where(has_original[part], own, first[label]))


def _keep_originals(mesh: Mesh, original: np.ndarray) -> Mesh:
    """Drop the faces that repeat an original, which inherits their regions."""
    keep = original == np.arange(len(original))
    if keep.all():
        return mesh
    regions = {name: np.bincount(original, mask, len(keep)) > 0 for name, mask in mesh.regions.items()}
    return Mesh(mesh.nodes, mesh.faces, regions).select(keep)
