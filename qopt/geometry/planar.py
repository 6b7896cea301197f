"""Flat outlines, as shapely geometries and as meshes in z = 0. Shapely is imported only when it is needed."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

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


def inside_of(points: np.ndarray) -> Any:
    """The area within a loop of points (n, 2), which may touch or cross itself."""
    import shapely

    if len(points) < 3:
        return shapely.Polygon()
    return shapely.make_valid(shapely.Polygon(points), method="structure", keep_collapsed=False)


def narrowest_opening(lines: Any, skipped: Any = None) -> tuple[np.ndarray, float]:
    """The free end of the lines that is nearest to another, and how near. Lines within `skipped` do not count."""
    import shapely

    parts = [line for line in shapely.get_parts(lines) if skipped is None or not skipped.covers(line)]
    ends = np.array([line.coords[end] for line in parts for end in (0, -1)])
    distances = KDTree(ends).query(ends, k=2)[0][:, 1]
    narrowest = np.argmin(np.where(distances > 0, distances, np.inf))
    return ends[narrowest], float(distances[narrowest])


def overlaid(areas: list[Any], noise: float) -> tuple[np.ndarray, np.ndarray]:
    """The polygons into which the areas cut each other, and (polygons, areas) which of them cover each.

    Where there are several areas, corners are rounded to about `noise`, so that outlines that nearly coincide do.
    """
    import shapely

    grid = 10.0 ** np.floor(np.log10(noise)) if len(areas) > 1 else None
    parts = shapely.get_parts(shapely.get_parts(areas))
    borders = shapely.union_all(shapely.boundary(parts[shapely.area(parts) > 0]), grid_size=grid)
    pieces = shapely.get_parts(shapely.polygonize(shapely.get_parts(borders)))
    shapely.prepare(areas)
    covers = np.stack([shapely.covers(area, shapely.point_on_surface(pieces)) for area in areas], axis=1)
    return pieces[covers.any(axis=1)], covers[covers.any(axis=1)]
