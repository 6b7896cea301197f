"""Flat outlines, as shapely geometries and as meshes in z = 0. Shapely is imported only when it is needed."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import doubled_areas, label_groups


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


def closed_loops(chains: list[np.ndarray], gap: float) -> tuple[list[Any], Any]:
    """The areas within the loops that chains of points (n, 2) form, and the lines that are part of none.

    Ends meet if they are within `gap`. The chains may come in any order and direction, and more than once.
    """
    import shapely

    chains = _with_ends_joined(chains, gap)
    loops = [inside_of(chain) for chain in chains if (chain[0] == chain[-1]).all()]
    lines = [shapely.LineString(chain) for chain in chains if (chain[0] != chain[-1]).any()]
    cells, bridges, dangling, invalid = shapely.polygonize_full(shapely.get_parts(shapely.union_all(lines)))
    loops += [shapely.Polygon(cell.exterior) for cell in cells.geoms]
    loose = shapely.MultiLineString([*bridges.geoms, *dangling.geoms, *invalid.geoms])
    return loops, shapely.line_merge(loose)


def _with_ends_joined(chains: list[np.ndarray], gap: float) -> list[np.ndarray]:
    ends = np.array([chain[[0, -1]] for chain in chains]).reshape(-1, 2)
    group = label_groups(len(ends), KDTree(ends).query_pairs(gap, output_type="ndarray"))
    joined = ends[np.unique(group, return_index=True)[1][group]].reshape(-1, 2, 2)
    return [np.vstack([first, chain[1:-1], last]) for chain, (first, last) in zip(chains, joined, strict=True)]


def narrowest_opening(lines: Any, skipped: Any = None) -> tuple[np.ndarray, float]:
    """The free end of the lines that is nearest to another, and how near. Lines within `skipped` do not count."""
    import shapely

    parts = [line for line in shapely.get_parts(lines) if skipped is None or not skipped.covers(line)]
    ends = np.array([line.coords[end] for line in parts for end in (0, -1)])
    distances = KDTree(ends).query(ends, k=2)[0][:, 1]
    narrowest = np.argmin(np.where(distances > 0, distances, np.inf))
    return ends[narrowest], float(distances[narrowest])


def nested(loops: list[Any], gap: float) -> Any:
    """The area of loops by the even-odd rule: one that lies within an odd number of others is a hole.

    Loops that overlap in part add up, and those that are the same to within `gap` count once.
    """
    import shapely

    areas = np.array([loop for loop in loops if not loop.is_empty], dtype=object)
    outer, inner = shapely.STRtree(areas).query(shapely.buffer(areas, gap, quad_segs=1), "covers")
    same = shapely.area(areas)[outer] - shapely.area(areas)[inner] <= gap * shapely.length(areas)[outer]
    repeated = np.bincount(inner[same & (outer < inner)], minlength=len(areas)) > 0
    around = ~same & ~repeated[outer]
    # The depth is that of the longest chain of loops around it, since two that overlap are one level.
    depth = np.zeros(len(areas), dtype=int)
    while (depth[inner[around]] <= depth[outer[around]]).any():
        np.maximum.at(depth, inner[around], depth[outer[around]] + 1)
    result = shapely.Polygon()
    for level in range(depth.max(initial=-1) + 1):
        layer = shapely.union_all(areas[(depth == level) & ~repeated])
        result = result.difference(layer) if level % 2 else result.union(layer)
    return result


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
