"""Whether a shape is its own convex hull."""

import numpy as np
from scipy.spatial import ConvexHull

from qopt.geometry.surface import Surface, mesh_of


def is_convex(surface: Surface) -> bool:
    """The hull of its nodes then has no more volume, or if it is flat no more area, than it has itself."""
    mesh = mesh_of(surface)
    points = mesh.nodes[np.unique(mesh.faces)]
    along, lengths, _ = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    is_flat = lengths[2] < 1e-9 * lengths[0]
    hull = ConvexHull((along * lengths)[:, : 2 if is_flat else 3])
    return bool(hull.volume <= (1 + 1e-6) * (surface.area if is_flat else surface.volume))
