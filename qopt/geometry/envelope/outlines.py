"""The shadow that triangles cast along z, and outlines with few corners around it.

Lengths are in diagonals of the part. Every step only adds area, so an outline contains its shadow.
"""

import numpy as np
import shapely
from shapely import Geometry

from qopt.geometry.repair.common import row_labels

CLEARANCE = 1e-5
"""An outline stays this far from its shadow, so that it shares no plane with the part's convex hull."""

_TILE = 1 / 160
"""Triangles whose corners lie in the same tiles cast one convex shadow, which bounds the work on a fine mesh."""


def shadow(triangles: np.ndarray, floor: float = -np.inf) -> Geometry:
    """The shadow of what lies above z = floor."""
    triangles = triangles[triangles[..., 2].max(axis=1) > floor]
    tiles = np.floor(triangles[..., :2] / _TILE).astype(np.int64) @ [1 << 20, 1]
    group = row_labels(np.sort(tiles, axis=1))[0]
    order = np.argsort(group, kind="stable")
    points, triangle = _corners_above(triangles[order], floor)
    # A line through points has their convex hull, and costs far less to make than as many point objects.
    patches = shapely.convex_hull(shapely.linestrings(points[:, :2], indices=group[order][triangle]))
    edge_on = shapely.area(patches) < CLEARANCE * shapely.length(patches)
    solid = grown(shapely.union_all(patches[~edge_on], grid_size=CLEARANCE / 10), CLEARANCE)
    shapely.prepare(solid)
    walls = patches[edge_on][~shapely.covers(solid, patches[edge_on])]
    walls = shapely.buffer(walls, CLEARANCE, cap_style="square", join_style="bevel")
    return shapely.union_all([solid, *walls], grid_size=CLEARANCE / 10).simplify(CLEARANCE / 2)


def _corners_above(triangles: np.ndarray, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """The corners of the part of each triangle that lies above z = floor, and the triangle of each, in order."""
    above = triangles[..., 2] > floor
    following = np.roll(triangles, -1, axis=1)
    crosses = above != np.roll(above, -1, axis=1)
    start, end = triangles[crosses], following[crosses]
    following[crosses] = start + (end - start) * (floor - start[:, 2:]) / (end[:, 2:] - start[:, 2:])
    triangle, corner = np.nonzero(np.hstack([above, crosses]))
    return np.where(corner[:, None] < 3, triangles[triangle, corner % 3], following[triangle, corner % 3]), triangle


def grown(region: Geometry, distance: float) -> Geometry:
    """The region with its edges moved outward, or inward by a negative distance. Corners stay sharp."""
    return region.buffer(distance, join_style="mitre", mitre_limit=3)


def thickened(region: Geometry, least: float) -> Geometry:
    """The region with more area around whatever is narrower than `least`."""
    wide = grown(grown(region, -least / 2), least / 2 + least / 10)
    return shapely.union(region, grown(region.difference(wide), least))


def closed(region: Geometry, radius: float) -> Geometry:
    """An outline with few corners that covers every gap and hole narrower than twice the radius."""
    closing = shapely.union(region, grown(grown(region, radius), -radius)).simplify(CLEARANCE / 4)
    outlines = []
    for polygon in shapely.get_parts(shapely.orient_polygons(closing)):
        if polygon.area:
            rings = [_fewer_corners(np.array(ring.coords)[:-1], radius**2 / 2) for ring in shapely.get_rings(polygon)]
            outer, *holes = (shapely.make_valid(shapely.Polygon(ring), method="structure") for ring in rings)
            outlines.append(outer.difference(shapely.union_all([hole for hole in holes if hole.area > radius**2])))
    return shapely.union_all([*outlines, closing], grid_size=CLEARANCE / 10).simplify(CLEARANCE / 4)


def _fewer_corners(ring: np.ndarray, most_area: float) -> np.ndarray:
    """Remove corners of a ring, the cheapest first, while each adds less than `most_area` on its right.

    A corner that turns right is cut across. Two that turn left are replaced by the point where the sides before
    and after them meet.
    """
    z = ring @ [1, 1j]
    while len(z) > 4:
        side = np.roll(z, -1) - z
        before, after = np.roll(side, 1), np.roll(side, -1)
        turn, next_turn = _cross(before, side), _cross(side, after)
        cut_area = np.where(turn <= 0, -turn / 2, np.inf)
        meeting = _cross(before, after)
        meet = (turn > 0) & (next_turn > 0) & (meeting > 0)
        reach = next_turn / np.where(meet, meeting, 1)  # of the side before, in its own lengths
        meet &= np.angle(after * before.conj()) < np.radians(100)
        meet_area = np.where(meet, reach * turn / 2, np.inf)
        if min(cut_area.min(), meet_area.min()) > most_area:
            break
        if cut_area.min() <= meet_area.min():
            z = np.delete(z, cut_area.argmin())
        else:
            corner = meet_area.argmin()
            z[corner] += reach[corner] * before[corner]
            z = np.delete(z, (corner + 1) % len(z))
    return np.column_stack([z.real, z.imag])


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.asarray((a.conj() * b).imag)
