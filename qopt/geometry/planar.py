"""Flat outlines as meshes in z = 0."""

from typing import Any

import numpy as np

from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import doubled_areas


def triangulated(polygons: Any) -> Mesh:
    """The constrained Delaunay triangles of valid shapely polygons, in z = 0 and facing +z.

    `polygons` is one geometry or a sequence of them. The nodes are the corners of the outlines and no
    others, and polygons that have a corner in common share its node.
    """
    import shapely

    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(shapely.get_parts(polygons)))
    corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]
    points, faces = np.unique(corners.reshape(-1, 2) + 0.0, axis=0, return_inverse=True)
    mesh = Mesh(np.pad(points, ((0, 0), (0, 1))), faces.reshape(-1, 3).astype(np.int64))
    return mesh.flipped(doubled_areas(mesh.nodes[mesh.faces])[:, 2] < 0)
